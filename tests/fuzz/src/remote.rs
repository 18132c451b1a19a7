//! The text that HTTP and S3 read: a URL, a redirect, a `Content-Range`, an `s3://` address and a
//! profile file. A URL that is accepted can be sent as it is, and is never shown with its query.
//!
//! Dictionary: blockdev/src/http/url.rs blockdev/src/http/reply.rs blockdev/src/s3/address.rs

use bufcache_blockdev::OpenOptions;
use bufcache_blockdev::fuzzing::{S3Address, Url, content_range, profile_section};

use crate::{Target, seeds_of};

inventory::submit!(Target { module: module_path!(), run, seeds });

fn seeds() -> Vec<Vec<u8>> {
    seeds_of(&[
        "https://me:word@[::1]:8443/a/my disk.qcow2?sig=1#top",
        "//host/../b?c",
        "bytes 0-99/1000",
        "s3://bucket/a/key?region=r&credentials=none&endpoint=http%3A%2F%2Fhost",
        "[default]\nregion = r ; near\ns3 =\n  nested = 1\n",
    ])
}

fn run(input: &[u8]) -> bool {
    let text = String::from_utf8_lossy(input);
    let url = Url::parse("http://host/a/b?c").unwrap().join(&text);
    if let Ok(url) = &url {
        let full = url.in_full();
        assert!(full.bytes().all(|byte| byte.is_ascii_graphic()));
        assert_eq!(Url::parse(&full).map(|again| again.in_full()).as_ref(), Ok(&full));
        assert!(!url.to_string().contains('?'));
    }
    if Url::parse(&text).is_ok() {
        assert!(!OpenOptions::public_name(&*text).to_string_lossy().contains('?'));
    }
    let range = content_range(&text);
    assert!(range.as_ref().is_none_or(|(range, size)| !range.is_empty() && range.end <= *size));
    url.is_ok()
        | range.is_some()
        | S3Address::parse(&text).is_ok()
        | profile_section(input, "default").is_some()
}
