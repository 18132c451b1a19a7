//! Where the requests for an object go first, and how they prove who is asking.

use std::io;

use base64::prelude::{BASE64_STANDARD, Engine};
use percent_encoding::percent_decode_str;
use ring::digest::{SHA256, digest};
use ureq::http::HeaderMap;

use super::client::Headers;
use super::url::Url;

/// Query parameters that sign a URL, and so differ between URLs for one object. The short ones are
/// Azure's.
const SIGNATURE_PREFIXES: [&str; 2] = ["x-amz-", "x-goog-"];
const SIGNATURE_NAMES: [&str; 14] = [
    "awsaccesskeyid",
    "expires",
    "googleaccessid",
    "key-pair-id",
    "policy",
    "signature",
    "token",
    "se",
    "sig",
    "sp",
    "spr",
    "sr",
    "st",
    "sv",
];

/// An answer that is neither the object nor a redirect to follow.
pub(crate) struct Refusal<'a> {
    pub(crate) status: u16,
    pub(crate) headers: &'a HeaderMap,
    /// The start of the body.
    pub(crate) body: &'a str,
}

pub(crate) trait Origin: Send + Sync {
    /// The URL for the next request, and the headers that only its server may see.
    fn request(&self) -> io::Result<(Url, Headers)>;

    /// Tells this object from others, with no secret in it.
    fn id(&self) -> String;

    /// Learns from a refusal, and tells whether the next request may fare better.
    fn recover(&self, _refusal: &Refusal<'_>) -> bool {
        false
    }

    /// What a user should know of a refusal, beside its status.
    fn advice(&self, _refusal: &Refusal<'_>) -> Option<String> {
        None
    }
}

impl Origin for Url {
    fn request(&self) -> io::Result<(Url, Headers)> {
        let basic = self.user.as_ref().map(|user| {
            let mut pair: Vec<u8> = percent_decode_str(user).collect();
            pair.extend((!user.contains(':')).then_some(b':'));
            ("authorization", format!("Basic {}", BASE64_STANDARD.encode(pair)))
        });
        Ok((self.clone(), basic.into_iter().collect()))
    }

    /// A query may be what picks the object, but may also hold a secret, so it is hashed. The
    /// record of an overlay depends on that hash, and finds it after the space.
    fn id(&self) -> String {
        let picks_object = |parameter: &&str| {
            let name = parameter.split('=').next().unwrap_or_default().to_ascii_lowercase();
            !SIGNATURE_NAMES.contains(&&*name)
                && !SIGNATURE_PREFIXES.iter().any(|it| name.starts_with(it))
        };
        let query: Vec<_> =
            self.query.iter().flat_map(|it| it.split('&')).filter(picks_object).collect();
        if query.is_empty() {
            return self.to_string();
        }
        let hash = digest(&SHA256, query.join("&").as_bytes());
        format!("{self} {}", BASE64_STANDARD.encode(&hash.as_ref()[..12]))
    }

    fn advice(&self, refusal: &Refusal<'_>) -> Option<String> {
        (matches!(refusal.status, 401 | 403) && self.query.is_some())
            .then(|| "if the URL is signed, it may have expired".to_owned())
    }
}
