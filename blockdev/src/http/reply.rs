//! What the headers of an answer say about the bytes that follow.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::time::{Duration, SystemTime};

use ureq::http::HeaderMap;

use super::client::Headers;

pub(super) fn header<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok().map(str::trim).filter(|value| !value.is_empty())
}

/// The range and the whole size in a `Content-Range`, such as `bytes 0-99/1000`.
pub fn content_range(value: &str) -> Option<(Range<u64>, u64)> {
    let (unit, rest) = value.split_once(' ')?;
    let (range, size) = rest.trim().split_once('/')?;
    let (first, last) = range.split_once('-')?;
    let (first, last, size): (u64, u64, u64) =
        (first.parse().ok()?, last.parse().ok()?, size.parse().ok()?);
    let is_sound = first <= last && last < size && size <= i64::MAX as u64;
    (unit.eq_ignore_ascii_case("bytes") && is_sound).then(|| (first..last + 1, size))
}

/// How long `Retry-After` asks to wait, in seconds or until a date.
pub(super) fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let value = header(headers, "retry-after")?;
    if let Ok(seconds) = value.parse() {
        return Some(Duration::from_secs(u64::min(seconds, u32::MAX.into())));
    }
    let date = |text| httpdate::parse_http_date(text).ok();
    // The server's own clock is the one that it meant.
    let now = header(headers, "date").and_then(date).unwrap_or_else(SystemTime::now);
    Some(date(value)?.duration_since(now).unwrap_or_default())
}

/// One state of an object.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Version {
    pub(super) size: u64,
    etag: Option<String>,
    /// Only kept where there is no strong ETag.
    modified: Option<String>,
}

impl Version {
    fn has_strong_etag(&self) -> bool {
        self.etag.as_ref().is_some_and(|etag| !etag.starts_with("W/"))
    }

    /// The headers that make a server refuse to send another version.
    pub(super) fn conditions(&self) -> Headers {
        match (&self.etag, &self.modified) {
            (Some(etag), _) if self.has_strong_etag() => vec![("if-match", etag.clone())],
            (_, Some(modified)) => vec![("if-unmodified-since", modified.clone())],
            _ => Vec::new(),
        }
    }

    pub(super) fn stamp(&self) -> String {
        let [etag, modified] = [&self.etag, &self.modified].map(|it| it.as_deref().unwrap_or("-"));
        format!("{} {etag} {modified}", self.size)
    }
}

fn unusable(message: impl Into<String>) -> io::Error {
    io::Error::new(ErrorKind::Unsupported, message.into())
}

/// Which bytes, of which version, a successful answer to a request for `asked` holds. They start
/// where `asked` does, but may end sooner.
pub(super) fn examine(
    status: u16,
    headers: &HeaderMap,
    asked: &Range<u64>,
) -> io::Result<(Range<u64>, Version)> {
    if let Some(encoding) = header(headers, "content-encoding")
        && !encoding.eq_ignore_ascii_case("identity")
    {
        return Err(unusable(format!(
            "the server encodes the body with {encoding:.20}, so its ranges are not those of the \
             image; serve the image without Content-Encoding"
        )));
    }
    let length = header(headers, "content-length").and_then(|length| length.parse::<u64>().ok());
    let (range, size) = match (status, length) {
        (206, _) => header(headers, "content-range").and_then(content_range).ok_or_else(|| {
            unusable("the server's Content-Range does not tell the range and the size")
        })?,
        (200, Some(size)) if asked.start == 0 && size <= asked.end => (0..size, size),
        _ => {
            return Err(unusable(format!(
                "the server ignores range requests (it answered {status}, not 206); download the \
                 image, or use another server"
            )));
        }
    };
    if range.start != asked.start
        || range.end > asked.end
        || length.is_some_and(|length| length != range.end - range.start)
    {
        return Err(unusable("the server sent another range than was asked for"));
    }

    let text = |name| header(headers, name).map(str::to_owned);
    let mut version = Version { size, etag: text("etag"), modified: None };
    if !version.has_strong_etag() {
        version.modified = text("last-modified");
    }
    if version.etag.is_none() && version.modified.is_none() {
        return Err(unusable(
            "the server sends neither ETag nor Last-Modified, so a change to the image would go \
             unnoticed; download the image, or use another server",
        ));
    }
    Ok((range, version))
}
