//! The image that a replay works on: a scratch file of its own, or one that the user names.

use std::fs::File;
use std::io::IoSlice;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use bufcache_blockdev::{AlignedBuffer, BlockDevice, OpenOptions};

use super::layout::Layout;
use super::{Script, content};
use crate::{cli, progress, text};

const FILL_BYTES: u64 = 4 << 20;

/// Left free on the scratch image's file system, for everyone else.
const SPARE_BYTES: u64 = 64 << 20;

pub(crate) struct Image {
    pub(super) device: Arc<dyn BlockDevice>,
    pub(super) layout: Arc<Layout>,
    pub(super) is_scratch: bool,
    pub(crate) description: String,
}

impl Image {
    /// A file that holds just the blocks of `script`, all written out. It has no name once it is
    /// open, so it goes with the process however that ends.
    pub(crate) fn scratch(
        script: &Script,
        folder: Option<&Path>,
        open: &OpenOptions,
    ) -> Result<Self> {
        let folder = folder.map_or_else(default_folder, Path::to_owned);
        let layout = Layout::compact(&script.footprint.runs(), script.block_size);
        let size = layout.image_bytes();
        let create = || {
            check_folder(&folder, size)?;
            let file = tempfile::Builder::new().prefix("bufcache-replay-").tempfile_in(&folder)?;
            file.as_file().set_len(size)?;
            let device = open.open(file.path())?;
            drop(file);
            fill(&*device, &layout).map(|()| device)
        };
        let device = create().with_context(|| {
            format!(
                "cannot make a scratch image in {} (--scratch-dir chooses the folder)",
                folder.display()
            )
        })?;
        let description =
            format!("a scratch image of {} in {}", text::bytes(size), folder.display());
        Ok(Self { device, layout: Arc::new(layout), is_scratch: true, description })
    }

    /// The image or device at `path`, with the data that it has. Blocks keep their offsets if they
    /// all fit there, and are packed from the start if not.
    pub(crate) fn given(script: &Script, path: &Path, open: &OpenOptions) -> Result<Self> {
        let device = open.open(path)?;
        let (used, blocks) = (script.footprint.runs(), device.size() / script.block_size);
        let (layout, placement) = if used.iter().all(|run| *run.end() < blocks) {
            (Layout::in_place(blocks, script.block_size), "at the trace's own offsets")
        } else {
            (
                Layout::compact(&used, script.block_size),
                "with the trace's blocks packed from its start",
            )
        };
        ensure!(
            layout.image_bytes() <= device.size(),
            "{} holds {}, and the trace's blocks need {}; name a larger image, or leave out --image",
            path.display(),
            text::bytes(device.size()),
            text::bytes(layout.image_bytes())
        );
        if device.extent(0, layout.image_bytes())?.is_hole {
            cli::note(format_args!(
                "warning: {} is sparse, and reading a hole costs no I/O",
                path.display()
            ));
        }
        let description = format!("{}, {placement}", path.display());
        Ok(Self { device, layout: Arc::new(layout), is_scratch: false, description })
    }
}

/// `/var/tmp` is on a disk, which `/tmp` often is not.
fn default_folder() -> PathBuf {
    let on_disk = Path::new("/var/tmp");
    if std::env::var_os("TMPDIR").is_none() && tempfile::tempfile_in(on_disk).is_ok() {
        return on_disk.to_owned();
    }
    std::env::temp_dir()
}

fn check_folder(folder: &Path, size: u64) -> Result<()> {
    let handle = File::open(folder)?;
    let space = rustix::fs::fstatvfs(&handle)?;
    let free = space.f_bavail.saturating_mul(space.f_frsize);
    ensure!(
        size.saturating_add(SPARE_BYTES.min(size)) <= free,
        "the trace's blocks need {} and some to spare, and {} is free",
        text::bytes(size),
        text::bytes(free)
    );
    if rustix::fs::fstatfs(&handle)?.f_type == libc::TMPFS_MAGIC {
        cli::note(format_args!(
            "warning: {} is in memory, so a miss costs no disk read; choose a disk with --scratch-dir",
            folder.display()
        ));
    }
    Ok(())
}

/// Writes every block, since the file system would answer for a hole without asking the disk.
fn fill(device: &dyn BlockDevice, layout: &Layout) -> Result<()> {
    let size = layout.image_bytes();
    let bar = progress::bytes_bar("filling the image", size);
    let mut buffer = AlignedBuffer::zeroed(FILL_BYTES.min(size) as usize);
    let mut on_disk = 0;
    for start in (0..size).step_by(FILL_BYTES as usize) {
        let chunk = &mut buffer[..FILL_BYTES.min(size - start) as usize];
        let mut rest = &mut chunk[..];
        for piece in layout.pieces_from(on_disk) {
            let length = (piece.disk.end - piece.disk.start).min(rest.len() as u64);
            let (part, after) = rest.split_at_mut(length as usize);
            content::fill(part, piece.disk.start, 0);
            (rest, on_disk) = (after, piece.disk.start + length);
            if rest.is_empty() {
                break;
            }
        }
        device.write_at(&[IoSlice::new(chunk)], start)?;
        bar.inc(chunk.len() as u64);
    }
    Ok(device.flush()?)
}
