//! One pass over a script: each of `depth` threads makes one blocking request at a time.
//!
//! A paced request is due at its time in the trace, counted from the start of the pass. One that is
//! late so delays no other, and the replay cannot drift.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use bufcache_blockdev::AlignedBuffer;
use hdrhistogram::Histogram;
use indicatif::ProgressBar;

use super::layout::Layout;
use super::queue::Queue;
use super::script::{Script, Step};
use crate::analyse::sim;
use crate::load::content;
use crate::load::measures::Flow;
use crate::load::target::Target;
use crate::load::verify::Verifier;
use crate::support::interrupt::Interrupt;
use crate::trace::Op;

/// How long a sleeping thread can miss that the pass was stopped.
const NAP: Duration = Duration::from_millis(50);

const STEPS_BETWEEN_REDRAWS: u64 = 64;

pub(crate) struct Settings {
    /// The most requests in flight.
    pub(crate) depth: u16,
    /// How many times faster than recorded, or `None` for flat out.
    pub(crate) speed: Option<f64>,
    pub(crate) verify: bool,
    pub(crate) writes_as_reads: bool,
}

/// How long requests took.
#[derive(Default)]
pub(super) struct Latencies {
    pub(super) reads: Flow,
    pub(super) writes: Flow,
    pub(super) syncs: Flow,
    /// The most that a paced request started after it was due.
    pub(super) lag: Duration,
}

impl Latencies {
    fn add(mut self, other: Self) -> Self {
        self.reads.add(&other.reads);
        self.writes.add(&other.writes);
        self.syncs.add(&other.syncs);
        Self { lag: self.lag.max(other.lag), ..self }
    }

    /// Reads and writes together.
    pub(super) fn transfers(&self) -> Histogram<u64> {
        self.reads.latency.clone() + &self.writes.latency
    }
}

pub(super) struct Pass<'a> {
    pub(super) script: &'a Script,
    pub(super) layout: &'a Layout,
    pub(super) settings: &'a Settings,
    pub(super) target: &'a Target,
    pub(super) verifier: Option<&'a Verifier>,
    pub(super) interrupt: &'a Interrupt,
    pub(super) bar: ProgressBar,
}

/// What the threads of a pass share.
struct Progress<I> {
    queue: Queue<I>,
    start: Instant,
    has_failed: AtomicBool,
}

impl Pass<'_> {
    /// Makes every request, then flushes. Returns the time of it all, and of each.
    pub(super) fn run(&self) -> Result<(Duration, Latencies)> {
        let steps = self.script.steps()?.map(|step| step.map(|step| self.as_performed(step)));
        let queue = Queue::new(steps, self.script.block_size);
        let progress =
            Progress { queue, start: Instant::now(), has_failed: AtomicBool::new(false) };
        let fail = || progress.has_failed.store(true, Relaxed);

        let latencies = thread::scope(|scope| {
            let work = || self.work(&progress).inspect_err(|_| fail());
            let threads = (0..self.settings.depth).map(|_| {
                thread::Builder::new().name("replay".to_owned()).spawn_scoped(scope, work)
            });
            let threads = threads.collect::<io::Result<Vec<_>>>().inspect_err(|_| fail());
            let threads = threads.context("cannot start that many threads; lower --depth")?;
            threads.into_iter().try_fold(Latencies::default(), |sum, thread| {
                anyhow::Ok(sum.add(sim::join(thread)?))
            })
        })?;
        self.interrupt.check()?;
        self.target.flush(None).context("the last flush failed")?;
        Ok((progress.start.elapsed(), latencies))
    }

    fn as_performed(&self, step: Step) -> Step {
        match step.op {
            Op::Write if self.settings.writes_as_reads => Step { op: Op::Read, ..step },
            _ => step,
        }
    }

    fn work(
        &self,
        progress: &Progress<impl Iterator<Item = io::Result<Step>>>,
    ) -> Result<Latencies> {
        let (mut latencies, mut buffer) = (Latencies::default(), AlignedBuffer::zeroed(0));
        let is_stopped = || progress.has_failed.load(Relaxed) || self.interrupt.is_raised();
        while let Some(turn) = progress.queue.take().context("cannot read a temporary file")? {
            let step = &turn.step;
            if let Some(speed) = self.settings.speed {
                let due = Duration::from_secs_f64(step.time as f64 / 1e9 / speed);
                while let Some(wait) =
                    due.checked_sub(progress.start.elapsed()).filter(|_| !is_stopped())
                {
                    thread::sleep(wait.min(NAP));
                }
                latencies.lag = latencies.lag.max(progress.start.elapsed().saturating_sub(due));
            }
            if is_stopped() {
                break;
            }
            if buffer.len() < step.length as usize {
                buffer = AlignedBuffer::zeroed((step.length as usize).next_power_of_two());
            }
            self.perform(step, &mut buffer[..step.length as usize], &mut latencies)
                .with_context(|| format!("request {}", turn.number))?;
            if self.settings.speed.is_some() || turn.number % STEPS_BETWEEN_REDRAWS == 0 {
                self.bar.set_position(turn.number);
            }
        }
        Ok(latencies)
    }

    fn perform(&self, step: &Step, buffer: &mut [u8], latencies: &mut Latencies) -> Result<()> {
        if step.op == Op::Flush {
            return timed(&mut latencies.syncs, 0, || self.target.flush(None));
        }
        let offset = self.layout.disk_offset(step.block) + u64::from(step.skip);
        match step.op {
            Op::Read => {
                timed(&mut latencies.reads, buffer.len(), || {
                    self.target.read(buffer, offset, step.origin)
                })?;
                self.verifier.map_or(Ok(()), |verifier| verifier.check(buffer, offset))
            }
            Op::Write => {
                match self.verifier {
                    Some(verifier) => verifier.prepare_write(buffer, offset),
                    None => content::fill(buffer, offset, 1),
                }
                timed(&mut latencies.writes, buffer.len(), || {
                    self.target.write(buffer, offset, step.origin, false)
                })
            }
            _ => {
                if let Some(verifier) = self.verifier {
                    verifier.discard(offset..offset + u64::from(step.length));
                }
                Ok(self.target.discard(offset, step.length.into())?)
            }
        }
    }
}

fn timed(flow: &mut Flow, bytes: usize, request: impl FnOnce() -> io::Result<()>) -> Result<()> {
    let start = Instant::now();
    request()?;
    flow.record(bytes, start.elapsed().as_nanos() as u64);
    Ok(())
}
