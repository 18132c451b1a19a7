//! Tells the address of a remote device from the path of a file, whichever features are on.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::OpenError;

/// The back end that an address is meant for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scheme {
    Nbd,
    NbdTls,
    Rbd,
    Http,
    S3,
}

impl Scheme {
    /// The scheme of `path`, if it is meant as an address, even as one that is malformed.
    pub(crate) fn of(path: &Path) -> Option<Self> {
        let text = String::from_utf8_lossy(path.as_os_str().as_bytes());
        let (scheme, rest) = text.split_once(':').filter(|(scheme, _)| !scheme.contains('/'))?;
        match scheme.to_ascii_lowercase().split('+').next() {
            Some("nbd") => Some(Self::Nbd),
            Some("nbds") => Some(Self::NbdTls),
            Some("http" | "https") if rest.starts_with("//") => Some(Self::Http),
            Some("s3") if rest.starts_with("//") => Some(Self::S3),
            _ => (scheme == "rbd").then_some(Self::Rbd),
        }
    }

    /// The error for an address whose back end was not compiled. It leaves the address out, since
    /// that may hold a secret.
    pub(crate) fn left_out(self) -> OpenError {
        let (name, feature) = match self {
            Self::Nbd => ("an nbd:// address", "nbd"),
            Self::NbdTls => ("an nbds:// address", "nbd-tls"),
            Self::Rbd => ("an rbd: address", "rbd"),
            Self::Http => ("a URL", "http"),
            Self::S3 => ("an s3:// address", "s3"),
        };
        OpenError::left_out(name, feature)
    }
}

/// `path` without what may be secret: a URL's user, password and query, or Ceph's options.
pub(crate) fn public_name(path: &Path) -> PathBuf {
    let text = path.to_string_lossy();
    match (Scheme::of(path), text.split_once("://")) {
        (Some(scheme @ (Scheme::Http | Scheme::S3)), Some((prefix, rest))) => {
            let rest = rest
                .split(|c| c == '?' || (c == '#' && scheme == Scheme::Http))
                .next()
                .unwrap_or(rest);
            let (authority, place) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
            let host = authority.rsplit_once('@').map_or(authority, |(_, host)| host);
            // A password with a bare `/`, `?` or `#` in it leaves what looks like a wrong port.
            match host.rsplit_once(':').filter(|_| !host.ends_with(']')) {
                Some((_, port)) if !port.bytes().all(|byte| byte.is_ascii_digit()) => {
                    format!("{prefix}://...").into()
                }
                _ => format!("{prefix}://{host}{place}").into(),
            }
        }
        (Some(Scheme::Rbd), _) => {
            let mut colons = text.match_indices(':').skip(1).map(|(at, _)| &text[..at]);
            colons.find(|before| !before.ends_with('\\')).unwrap_or(&text).into()
        }
        _ => path.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_public_name_holds_no_secret() {
        for (address, expected) in [
            ("https://me:secret@[::1]:8/a@b.qcow2?sig=secret#secret", "https://[::1]:8/a@b.qcow2"),
            ("http://host?secret", "http://host"),
            ("http://me:secret/more@host/disk", "http://..."),
            ("s3://bucket/a#b?endpoint=http://me:secret@host", "s3://bucket/a#b"),
            (r"rbd:pool/a\:b:key=secret", r"rbd:pool/a\:b"),
            ("./http://what?", "./http://what?"),
        ] {
            assert_eq!(public_name(Path::new(address)).as_os_str(), expected);
        }
    }
}
