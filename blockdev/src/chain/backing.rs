//! Finds the backing file that an image names, and decides whether it may be read.
//!
//! A downloaded image can name any file of this machine, or any server. So a name is followed only
//! to a plain file in the image's own folder, or to a place that the user allowed.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::scheme::{Scheme, public_name};
use crate::{OpenError, OpenErrorKind};

/// The folder of a local file, with no link in its path.
pub(super) fn folder_of(path: &Path) -> Option<PathBuf> {
    fs::canonicalize(std::path::absolute(path).ok()?.parent()?).ok()
}

/// What `name` means in the header of `image`, whether or not that may be read.
pub(super) fn resolve(image: &Path, name: &[u8]) -> Option<PathBuf> {
    let name = Path::new(OsStr::from_bytes(name));
    match (Scheme::of(name), Scheme::of(image)) {
        (Some(Scheme::S3), Some(Scheme::S3)) if !name.as_os_str().as_bytes().contains(&b'?') => {
            Some(format!("{}{}", name.to_str()?, store_parameters(image.to_str()?)).into())
        }
        (Some(_), _) => Some(name.to_owned()),
        (None, None) => fs::canonicalize(folder_of(image)?.join(name)).ok(),
        (None, Some(_)) if name.is_absolute() => fs::canonicalize(name).ok(),
        (None, Some(scheme @ (Scheme::Http | Scheme::S3))) => {
            relative_address(image.to_str()?, name.to_str()?, scheme).map(PathBuf::from)
        }
        (None, Some(_)) => None,
    }
}

fn relative_address(image: &str, name: &str, scheme: Scheme) -> Option<String> {
    let place = image.split_once('?').map_or(image, |(place, _)| place);
    let mut segments: Vec<_> = place.split('/').collect();
    segments.pop();
    for segment in name.split('/') {
        match segment {
            "." => {}
            // The first three are the scheme, nothing, and the host or bucket.
            ".." if segments.len() > 3 => drop(segments.pop()),
            _ if is_plain_segment(segment) && segments.len() >= 3 => segments.push(segment),
            _ => return None,
        }
    }
    // A URL's query is about one object.
    let query = if scheme == Scheme::S3 { store_parameters(image) } else { String::new() };
    Some(segments.join("/") + &query)
}

/// The part of an S3 address's query that says how to reach the store, with its `?`.
fn store_parameters(address: &str) -> String {
    let query = address.split_once('?').map_or("", |(_, query)| query);
    let is_kept = |it: &&str| !it.is_empty() && !it.to_ascii_lowercase().starts_with("versionid");
    let kept: Vec<_> = query.split('&').filter(is_kept).collect();
    if kept.is_empty() { String::new() } else { format!("?{}", kept.join("&")) }
}

/// Whether a server can only take `segment` for the name of one thing in a folder.
fn is_plain_segment(segment: &str) -> bool {
    !segment.is_empty()
        && !segment.starts_with('.')
        && !segment.contains(['%', '?', '#', ';', '\\'])
}

/// The backing file to open for `image`, whose header holds `name`.
pub(super) fn locate(image: &Path, name: &[u8], allowed: &[PathBuf]) -> Result<PathBuf, OpenError> {
    let named = Path::new(OsStr::from_bytes(name));
    let refuse = |kind, why: &str| {
        let why =
            format!("names {} as its backing file, which {why}", public_name(named).display());
        OpenError::new(kind, &public_name(image), why)
    };
    let target =
        resolve(image, name).ok_or_else(|| refuse(OpenErrorKind::NotFound, "cannot be found"))?;
    // An address that the image spells out must not bring parameters, which could name any server.
    let is_spelt_out = Scheme::of(named).is_some();
    let compared = if is_spelt_out { named.to_owned() } else { public_name(&target) };
    if is_beside(image, &compared) || allowed.iter().any(|place| is_within(place, &compared)) {
        return Ok(target);
    }
    Err(refuse(
        OpenErrorKind::PermissionDenied,
        "is not a plain file beside it; if you trust the image, name that file or its folder with \
         --allow-backing",
    ))
}

fn is_beside(image: &Path, target: &Path) -> bool {
    match (Scheme::of(image), Scheme::of(target)) {
        (None, None) => {
            target.parent() == folder_of(image).as_deref()
                && target.is_file()
                && target.file_name().is_some_and(|name| !name.as_bytes().starts_with(b"."))
        }
        (Some(Scheme::Http | Scheme::S3), Some(_)) => {
            let (image, target) = (public_name(image), target.to_string_lossy());
            let folder =
                image.to_str().and_then(|image| image.rsplit_once('/')).map(|(folder, _)| folder);
            target.rsplit_once('/').is_some_and(|(place, name)| {
                Some(place) == folder && !place.ends_with('/') && is_plain_segment(name)
            })
        }
        _ => false,
    }
}

/// Whether `target` is `place`, or lies under it.
fn is_within(place: &Path, target: &Path) -> bool {
    match (Scheme::of(place), Scheme::of(target)) {
        (None, None) => fs::canonicalize(place).is_ok_and(|place| target.starts_with(place)),
        (Some(_), Some(_)) if place.as_os_str() == target.as_os_str() => true,
        (Some(Scheme::Http | Scheme::S3), Some(_)) => {
            let (place, target) = (place.to_string_lossy(), target.to_string_lossy());
            let rest = target
                .strip_prefix(place.trim_end_matches('/'))
                .and_then(|it| it.strip_prefix('/'));
            rest.is_some_and(|rest| rest.split('/').all(is_plain_segment))
        }
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn located(image: &str, name: &str, allowed: &str) -> Option<String> {
        let found = locate(Path::new(image), name.as_bytes(), &[allowed.into()]);
        found.ok().map(|path| path.display().to_string())
    }

    #[test]
    fn a_remote_image_reaches_only_its_own_folder_and_what_is_allowed() {
        let (image, allowed) = ("https://me:pw@h/a/top.qcow2?sig=1", "https://h/b/");
        for (name, expected) in [
            ("base", "https://me:pw@h/a/base"),
            ("https://h/a/base", "https://h/a/base"),
            ("../b/c/base", "https://me:pw@h/b/c/base"),
        ] {
            assert_eq!(located(image, name, allowed).as_deref(), Some(expected));
        }
        for name in [
            "../base",
            "../../x/base",
            "sub/base",
            "%2e%2e%2fbase",
            "/dev/null",
            "http://h/a/base",
            "https://h/bb/base",
            "https://h/b/../base",
            "https://h/a/base?x",
            "https://h@x/b/base",
            "nbd://h/a",
            "rbd:pool/image",
        ] {
            assert_eq!(located(image, name, allowed), None, "{name}");
        }
        let image = "s3://b/top?versionId=1&region=r";
        assert_eq!(located(image, "base", "").as_deref(), Some("s3://b/base?region=r"));
        assert_eq!(located(image, "s3://b/base?endpoint=http:x", "s3://b"), None);
    }

    #[test]
    fn a_backing_file_in_s3_is_in_the_store_of_its_image_however_it_is_named() {
        let store = "endpoint=http://127.0.0.1:1&credentials=none";
        let image = format!("s3://b/top?versionId=1&{store}");
        for (name, place) in [("base", "b/base"), ("s3://b/base", "b/base"), ("s3://c/d", "c/d")] {
            assert_eq!(located(&image, name, "s3://c"), Some(format!("s3://{place}?{store}")));
        }
        assert_eq!(located(&image, "s3://c/d", ""), None);
    }
}
