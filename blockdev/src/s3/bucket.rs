//! Makes the requests for an object, and follows its bucket to another region or to newer keys.

use std::io;
use std::time::SystemTime;

use parking_lot::Mutex;

use super::address::{Address, is_label};
use super::settings::{Settings, load_keys};
use super::signature::{Keys, sign};
use crate::http::{Headers, Origin, Refusal, Url, encode};

pub(super) struct BucketObject {
    address: Address,
    endpoint: Option<Url>,
    region: Mutex<String>,
    keys: Mutex<Option<Keys>>,
}

impl BucketObject {
    pub(super) fn new(address: Address, settings: Settings) -> io::Result<Self> {
        let keys = Mutex::new(load_keys(&address)?);
        Ok(Self { address, endpoint: settings.endpoint, region: Mutex::new(settings.region), keys })
    }
}

/// AWS wants the bucket in the host's name, unless its certificate would not cover that. Other
/// stores want it in the path.
fn url_of(address: &Address, endpoint: Option<&Url>, region: &str) -> Url {
    let Address { bucket, key, version, .. } = address;
    let key = encode(key, "/");
    let query = version.as_ref().map(|version| format!("versionId={}", encode(version, "")));
    if let Some(endpoint) = endpoint {
        let path = format!("{}/{bucket}/{key}", endpoint.path.trim_end_matches('/'));
        return Url { path, query, user: None, ..endpoint.clone() };
    }
    let service =
        format!("s3.{region}.amazonaws.com{}", if region.starts_with("cn-") { ".cn" } else { "" });
    let (authority, path) = match bucket.contains(|c: char| matches!(c, '.' | '_' | 'A'..='Z')) {
        true => (service, format!("/{bucket}/{key}")),
        false => (format!("{bucket}.{service}"), format!("/{key}")),
    };
    Url { is_tls: true, user: None, authority, path, query }
}

/// A word from an error's XML. Its message is never used, since that may quote the request.
fn element<'a>(body: &'a str, name: &str) -> Option<&'a str> {
    let (text, _) = body.split_once(&format!("<{name}>"))?.1.split_once('<')?;
    Some(text).filter(|text| is_label(text) && text.len() <= 64)
}

impl Origin for BucketObject {
    fn request(&self) -> io::Result<(Url, Headers)> {
        let (region, keys) = (self.region.lock().clone(), self.keys.lock().clone());
        let url = url_of(&self.address, self.endpoint.as_ref(), &region);
        let headers = keys.map(|keys| sign(&url, &region, &keys, SystemTime::now()));
        Ok((url, headers.unwrap_or_default()))
    }

    /// The region is left out, since a bucket's name is unique across them.
    fn id(&self) -> String {
        let store = self.endpoint.as_ref().map_or_else(|| "aws".to_owned(), Url::to_string);
        format!("s3://{}/{} at {store}", self.address.bucket, self.address.key)
    }

    fn recover(&self, refusal: &Refusal<'_>) -> bool {
        let named =
            refusal.headers.get("x-amz-bucket-region").and_then(|value| value.to_str().ok());
        if let (301 | 307 | 400, Some(region)) = (
            refusal.status,
            named.filter(|it| is_label(it)).or_else(|| element(refusal.body, "Region")),
        ) && std::mem::replace(&mut *self.region.lock(), region.to_owned()) != region
        {
            return true;
        }
        // Temporary keys expire, and whoever issued them has then left newer ones. Another thread
        // may have loaded those already, so the request is worth repeating even if they are the same.
        matches!(refusal.status, 400 | 403)
            && load_keys(&self.address).is_ok_and(|keys| {
                let is_temporary = keys.as_ref().is_some_and(|keys| keys.token.is_some());
                std::mem::replace(&mut *self.keys.lock(), keys.clone()) != keys || is_temporary
            })
    }

    fn advice(&self, refusal: &Refusal<'_>) -> Option<String> {
        let code = element(refusal.body, "Code")?;
        let hint = match code {
            "AccessDenied" if self.keys.lock().is_none() => {
                ", and no keys were used; set AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
            }
            "InvalidAccessKeyId" | "SignatureDoesNotMatch" => "; check the keys",
            "RequestTimeTooSkewed" => "; set this machine's clock",
            _ => "",
        };
        Some(format!("its reason is {code}{hint}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bucket_goes_into_the_host_only_where_aws_allows_it() {
        let url = |address, endpoint: Option<&str>| {
            let endpoint = endpoint.map(|text| Url::parse(text).unwrap());
            url_of(&Address::parse(address).unwrap(), endpoint.as_ref(), "eu-west-1").in_full()
        };
        assert_eq!(url("s3://b/a+b c", None), "https://b.s3.eu-west-1.amazonaws.com/a%2Bb%20c");
        assert_eq!(url("s3://b.c/d/e", None), "https://s3.eu-west-1.amazonaws.com/b.c/d/e");
        assert_eq!(
            url("s3://b/k?versionId=1%2B", Some("http://h:9/x/")),
            "http://h:9/x/b/k?versionId=1%2B"
        );
    }
}
