//! A short show of the product: a few workloads under a few policies, with every byte checked.
//!
//! Read-ahead is off, so that a hit is always the policy's doing.

mod server;
mod workload;

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use bufcache::Cache;
use bufcache::blockdev::OpenOptions;
use bufcache::policy::Origin;

use self::server::Server;
pub(crate) use self::workload::{CACHE_BYTES, IMAGE_BYTES, WORKLOADS};
use self::workload::{CHUNK, Step, Workload};
use super::target::Target;
use super::verify::Verifier;
use super::{content, image};
use crate::operate::status::Snapshot;
use crate::support::interrupt::Interrupt;

pub(crate) struct Demo {
    path: PathBuf,
    verifier: Verifier,
    interrupt: Interrupt,
    /// Why the image cannot be mounted, if it cannot.
    pub(crate) no_fuse: Option<anyhow::Error>,
    /// Last, so that it is removed last.
    folder: tempfile::TempDir,
}

pub(crate) struct Outcome {
    pub(crate) counts: Snapshot,
    pub(crate) bytes_per_second: f64,
}

impl Demo {
    /// Makes the image, and tells on which device it is.
    pub(crate) fn prepare(parent: &Path) -> Result<(Self, String)> {
        let interrupt = Interrupt::watch()?;
        let create = || {
            let folder = tempfile::Builder::new().prefix("bufcache-demo-").tempdir_in(parent)?;
            let path = folder.path().join("demo.img");
            let file = Target::file(Arc::new(File::create_new(&path)?), IMAGE_BYTES)?;
            image::fill(&*file.device, |chunk, offset| content::fill(chunk, offset, 0))?;
            let verifier = Verifier::new(file, true);
            anyhow::Ok(Self { path, verifier, interrupt, no_fuse: None, folder })
        };
        let mut demo = create().with_context(|| image::cannot_make(parent))?;
        let idle = Workload { title: "", steps: Vec::new };
        let trial = crate::serve::fuse::check_available().and_then(|()| demo.run(&idle, "lru"));
        let trial = trial.or_else(|error| {
            demo.no_fuse = Some(error);
            demo.run(&idle, "lru")
        })?;
        Ok((demo, trial.counts.device))
    }

    /// Runs `workload` through a cache that starts empty.
    pub(crate) fn run(&self, workload: &Workload, policy: &str) -> Result<Outcome> {
        let steps = (workload.steps)();
        if self.no_fuse.is_none() {
            let (server, file) = Server::start(&self.path, policy)?;
            let bytes_per_second = self.apply(&steps, &Target::file(file.into(), IMAGE_BYTES)?)?;
            return Ok(Outcome { counts: server.finish()?, bytes_per_second });
        }
        let device = OpenOptions::new().max_alignment(4096).open(&self.path)?;
        let builder = Cache::builder().capacity(CACHE_BYTES).policy(policy.parse()?).readahead(0);
        let cache = builder.monitored(true).build(device.clone())?;
        let bytes_per_second = self.apply(&steps, &Target::cached(&cache, device))?;
        cache.close()?;
        Ok(Outcome { counts: Snapshot::from(&cache), bytes_per_second })
    }

    /// Returns the bytes moved in a second, of the time that the requests took.
    fn apply(&self, steps: &[Step], target: &Target) -> Result<f64> {
        let (mut buffer, mut busy) = (vec![0; CHUNK], Duration::ZERO);
        for step in steps {
            self.interrupt.check()?;
            let (Step::Read(chunk) | Step::Write(chunk)) = step;
            let (offset, is_write) = ((chunk * CHUNK) as u64, matches!(step, Step::Write(_)));
            if is_write {
                self.verifier.prepare_write(&mut buffer, offset);
            }
            let started = Instant::now();
            match is_write {
                true => target.write(&buffer, offset, Origin::default(), false)?,
                false => target.read(&mut buffer, offset, Origin::default())?,
            }
            busy += started.elapsed();
            self.verifier.check(&buffer, offset)?;
        }
        Ok((steps.len() * CHUNK) as f64 / busy.as_secs_f64())
    }

    /// Checks the whole image, without a cache, and removes it.
    pub(crate) fn finish(self) -> Result<()> {
        let all: Vec<_> = (0..IMAGE_BYTES as usize / CHUNK).map(Step::Read).collect();
        self.apply(&all, &Target::file(File::open(&self.path)?.into(), IMAGE_BYTES)?)?;
        Ok(self.folder.close()?)
    }
}
