//! fio's jobs, run against a cache, and for comparison against the page cache and the bare disk.
//!
//! ```text
//! job file -> Job -> Plan -> Stage -> a worker for each Task: Requests -> Target -> Tally
//! ```
//!
//! No path that a job names is ever opened, and no command in a job file is ever run.

mod flights;
mod image;
pub(crate) mod job;
mod ledger;
mod live;
mod pace;
mod plan;
pub(crate) mod present;
pub(crate) mod records;
mod requests;
mod stage;
mod tally;
mod target;
mod worker;

use anyhow::{Context, Result};
use bufcache::Builder;
use bufcache::policy::PolicySpec;

pub(crate) use self::image::Image;
use self::ledger::Ledger;
pub use self::plan::Plan;
use self::plan::Task;
use self::stage::Stage;
use self::tally::Tally;
use self::target::Target;
use crate::support::interrupt::Interrupt;
use crate::support::{message, progress, text};

pub(crate) const STANDARD_JOBS: &str = include_str!("standard.fio");

/// What a pass sends the jobs' requests to.
pub(crate) enum Contender {
    Cache {
        policy: PolicySpec,
        capacity: u64,
        builder: Box<Builder>,
    },
    PageCache,
    Direct,
    /// A remote image with no cache.
    Remote,
}

impl Contender {
    fn name(&self) -> String {
        match self {
            Self::Cache { policy, .. } => policy.to_string(),
            Self::PageCache => "page-cache".to_owned(),
            Self::Direct => "O_DIRECT".to_owned(),
            Self::Remote => "none".to_owned(),
        }
    }

    fn capacity(&self) -> Option<u64> {
        if let Self::Cache { capacity, .. } = self { Some(*capacity) } else { None }
    }

    fn title(&self) -> String {
        let size = self.capacity().map(|bytes| format!(" with {}", text::bytes(bytes)));
        self.name() + &size.unwrap_or_default()
    }
}

/// What one contender made of the jobs.
pub(crate) struct Pass<'b> {
    contender: &'b Contender,
    /// One for each task, or for each group that reports as one, under its first task.
    results: Vec<(&'b Task, Tally)>,
}

impl<'b> Pass<'b> {
    fn add(&mut self, task: &'b Task, tally: Tally) {
        match self.results.last_mut() {
            Some((first, sum)) if first.group == task.group && task.job.group_reporting => {
                sum.add(&tally);
            }
            _ => self.results.push((task, tally)),
        }
    }
}

/// Jobs and an image, ready for any number of passes.
pub(crate) struct Bench {
    plan: Plan,
    image: Image,
    /// It outlives a pass, as the image does.
    ledger: Ledger,
    interrupt: Interrupt,
}

impl Bench {
    /// From here on, Ctrl-C ends the jobs that are running instead of the process.
    pub(crate) fn new(plan: Plan, image: Image) -> Result<Self> {
        Ok(Self { ledger: Ledger::new(&image), plan, image, interrupt: Interrupt::watch()? })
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
            baselines.push(if is_local { Contender::Direct } else { Contender::Remote });
        }
        baselines
    }

    /// Runs all the jobs for each contender, from cold. Passes can take hours, so those that ended,
    /// or were cut short by Ctrl-C, are in `passes` even if this fails.
    pub(crate) fn run<'b>(
        &'b self,
        contenders: &'b [Contender],
        passes: &mut Vec<Pass<'b>>,
    ) -> Result<()> {
        for contender in contenders {
            let mut pass = Pass { contender, results: Vec::new() };
            let outcome = self.measure(&mut pass);
            if !pass.results.is_empty() && (outcome.is_ok() || self.interrupt.is_raised()) {
                passes.push(pass);
            }
            outcome.with_context(|| contender.title())?;
        }
        Ok(())
    }

    fn measure<'b>(&'b self, pass: &mut Pass<'b>) -> Result<()> {
        self.image.leave_page_cache()?;
        let target = self.target(pass.contender)?;
        let outcome = self.plan.stages().try_for_each(|tasks| {
            let stage = Stage::new(tasks, &target, &self.ledger, &self.interrupt);
            stage.prepare(&self.image)?;
            self.interrupt.check()?;
            let tallies = stage.run(&pass.contender.title())?;
            tasks.iter().zip(tallies).for_each(|(task, tally)| pass.add(task, tally));
            self.interrupt.check()
        });
        let closed = self.close(&target).context("cannot write back what the jobs left");
        closed.and(outcome)?;
        self.ledger.check_image(&self.interrupt).context("reading the image back")
    }

    fn target(&self, contender: &Contender) -> Result<Target> {
        let device = self.image.device.clone();
        Ok(match (contender, &self.image.file) {
            (Contender::Cache { builder, .. }, _) => {
                Target::cached(&builder.clone().build(device.clone())?, device)
            }
            (Contender::PageCache, Some(file)) => Target::page_cache(file.clone(), device.size())?,
            _ => Target::uncached(device)?,
        })
    }

    fn close(&self, target: &Target) -> Result<()> {
        let _notice = progress::notice("writing back");
        target.cache().map_or(Ok(()), bufcache::Cache::close)?;
        Ok(self.image.leave_page_cache()?)
    }
}
