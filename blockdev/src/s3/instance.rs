//! The keys of an EC2 instance's role, from version 2 of its metadata service.

use std::io::{self, Read};

use ureq::http::Method;

use super::signature::Keys;
use crate::http::{Client, Url, encode};

const USUAL_ENDPOINT: &str = "http://169.254.169.254";
const ROLES: &str = "/latest/meta-data/iam/security-credentials/";
const LONGEST_ANSWER: u64 = 64 << 10;

pub(super) fn keys(endpoint: Option<String>) -> io::Result<Keys> {
    ask(endpoint.as_deref().unwrap_or(USUAL_ENDPOINT)).map_err(|error| {
        io::Error::other(format!("the instance's metadata service gives no keys: {error}"))
    })
}

fn ask(endpoint: &str) -> io::Result<Keys> {
    let (client, service) =
        (Client::without_proxy(), Url::parse(endpoint).map_err(io::Error::other)?);
    let fetch = |method, path: &str, header| {
        let response =
            client.send(method, &service.join(path).map_err(io::Error::other)?, &vec![header])?;
        if !response.status().is_success() {
            return Err(io::Error::other(format!("it answered {}", response.status())));
        }
        io::read_to_string(response.into_body().into_reader().take(LONGEST_ANSWER))
    };
    let lifetime = ("x-aws-ec2-metadata-token-ttl-seconds", "60".to_owned());
    let session = (
        "x-aws-ec2-metadata-token",
        fetch(Method::PUT, "/latest/api/token", lifetime)?.trim().to_owned(),
    );
    let roles = fetch(Method::GET, ROLES, session.clone())?;
    let role = encode(roles.lines().next().unwrap_or_default().trim(), "+=,@");
    let answer = fetch(Method::GET, &format!("{ROLES}{role}"), session)?;

    let field = |name| {
        json_text(&answer, name)
            .ok_or_else(|| io::Error::other(format!("its answer has no {name}")))
    };
    Ok(Keys {
        id: field("AccessKeyId")?,
        secret: field("SecretAccessKey")?,
        token: Some(field("Token")?),
    })
}

/// A field of a flat JSON object whose values are plain text or Base64. serde_json is avoided, since
/// its comparisons with integers break type inference in the programs that use this crate.
fn json_text(object: &str, name: &str) -> Option<String> {
    let (_, rest) = object.split_once(&format!("\"{name}\""))?;
    let (value, _) =
        rest.trim_start().strip_prefix(':')?.trim_start().strip_prefix('"')?.split_once('"')?;
    Some(value.replace("\\/", "/"))
}
