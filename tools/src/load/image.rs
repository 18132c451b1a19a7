//! The image that a load works on: a scratch file with data in every block, or one that the user names.

use std::fs::File;
use std::io::{self, IoSlice};
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use bufcache_blockdev::{AlignedBuffer, BlockDevice};
use rustix::fs::{Advice, fadvise};

use super::options::LoadOptions;
use crate::support::{files, message, progress, text};

const FILL_BYTES: u64 = 4 << 20;

/// Left free on the scratch image's file system, for everyone else.
const SPARE_BYTES: u64 = 64 << 20;

pub(crate) struct Image {
    pub(crate) device: Arc<dyn BlockDevice>,
    /// The same bytes through the page cache, if they are those of a local file.
    pub(super) file: Option<Arc<File>>,
    pub(super) is_scratch: bool,
    pub(super) description: String,
}

impl Image {
    /// Makes an image of `size` bytes to hold `what`, a plural. `content` is given its consecutive
    /// chunks to fill, each with its offset. The file has no name once it is open, so it goes with
    /// the process however that ends.
    pub(super) fn scratch(
        options: &LoadOptions,
        (what, size): (&str, u64),
        content: impl FnMut(&mut [u8], u64),
    ) -> Result<Self> {
        let needs_image = "--overlay, --snapshot and --image-format qcow2 need --image";
        ensure!(!options.disk.layers.adds_layer(), message::UsageError(needs_image.to_owned()));
        let folder = options.scratch_dir.clone().unwrap_or_else(files::scratch_folder);
        let create = || {
            check_folder(&folder, what, size)?;
            let named =
                tempfile::Builder::new().prefix("bufcache-scratch-").tempfile_in(&folder)?;
            named.as_file().set_len(size)?;
            let device = options.disk.open(named.path(), false)?;
            let file = Some(Arc::new(named.into_file()));
            fill(&*device, content).map(|()| (device, file))
        };
        let (device, file) = create().with_context(|| cannot_make(&folder))?;
        let description =
            format!("a scratch image of {} in {}", text::bytes(size), folder.display());
        Ok(Self { device, file, is_scratch: true, description })
    }

    /// Opens `--image`, if there is one, with the data that it has.
    pub(crate) fn given(options: &LoadOptions, will_write: bool) -> Result<Option<Self>> {
        let Some(path) = &options.image else { return Ok(None) };
        let (device, name) = (options.disk.open(path, !will_write)?, files::name_of(path));
        let reopen = || File::options().read(true).write(will_write).open(path).map(Arc::new);
        let file = options.disk.is_plain_file(path).then(reopen).transpose();
        let file = file.with_context(|| format!("cannot open {name}"))?;
        if device.size() > 0 {
            let first = device.extent(0, device.size())?;
            let rest = device.size() - first.length;
            if first.is_hole || (rest > 0 && device.extent(first.length, rest)?.is_hole) {
                message::note(format!(
                    "warning: {name} is sparse, and reading a hole costs no I/O"
                ));
            }
        }
        Ok(Some(Self { device, file, is_scratch: false, description: name }))
    }

    /// Makes what was written durable, and drops what the kernel holds of the image.
    pub(super) fn leave_page_cache(&self) -> io::Result<()> {
        self.device.flush()?;
        Ok(self.file.iter().try_for_each(|file| fadvise(file, 0, None, Advice::DontNeed))?)
    }
}

pub(super) fn cannot_make(folder: &Path) -> String {
    let folder = folder.display();
    format!("cannot make a scratch image in {folder} (--scratch-dir chooses the folder)")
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
pub(super) fn fill(
    device: &dyn BlockDevice,
    mut content: impl FnMut(&mut [u8], u64),
) -> Result<()> {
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
