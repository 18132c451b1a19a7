//! A trace's reads, writes and syncs, done for real: through a cache, or with none.
//!
//! ```text
//! Script -> Queue -> threads -> Cache or Uncached -> Disk (Layout, counts) -> Image
//! ```
//!
//! Files in a trace are only numbers here. No path that a trace names is ever opened.

pub(crate) mod content;
mod disk;
mod drive;
mod image;
mod layout;
pub(crate) mod present;
mod queue;
mod script;
pub(crate) mod target;
pub(crate) mod verify;

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use bufcache::Builder;
use bufcache::policy::PolicySpec;

use self::disk::{Disk, Traffic};
use self::drive::{Latencies, Pass};
pub(crate) use self::image::Image;
pub(crate) use self::script::Script;
use self::target::{Target, Uncached};
use self::verify::Verifier;
use crate::support::interrupt::Interrupt;
use crate::support::{progress, text};

pub(crate) struct Settings {
    /// The most requests in flight.
    pub(crate) depth: u16,
    /// How many times faster than recorded, or `None` for flat out.
    pub(crate) speed: Option<f64>,
    pub(crate) verify: bool,
    pub(crate) writes_as_reads: bool,
}

/// A cache to try.
#[derive(Clone)]
pub(crate) struct Candidate {
    pub(crate) policy: PolicySpec,
    pub(crate) blocks: u64,
    pub(crate) builder: Builder,
}

/// What one pass measured.
pub(crate) struct Measurement {
    /// `None` for the pass without a cache.
    candidate: Option<Candidate>,
    references: u64,
    /// References to blocks that the policy had kept, as the simulator counts hits.
    hits: u64,
    /// Other references that found their block, because it had been read ahead.
    readahead_hits: u64,
    traffic: Traffic,
    /// From the first request until the last flush has ended.
    elapsed: Duration,
    latencies: Latencies,
}

/// A script and an image, ready for any number of passes.
pub(crate) struct Replay {
    script: Script,
    image: Image,
    settings: Settings,
    verifier: Option<Verifier>,
    interrupt: Interrupt,
}

impl Replay {
    /// From here on, Ctrl-C fails the pass that is running instead of ending the process.
    pub(crate) fn new(script: Script, image: Image, settings: Settings) -> Result<Self> {
        let verifier =
            settings.verify.then(|| Verifier::new(Uncached(disk_of(&image)), image.is_scratch));
        Ok(Self { script, image, settings, verifier, interrupt: Interrupt::watch()? })
    }

    /// Makes one pass, through a cold cache or through none.
    pub(crate) fn measure(&self, candidate: Option<&Candidate>) -> Result<Measurement> {
        let name =
            candidate.map_or("no cache".to_owned(), |Candidate { policy, blocks, .. }| {
                format!(
                    "{policy} with {}",
                    text::bytes(blocks.saturating_mul(self.script.block_size))
                )
            });
        self.measure_as(&name, candidate).with_context(|| format!("replaying through {name}"))
    }

    fn measure_as(&self, name: &str, candidate: Option<&Candidate>) -> Result<Measurement> {
        let disk = disk_of(&self.image);
        let cache = candidate.map(|one| one.builder.clone().build(disk.clone())).transpose()?;
        let (elapsed, latencies) = match &cache {
            Some(cache) => self.pass(name, cache)?,
            None => self.pass(name, &Uncached(disk.clone()))?,
        };
        let mut measurement = Measurement {
            candidate: candidate.cloned(),
            references: self.script.totals.references,
            hits: 0,
            readahead_hits: 0,
            traffic: disk.traffic(),
            elapsed,
            latencies,
        };
        if let Some(cache) = cache {
            let stats = cache.stats();
            measurement.references = stats.hits + stats.misses;
            measurement.hits = stats.hits - stats.readahead_used;
            measurement.readahead_hits = stats.readahead_used;
            cache.close()?;
        }
        if let Some(verifier) = &self.verifier {
            verifier.check_image(|| self.interrupt.check()).context("reading the image back")?;
        }
        Ok(measurement)
    }

    fn pass(&self, name: &str, target: &dyn Target) -> Result<(Duration, Latencies)> {
        let pass = Pass {
            script: &self.script,
            layout: &self.image.layout,
            settings: &self.settings,
            target,
            verifier: self.verifier.as_ref(),
            interrupt: &self.interrupt,
            bar: progress::bar(name, self.script.totals.steps()),
        };
        pass.run()
    }
}

fn disk_of(image: &Image) -> Arc<Disk> {
    Arc::new(Disk::new(image.device.clone(), image.layout.clone()))
}
