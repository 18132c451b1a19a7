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
use super::target::Target;
use super::verify::Verifier;
use super::{Settings, content};
use crate::analyse::sim;
use crate::support::interrupt::Interrupt;
use crate::trace::Op;

/// How long a sleeping thread can miss that the pass was stopped.
const NAP: Duration = Duration::from_millis(50);

const STEPS_BETWEEN_REDRAWS: u64 = 64;

/// How long requests took, in nanoseconds.
pub(crate) struct Latencies {
    pub(crate) reads: Histogram<u64>,
    pub(crate) writes: Histogram<u64>,
    pub(crate) syncs: Histogram<u64>,
    /// The most that a paced request started after it was due.
    pub(crate) lag: Duration,
}

impl Latencies {
    fn new() -> Self {
        let histogram = || Histogram::new(2).expect("two significant figures are supported");
        Self { reads: histogram(), writes: histogram(), syncs: histogram(), lag: Duration::ZERO }
    }

    fn add(mut self, other: Self) -> Self {
        self.reads += other.reads;
        self.writes += other.writes;
        self.syncs += other.syncs;
        Self { lag: self.lag.max(other.lag), ..self }
    }

    /// Reads and writes together.
    pub(crate) fn transfers(&self) -> Histogram<u64> {
        let mut transfers = self.reads.clone();
        transfers += &self.writes;
        transfers
    }
}

pub(super) struct Pass<'a> {
    pub(super) script: &'a Script,
    pub(super) layout: &'a Layout,
    pub(super) settings: &'a Settings,
    pub(super) target: &'a dyn Target,
    pub(super) verifier: Option<&'a Verifier>,
    pub(super) interrupt: &'a Interrupt,
    pub(super) bar: ProgressBar,
}

/// What the threads of a pass share.
struct Shared<I> {
    queue: Queue<I>,
    start: Instant,
    has_failed: AtomicBool,
}

impl Pass<'_> {
    /// Makes every request, then flushes. Returns the time of it all, and of each.
    pub(super) fn run(&self) -> Result<(Duration, Latencies)> {
        let steps = self.script.steps()?.map(|step| step.map(|step| self.as_performed(step)));
        let queue = Queue::new(steps, self.script.block_size);
        let shared = Shared { queue, start: Instant::now(), has_failed: AtomicBool::new(false) };
        let fail = || shared.has_failed.store(true, Relaxed);

        let latencies = thread::scope(|scope| {
            let work = || self.work(&shared).inspect_err(|_| fail());
            let threads = (0..self.settings.depth).map(|_| {
                thread::Builder::new().name("replay".to_owned()).spawn_scoped(scope, work)
            });
            let threads = threads.collect::<io::Result<Vec<_>>>().inspect_err(|_| fail());
            let threads = threads.context("cannot start that many threads; lower --depth")?;
            threads
                .into_iter()
                .try_fold(Latencies::new(), |sum, thread| anyhow::Ok(sum.add(sim::join(thread)?)))
        })?;
        self.interrupt.check()?;
        self.target.flush().context("the last flush failed")?;
        Ok((shared.start.elapsed(), latencies))
    }

    fn as_performed(&self, step: Step) -> Step {
        match step.op {
            Op::Write if self.settings.writes_as_reads => Step { op: Op::Read, ..step },
            _ => step,
        }
    }

    fn work(&self, shared: &Shared<impl Iterator<Item = io::Result<Step>>>) -> Result<Latencies> {
        let (mut latencies, mut buffer) = (Latencies::new(), AlignedBuffer::zeroed(0));
        let is_stopped = || shared.has_failed.load(Relaxed) || self.interrupt.is_raised();
        while let Some(turn) = shared.queue.take().context("cannot read a temporary file")? {
            let step = &turn.step;
            if let Some(speed) = self.settings.speed {
                let due = Duration::from_secs_f64(step.time as f64 / 1e9 / speed);
                while let Some(wait) =
                    due.checked_sub(shared.start.elapsed()).filter(|_| !is_stopped())
                {
                    thread::sleep(wait.min(NAP));
                }
                latencies.lag = latencies.lag.max(shared.start.elapsed().saturating_sub(due));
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
            return timed(&mut latencies.syncs, || self.target.flush());
        }
        let offset = self.layout.disk_offset(step.block) + u64::from(step.skip);
        match step.op {
            Op::Read => {
                timed(&mut latencies.reads, || self.target.read(buffer, offset, step.origin))?;
                self.verifier.map_or(Ok(()), |verifier| verifier.check(buffer, offset))
            }
            Op::Write => {
                match self.verifier {
                    Some(verifier) => verifier.prepare_write(buffer, offset),
                    None => content::fill(buffer, offset, 1),
                }
                timed(&mut latencies.writes, || self.target.write(buffer, offset, step.origin))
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

fn timed(latencies: &mut Histogram<u64>, request: impl FnOnce() -> io::Result<()>) -> Result<()> {
    let start = Instant::now();
    request()?;
    Ok(latencies.record(start.elapsed().as_nanos() as u64)?)
}
