//! The image that jobs work on: a scratch file, or one that the user names.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use bufcache_blockdev::{BlockDevice, OpenOptions};
use rustix::fs::{Advice, fadvise};

use super::plan::Plan;
use crate::load::replay::content;
use crate::load::scratch::Scratch;
use crate::support::message;

pub(crate) struct Image {
    pub(super) device: Arc<dyn BlockDevice>,
    /// The same bytes through the page cache, unless they are on another machine.
    pub(super) file: Option<Arc<File>>,
    pub(super) is_scratch: bool,
    pub(super) description: String,
}

impl Image {
    pub(crate) fn scratch(plan: &Plan, folder: Option<&Path>, open: &OpenOptions) -> Result<Self> {
        let fill = |chunk: &mut [u8], offset| content::fill(chunk, offset, 0);
        let Scratch { device, file, description } =
            Scratch::create(folder, ("the jobs' files", plan.size), open, fill)?;
        Ok(Self { device, file: Some(Arc::new(file)), is_scratch: true, description })
    }

    pub(crate) fn given(path: &Path, open: OpenOptions, will_write: bool) -> Result<Self> {
        let device = open.read_only(!will_write).open(path)?;
        let reopen = || File::options().read(true).write(will_write).open(path).map(Arc::new);
        let file = (!OpenOptions::is_remote(path)).then(reopen).transpose();
        let file = file.with_context(|| format!("cannot open {}", path.display()))?;
        if device.size() > 0 {
            let first = device.extent(0, device.size())?;
            let rest = device.size() - first.length;
            if first.is_hole || (rest > 0 && device.extent(first.length, rest)?.is_hole) {
                let path = path.display();
                message::note(format_args!(
                    "warning: {path} is sparse, and reading a hole costs no I/O"
                ));
            }
        }
        Ok(Self { device, file, is_scratch: false, description: path.display().to_string() })
    }

    pub(crate) fn size(&self) -> u64 {
        self.device.size()
    }

    /// Makes what was written durable, and drops what the kernel holds of the image.
    pub(super) fn leave_page_cache(&self) -> io::Result<()> {
        self.device.flush()?;
        Ok(self.file.iter().try_for_each(|file| fadvise(file, 0, None, Advice::DontNeed))?)
    }
}
