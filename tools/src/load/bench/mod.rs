//! fio's jobs, run against a cache, and for comparison against the page cache and the bare disk.
//!
//! ```text
//! job file -> Job -> Plan -> Stage -> a worker for each Task: Requests -> Target -> Tally
//! ```
//!
//! No path that a job names is ever opened, and no command in a job file is ever run.

mod buffers;
mod claims;
mod fio_json;
mod goals;
mod in_flight;
pub(crate) mod job;
mod live;
pub(crate) mod output;
mod pace;
mod plan;
pub(crate) mod present;
mod range_locks;
mod recorder;
mod records;
mod report;
mod requests;
mod samples;
pub(crate) mod spelling;
mod stage;
mod status;
mod steady;
mod tally;
mod terse;
mod transfer;
mod usage;
mod worker;

use std::sync::atomic::AtomicBool;

use anyhow::{Context, Result};

pub use self::plan::Plan;
use self::range_locks::RangeLocks;
use self::report::{Pass, Report};
use self::status::{Stage, Status};
use super::content;
use super::image::Image;
use super::options::LoadOptions;
use super::target::{Contender, Target};
use super::verify::Verifier;
use crate::support::interrupt::Interrupt;
use crate::support::{message, progress};

pub(crate) const STANDARD_JOBS: &str = include_str!("standard.fio");

/// Jobs and an image, ready for any number of passes.
pub(crate) struct Bench {
    plan: Plan,
    image: Image,
    /// It outlives a pass, as the image does.
    verifier: Verifier,
    interrupt: Interrupt,
}

impl Bench {
    /// From here on, Ctrl-C ends the jobs that are running instead of the process.
    pub(crate) fn new(plan: Plan, given: Option<Image>, options: &LoadOptions) -> Result<Self> {
        let fill = |chunk: &mut [u8], offset| content::fill(chunk, offset, 0);
        let scratch = || Image::scratch(options, ("the jobs' files", plan.size), fill);
        let image = given.map_or_else(scratch, Ok)?;
        let verifier = Verifier::new(Target::uncached(image.device.clone()), image.is_scratch);
        Ok(Self { verifier, plan, image, interrupt: Interrupt::watch()? })
    }

    /// What a cache can be compared with on this image. It says why one is left out.
    pub(crate) fn baselines(&self) -> Vec<Contender> {
        let (is_local, sector) = (self.image.file.is_some(), self.image.device.alignment() as u64);
        let mut baselines = Vec::from_iter(is_local.then_some(Contender::PageCache));
        let leave_out = |why: &str| message::note(format_args!("note: --compare leaves out {why}"));
        if !is_local {
            leave_out("the page cache, which does not serve a remote image");
        }
        if is_local && sector == 1 {
            leave_out("O_DIRECT, which --direct, --io or the file system rules out");
        } else if let Some(job) = self.plan.misaligned(sector) {
            leave_out(&format!(
                "the bare disk, as job {job} does not keep to sectors of {sector} bytes"
            ));
        } else {
            baselines.push(Contender::Uncached(if is_local { "O_DIRECT" } else { "none" }));
        }
        baselines
    }

    /// Runs all the jobs for each contender, from cold. Passes can take hours, so those that ended,
    /// or were cut short by Ctrl-C, are reported even if this fails.
    pub(crate) fn run<'b>(
        &'b self,
        contenders: &'b [Contender],
        is_live: bool,
    ) -> (Report<'b>, Result<()>) {
        let mut passes = Vec::new();
        let outcome = contenders.iter().try_for_each(|contender| {
            let mut pass = Pass { contender, results: Vec::new() };
            let outcome = self.measure(&mut pass, passes.is_empty(), is_live);
            if !pass.results.is_empty() && (outcome.is_ok() || self.interrupt.is_raised()) {
                passes.push(pass);
            }
            outcome.with_context(|| contender.title())
        });
        let is_interrupted = self.interrupt.is_raised();
        (Report { image: &self.image.description, is_interrupted, passes }, outcome)
    }

    fn measure<'b>(&'b self, pass: &mut Pass<'b>, is_logged: bool, is_live: bool) -> Result<()> {
        let Self { plan, image, verifier, interrupt } = self;
        let (has_exited, title) = (&AtomicBool::new(false), pass.contender.title());
        image.leave_page_cache()?;
        let target = &pass.contender.start(image.device.clone(), image.file.as_ref())?;
        let outcome = plan.stages().try_for_each(|tasks| {
            let (locks, statuses) =
                (RangeLocks::default(), tasks.iter().map(Status::new).collect());
            let stage =
                Stage { target, verifier, locks, interrupt, has_exited, is_logged, statuses };
            stage.prepare(image)?;
            interrupt.check()?;
            let tallies = stage.run(is_live.then_some(&title))?;
            tasks.iter().zip(tallies).for_each(|(task, tally)| pass.add(task, tally));
            interrupt.check()
        });
        let notice = progress::notice("writing back");
        let closed = target.close().and_then(|()| image.leave_page_cache());
        drop(notice);
        closed.context("cannot write back what the jobs left").and(outcome)?;
        verifier.check_image(|| interrupt.check()).context("reading the image back")
    }
}
