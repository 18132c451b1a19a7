//! What a monitored cache measures beyond its counters: requests, and their times.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use crate::Stats;
use crate::latency::Histogram;
use crate::primitives::ThreadLocal;

/// Reading the clock takes longer than a hit on one block. So after a thread's first hits, only one in
/// so many is timed, and the next ones count as taking as long.
const HITS_A_TIMING: u64 = 16;
const FIRST_HITS: u64 = 256;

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

impl Traffic {
    #[inline]
    fn add(&self, bytes: u64, nanos: Option<u64>) {
        self.bytes.store(self.bytes.load(Relaxed) + bytes, Relaxed);
        if let Some(nanos) = nanos {
            self.times.record_alone(nanos);
        }
    }
}

/// Only its own thread changes it.
#[derive(Default)]
struct PerThread {
    traffic: [Traffic; 3],
    hits: AtomicU64,
    hit_nanos: AtomicU64,
}

#[derive(Default)]
pub(super) struct Monitor {
    /// For each thread, so that hits still write nothing that is shared.
    threads: ThreadLocal<Box<PerThread>, 1>,
}

impl Monitor {
    #[inline]
    pub(super) fn time(&self, call: Call, bytes: u64) -> Timer<'_> {
        Timer { monitor: self, started: Instant::now(), call, bytes, is_whole: true }
    }

    /// Begins a read that ends on this thread.
    #[inline(always)]
    pub(super) fn time_hit(&self) -> Option<HitTimer<'_>> {
        let own = self.threads.get_or(Box::default)?;
        let hits = own.hits.load(Relaxed);
        let is_timed = hits < FIRST_HITS || hits.is_multiple_of(HITS_A_TIMING);
        Some(HitTimer { own, started: is_timed.then(Instant::now) })
    }

    pub(super) fn add_stats(&self, stats: &mut Stats) {
        for [read, write, flush] in self.threads.iter().map(|thread| &thread.traffic) {
            stats.read_bytes += read.bytes.load(Relaxed);
            stats.write_bytes += write.bytes.load(Relaxed);
            read.times.add_to(&mut stats.read_latency);
            write.times.add_to(&mut stats.write_latency);
            flush.times.add_to(&mut stats.flush_latency);
        }
        (stats.reads, stats.writes) = (stats.read_latency.count(), stats.write_latency.count());
    }
}

fn nanos_since(time: Instant) -> u64 {
    time.elapsed().as_nanos() as u64
}

/// Times a read, which counts only if it turns out to be a hit.
pub(super) struct HitTimer<'m> {
    own: &'m PerThread,
    started: Option<Instant>,
}

impl HitTimer<'_> {
    #[inline(always)]
    pub(super) fn record(self, bytes: u64) {
        let PerThread { traffic, hits, hit_nanos } = self.own;
        if let Some(started) = self.started {
            hit_nanos.store(nanos_since(started), Relaxed);
        }
        hits.store(hits.load(Relaxed) + 1, Relaxed);
        traffic[Call::Read as usize].add(bytes, Some(hit_nanos.load(Relaxed)));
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
        let Some(own) = self.monitor.threads.get_or(Box::default) else { return };
        own.traffic[self.call as usize]
            .add(self.bytes, self.is_whole.then(|| nanos_since(self.started)));
    }
}
