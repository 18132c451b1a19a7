//! The image that a replay works on: a scratch file of its own, or one that the user names.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, ensure};
use bufcache_blockdev::{BlockDevice, OpenOptions};

use super::layout::Layout;
use super::{Script, content};
use crate::load::scratch::Scratch;
use crate::support::{message, text};

pub(crate) struct Image {
    pub(super) device: Arc<dyn BlockDevice>,
    pub(super) layout: Arc<Layout>,
    pub(super) is_scratch: bool,
    pub(crate) description: String,
}

impl Image {
    /// A file that holds just the blocks of `script`, all written out.
    pub(crate) fn scratch(
        script: &Script,
        folder: Option<&Path>,
        open: &OpenOptions,
    ) -> Result<Self> {
        let layout = Layout::compact(&script.footprint.runs(), script.block_size);
        let needed = ("the trace's blocks", layout.image_bytes());
        let Scratch { device, description, .. } =
            Scratch::create(folder, needed, open, original_content(&layout))?;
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
            message::note(format_args!(
                "warning: {} is sparse, and reading a hole costs no I/O",
                path.display()
            ));
        }
        let description = format!("{}, {placement}", path.display());
        Ok(Self { device, layout: Arc::new(layout), is_scratch: false, description })
    }
}

/// Fills consecutive chunks of the image with what belongs at their places on the disk.
fn original_content(layout: &Layout) -> impl FnMut(&mut [u8], u64) {
    let mut on_disk = 0;
    move |mut rest, _| {
        for piece in layout.pieces_from(on_disk) {
            let length = (piece.disk.end - piece.disk.start).min(rest.len() as u64);
            let (part, after) = rest.split_at_mut(length as usize);
            content::fill(part, piece.disk.start, 0);
            (rest, on_disk) = (after, piece.disk.start + length);
            if rest.is_empty() {
                break;
            }
        }
    }
}
