//! What a converted trace cannot say itself: where its original was taken, and the doubts about it.
//!
//! Other programs read these formats, and would stumble over a comment. So this is kept as JSON in
//! an extended attribute of the file.

use std::io;
use std::os::fd::BorrowedFd;
use std::path::Path;

use rustix::fs::{XattrFlags, fremovexattr, fsetxattr, fstat, getxattr};
use serde::{Deserialize, Serialize};

use super::layer::Layer;
use super::sink::Sink;

const ATTRIBUTE: &str = "user.bufcache.trace";
const VERSION: u32 = 1;

/// ext4 has one block for all the attributes of a file.
const MAX_BYTES: usize = 3500;

const INHERITED: &str = "in the original trace: ";

#[derive(Serialize, Deserialize)]
struct Provenance {
    version: u32,
    /// The file's size. The attribute outlasts a shell's `>`, and must not pass to the new content.
    bytes: i64,
    layer: Layer,
    doubts: Vec<String>,
}

/// Attaches `layer` and `doubts` to `file`, which is complete.
pub(crate) fn save(file: BorrowedFd, layer: Layer, doubts: Vec<String>) -> io::Result<()> {
    if layer == Layer::Unknown && doubts.is_empty() {
        // There is seldom one to remove.
        let _ = fremovexattr(file, ATTRIBUTE);
        return Ok(());
    }
    let shorten = |doubt: &String| match doubt.char_indices().nth(400) {
        Some((end, _)) => format!("{}...", &doubt[..end]),
        None => doubt.clone(),
    };
    let doubts = doubts.iter().map(shorten).collect();
    let mut provenance =
        Provenance { version: VERSION, bytes: fstat(file)?.st_size, layer, doubts };
    while serde_json::to_vec(&provenance)?.len() > MAX_BYTES {
        provenance.doubts.truncate(provenance.doubts.len().saturating_sub(2));
        provenance.doubts.push("there were more doubts than could be kept".to_owned());
    }
    Ok(fsetxattr(file, ATTRIBUTE, &serde_json::to_vec(&provenance)?, XattrFlags::empty())?)
}

/// Tells `sink` what is attached to the file at `path`, if anything is.
pub(super) fn load(path: &Path, sink: &mut Sink) {
    let mut json = vec![0; 1 << 16];
    let Ok(length) = getxattr(path, ATTRIBUTE, &mut json[..]) else { return };
    match serde_json::from_slice(&json[..length]) {
        Ok(Provenance { version: VERSION, bytes, layer, doubts }) => {
            if rustix::fs::stat(path).is_ok_and(|file| file.st_size == bytes) {
                sink.layer = Some(layer);
                for doubt in doubts {
                    sink.warn(format!("{INHERITED}{}", doubt.trim_start_matches(INHERITED)));
                }
            }
        }
        _ => sink.warn(format!("cannot read the doubts that its attribute {ATTRIBUTE} holds")),
    }
}
