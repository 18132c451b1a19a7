//! `s3://BUCKET/KEY[?PARAMETER=VALUE&...]`. The key is taken as it is written, as AWS's tools do.

use percent_encoding::percent_decode_str;

/// Where the keys that sign requests come from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum KeySource {
    /// The environment, and then the profile files.
    #[default]
    Usual,
    /// The metadata service of the EC2 instance that this runs on.
    Instance,
    None,
}

/// An object's name, and the settings that came with it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Address {
    pub(super) bucket: String,
    pub(super) key: String,
    pub(super) version: Option<String>,
    pub(super) endpoint: Option<String>,
    pub(super) region: Option<String>,
    pub(super) profile: Option<String>,
    pub(super) keys: KeySource,
}

/// Whether `text` can be part of a host's name, and so cannot lead a request elsewhere.
pub(super) fn is_label(text: &str) -> bool {
    !text.is_empty()
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
}

impl Address {
    /// The error says what is wrong.
    pub fn parse(text: &str) -> Result<Self, String> {
        let (_, rest) = text.split_once("://").ok_or("`://` must follow the scheme")?;
        let (place, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (bucket, key) =
            place.split_once('/').filter(|(_, key)| !key.is_empty()).ok_or("it has no key")?;
        if !is_label(bucket) {
            return Err("a bucket's name has only letters, digits, dots and hyphens".to_owned());
        }
        let mut address =
            Self { bucket: bucket.to_owned(), key: key.to_owned(), ..Self::default() };
        for parameter in query.split('&').filter(|parameter| !parameter.is_empty()) {
            let (name, value) = parameter.split_once('=').unwrap_or((parameter, ""));
            let value = percent_decode_str(value).decode_utf8_lossy().into_owned();
            match (&*name.to_ascii_lowercase(), &*value) {
                ("versionid", _) => address.version = Some(value),
                ("endpoint", _) => address.endpoint = Some(value),
                ("region", _) => address.region = Some(value),
                ("profile", _) => address.profile = Some(value),
                ("credentials", "instance") => address.keys = KeySource::Instance,
                ("credentials", "none") => address.keys = KeySource::None,
                ("credentials", _) => return Err("credentials must be instance or none".to_owned()),
                _ => {
                    let known = "endpoint, region, profile, credentials and versionId";
                    return Err(format!("its parameters can only be {known}"));
                }
            }
        }
        Ok(address)
    }
}
