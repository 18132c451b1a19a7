//! What an export is to be.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use bufcache::blockdev::OpenOptions;
use bufcache::blockdev::nbd::protocol::MAX_STRING;

use crate::support::disk::MemberOptions;
use crate::support::files::digest;

pub(super) const MOST_EXPORTS: usize = 1024;
const LONGEST_NAME: usize = 255;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Spec {
    pub name: String,
    pub image: PathBuf,
    pub(crate) description: Option<String>,
    pub(crate) disk: MemberOptions,
    pub(crate) vhost_user: Option<PathBuf>,
    pub(crate) serial: Option<String>,
    pub(crate) record: Option<PathBuf>,
}

impl Spec {
    /// Whether a running export can go from this to `other`, with its clients connected.
    pub(super) fn can_become(&self, other: &Self) -> bool {
        let mut changed = self.clone();
        changed.description.clone_from(&other.description);
        changed.disk.write_mode = other.disk.write_mode;
        changed == *other
    }

    /// A digest of which image and overlay it has open. A snapshot has none: it never comes back.
    pub(super) fn identity(&self) -> Option<u64> {
        let layers = [Some(&*self.image), self.disk.layers.overlay()].into_iter().flatten();
        let digests: Vec<_> = layers.flat_map(identify).flat_map(u64::to_le_bytes).collect();
        (!self.disk.layers.is_snapshot()).then(|| digest(&digests))
    }
}

/// The place of `layer`, and what tells a file from another that has taken its place.
fn identify(layer: &Path) -> [u64; 3] {
    let place = layer.canonicalize().unwrap_or_else(|_| OpenOptions::public_name(layer));
    let file = layer.metadata().ok().filter(|file| file.is_file());
    let birth = file.as_ref().and_then(|file| file.created().ok()?.duration_since(UNIX_EPOCH).ok());
    let inode = file.map_or(0, |file| file.ino());
    [digest(place.as_os_str().as_bytes()), inode, birth.unwrap_or_default().as_nanos() as u64]
}

pub(super) fn check_name(name: &str) -> Result<(), String> {
    let is_odd = |letter: char| letter.is_control() || matches!(letter, '=' | '/');
    if name.is_empty() || name.len() > LONGEST_NAME || name.contains(is_odd) {
        return Err(format!(
            "an export's name has 1 to {LONGEST_NAME} bytes, and no =, / or control character"
        ));
    }
    Ok(())
}

/// Parses `NAME=IMAGE`.
pub(crate) fn parse_assignment(text: OsString) -> Result<(String, PathBuf), String> {
    let mut parts = text.as_bytes().splitn(2, |&byte| byte == b'=');
    match (parts.next().map(str::from_utf8), parts.next()) {
        (Some(Ok(name)), Some(image @ [_, ..])) => {
            check_name(name).map(|()| (name.to_owned(), OsStr::from_bytes(image).into()))
        }
        _ => Err("expected NAME=IMAGE, such as web=web.img".to_owned()),
    }
}

pub(crate) fn parse_nbd_string(text: &str) -> Result<String, String> {
    if text.len() > MAX_STRING {
        return Err(format!("NBD allows at most {MAX_STRING} bytes"));
    }
    Ok(text.to_owned())
}
