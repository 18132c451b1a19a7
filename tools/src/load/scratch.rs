//! An image of a command's own to measure on, with data in every block.

use std::fs::File;
use std::io::IoSlice;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use bufcache_blockdev::{AlignedBuffer, BlockDevice, OpenOptions};

use crate::support::{files, message, progress, text};

const FILL_BYTES: u64 = 4 << 20;

/// Left free on the scratch image's file system, for everyone else.
const SPARE_BYTES: u64 = 64 << 20;

/// It has no name once it is open, so it goes with the process however that ends.
pub(crate) struct Scratch {
    pub(crate) device: Arc<dyn BlockDevice>,
    /// The same bytes, through the page cache.
    pub(crate) file: File,
    pub(crate) description: String,
}

impl Scratch {
    /// Makes an image of `size` bytes to hold `what`, a plural. `content` is given its consecutive
    /// chunks to fill, each with its offset.
    pub(crate) fn create(
        folder: Option<&Path>,
        (what, size): (&str, u64),
        open: &OpenOptions,
        content: impl FnMut(&mut [u8], u64),
    ) -> Result<Self> {
        let folder = folder.map_or_else(files::scratch_folder, Path::to_owned);
        let create = || {
            check_folder(&folder, what, size)?;
            let named =
                tempfile::Builder::new().prefix("bufcache-scratch-").tempfile_in(&folder)?;
            named.as_file().set_len(size)?;
            let device = open.open(named.path())?;
            let file = named.into_file();
            fill(&*device, content).map(|()| (device, file))
        };
        let (device, file) = create().with_context(|| {
            format!(
                "cannot make a scratch image in {} (--scratch-dir chooses the folder)",
                folder.display()
            )
        })?;
        let description =
            format!("a scratch image of {} in {}", text::bytes(size), folder.display());
        Ok(Self { device, file, description })
    }
}

fn check_folder(folder: &Path, what: &str, size: u64) -> Result<()> {
    let handle = File::open(folder)?;
    let space = rustix::fs::fstatvfs(&handle)?;
    let free = space.f_bavail.saturating_mul(space.f_frsize);
    ensure!(
        size.saturating_add(SPARE_BYTES.min(size)) <= free,
        "{what} need {} and some to spare, and {} is free",
        text::bytes(size),
        text::bytes(free)
    );
    if rustix::fs::fstatfs(&handle)?.f_type == libc::TMPFS_MAGIC {
        message::note(format_args!(
            "warning: {} is in memory, so a miss costs no disk read; choose a disk with --scratch-dir",
            folder.display()
        ));
    }
    Ok(())
}

/// Writes every block, since the file system would answer for a hole without asking the disk.
fn fill(device: &dyn BlockDevice, mut content: impl FnMut(&mut [u8], u64)) -> Result<()> {
    let size = device.size();
    let bar = progress::bytes_bar("filling the image", size);
    let mut buffer = AlignedBuffer::zeroed(FILL_BYTES.min(size) as usize);
    for start in (0..size).step_by(FILL_BYTES as usize) {
        let chunk = &mut buffer[..FILL_BYTES.min(size - start) as usize];
        content(chunk, start);
        device.write_at(&[IoSlice::new(chunk)], start)?;
        bar.inc(chunk.len() as u64);
    }
    Ok(device.flush()?)
}
