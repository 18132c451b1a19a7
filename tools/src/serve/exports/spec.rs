//! What an export is to be.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use bufcache::blockdev::nbd::protocol::MAX_STRING;

use crate::support::disk::MemberOptions;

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
