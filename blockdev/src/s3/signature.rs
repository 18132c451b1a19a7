//! Signs a GET request with AWS Signature Version 4.

use std::time::SystemTime;

use ring::digest::{SHA256, digest};
use ring::hmac;

use crate::http::{Headers, Url};

/// It has no `Debug`, so that it cannot end up in a log.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Keys {
    pub(super) id: String,
    pub(super) secret: String,
    pub(super) token: Option<String>,
}

fn hex(bytes: impl AsRef<[u8]>) -> String {
    bytes.as_ref().iter().map(|byte| format!("{byte:02x}")).collect()
}

/// `time` in the form `20130524T000000Z`.
fn timestamp(time: SystemTime) -> String {
    // Each field of `Fri, 24 May 2013 00:00:00 GMT` has a fixed width.
    let text = httpdate::fmt_http_date(time);
    let month = 1 + "JanFebMarAprMayJunJulAugSepOctNovDec".find(&text[8..11]).unwrap_or(0) / 3;
    format!("{}{month:02}{}T{}Z", &text[12..16], &text[5..7], text[17..25].replace(':', ""))
}

/// The headers that sign a request for `url`, whose path and query are in canonical form.
pub(super) fn sign(url: &Url, region: &str, keys: &Keys, time: SystemTime) -> Headers {
    let (timestamp, no_body) = (timestamp(time), hex(digest(&SHA256, b"")));
    let mut headers = vec![
        ("host", url.authority.clone()),
        ("x-amz-content-sha256", no_body.clone()),
        ("x-amz-date", timestamp.clone()),
    ];
    headers.extend(keys.token.clone().map(|token| ("x-amz-security-token", token)));

    let names = headers.iter().map(|&(name, _)| name).collect::<Vec<_>>().join(";");
    let lines: String = headers.iter().map(|(name, value)| format!("{name}:{value}\n")).collect();
    let query = url.query.as_deref().unwrap_or_default();
    let request = format!("GET\n{}\n{query}\n{lines}\n{names}\n{no_body}", url.path);
    let scope = [&timestamp[..8], region, "s3", "aws4_request"];
    let hash = hex(digest(&SHA256, request.as_bytes()));
    let text = format!("AWS4-HMAC-SHA256\n{timestamp}\n{}\n{hash}", scope.join("/"));

    let signature = scope.iter().chain([&&*text]).fold(
        format!("AWS4{}", keys.secret).into_bytes(),
        |key, part| {
            hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &key), part.as_bytes()).as_ref().to_vec()
        },
    );
    let credential = format!("Credential={}/{}", keys.id, scope.join("/"));
    let proof = format!(
        "AWS4-HMAC-SHA256 {credential}, SignedHeaders={names}, Signature={}",
        hex(signature)
    );
    headers.push(("authorization", proof));
    headers
}
