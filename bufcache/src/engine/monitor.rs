//! What a monitored cache measures beyond its counters: requests, and their times.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use crate::Stats;
use crate::latency::Histogram;
use crate::primitives::ThreadLocal;

#[derive(Clone, Copy)]
pub(super) enum Call {
    Read,
    Write,
    Flush,
}

#[derive(Default)]
struct Traffic {
    bytes: AtomicU64,
    times: Histogram,
}

#[derive(Default)]
pub(super) struct Monitor {
    /// For each thread, so that hits still write nothing that is shared.
    traffic: ThreadLocal<Box<[Traffic; 3]>>,
}

impl Monitor {
    #[inline]
    pub(super) fn time(&self, call: Call, bytes: u64) -> Timer<'_> {
        Timer { monitor: self, started: Instant::now(), call, bytes, is_whole: true }
    }

    pub(super) fn add_stats(&self, stats: &mut Stats) {
        for [read, write, flush] in self.traffic.iter().map(|traffic| &**traffic) {
            stats.read_bytes += read.bytes.load(Relaxed);
            stats.write_bytes += write.bytes.load(Relaxed);
            read.times.add_to(&mut stats.read_latency);
            write.times.add_to(&mut stats.write_latency);
            flush.times.add_to(&mut stats.flush_latency);
        }
        (stats.reads, stats.writes) = (stats.read_latency.count(), stats.write_latency.count());
    }
}

/// Times one call, and records it when dropped.
pub(super) struct Timer<'m> {
    monitor: &'m Monitor,
    started: Instant,
    call: Call,
    bytes: u64,
    is_whole: bool,
}

impl Timer<'_> {
    /// The call moved only `bytes`. Another will do the rest, and count as the request.
    pub(super) fn cut_short(&mut self, bytes: u64) {
        (self.bytes, self.is_whole) = (bytes, false);
    }
}

impl Drop for Timer<'_> {
    #[inline(never)]
    fn drop(&mut self) {
        let Some(traffic) = self.monitor.traffic.get_or(Box::default) else { return };
        let traffic = &traffic[self.call as usize];
        traffic.bytes.fetch_add(self.bytes, Relaxed);
        if self.is_whole {
            traffic.times.record(self.started.elapsed());
        }
    }
}
