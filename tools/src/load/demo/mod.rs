//! A short show of the product: a few workloads under a few policies, with every byte checked.

mod disk;
mod image;
mod workload;

use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result};

use self::disk::Disk;
use self::image::Image;
pub(crate) use self::workload::WORKLOADS;
use self::workload::Workload;
use crate::operate::status::Snapshot;
use crate::support::interrupt::Interrupt;

pub(crate) const CACHE_BYTES: u64 = 16 << 20;
pub(crate) const IMAGE_BYTES: u64 = 96 << 20;

pub(crate) struct Demo {
    image: Image,
    interrupt: Interrupt,
    /// Why the image cannot be mounted, if it cannot.
    pub(crate) no_fuse: Option<anyhow::Error>,
    pub(crate) device: String,
    /// Last, so that it is removed last.
    folder: tempfile::TempDir,
}

pub(crate) struct Outcome {
    pub(crate) counts: Snapshot,
    pub(crate) bytes_per_second: f64,
}

impl Demo {
    pub(crate) fn prepare(parent: &Path) -> Result<Self> {
        let interrupt = Interrupt::watch()?;
        let failure = || {
            format!(
                "cannot make a scratch image in {}; give another folder with --scratch-dir",
                parent.display()
            )
        };
        let folder = tempfile::Builder::new()
            .prefix("bufcache-demo-")
            .tempdir_in(parent)
            .with_context(failure)?;
        let image = Image::create(&folder.path().join("demo.img")).with_context(failure)?;

        let trial = crate::serve::fuse::check_available()
            .and_then(|()| Disk::mount(image.path(), folder.path(), "lru"));
        let (disk, no_fuse) = match trial {
            Ok(disk) => (disk, None),
            Err(error) => (Disk::in_process(image.path(), "lru")?, Some(error)),
        };
        let device = disk.close()?.device;
        Ok(Self { image, interrupt, no_fuse, device, folder })
    }

    /// Runs `workload` through a cache that starts empty.
    pub(crate) fn run(&mut self, workload: &Workload, policy: &str) -> Result<Outcome> {
        let disk = match self.no_fuse {
            None => Disk::mount(self.image.path(), self.folder.path(), policy)?,
            Some(_) => Disk::in_process(self.image.path(), policy)?,
        };
        let (steps, started) = ((workload.steps)(), Instant::now());
        for step in &steps {
            self.interrupt.check()?;
            self.image.apply(*step, &disk)?;
        }
        let bytes_per_second =
            (steps.len() * image::CHUNK) as f64 / started.elapsed().as_secs_f64();
        Ok(Outcome { counts: disk.close()?, bytes_per_second })
    }

    /// Checks the image itself, without a cache, and removes it.
    pub(crate) fn finish(self) -> Result<()> {
        self.image.verify()?;
        Ok(self.folder.close()?)
    }
}
