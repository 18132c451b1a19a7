//! The region, the endpoint and the keys: from the address, the environment or a profile, in that
//! order.

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::{env, fs};

use super::address::{Address, KeySource, is_label};
use super::instance;
use super::profile::section;
use super::signature::Keys;
use crate::http::Url;

/// Settings by which a profile gets its keys from another program or service.
const INDIRECT: [&str; 4] = ["role_arn", "sso_session", "sso_start_url", "credential_process"];

pub(super) struct Settings {
    pub(super) region: String,
    /// `None` for AWS itself.
    pub(super) endpoint: Option<Url>,
    pub(super) authorities: Option<PathBuf>,
}

fn variable(name: &str) -> Option<String> {
    env::var(name).ok().map(|value| value.trim().to_owned()).filter(|value| !value.is_empty())
}

fn wrong(message: String) -> io::Error {
    io::Error::new(ErrorKind::InvalidInput, message)
}

/// The chosen profile, from both of its files.
fn load_profile(address: &Address) -> io::Result<HashMap<String, String>> {
    let chosen = address.profile.clone().or_else(|| variable("AWS_PROFILE"));
    let name = chosen.as_deref().unwrap_or("default");
    let read = |variable_name, file| {
        let usual = || Some(env::home_dir()?.join(".aws").join(file));
        let Some(path) = variable(variable_name).map(PathBuf::from).or_else(usual) else {
            return Ok(Vec::new());
        };
        match fs::read(&path) {
            Err(error)
                if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) =>
            {
                Ok(Vec::new())
            }
            result => {
                result.map_err(|error| wrong(format!("cannot read {}: {error}", path.display())))
            }
        }
    };
    let config = read("AWS_CONFIG_FILE", "config")?;
    let sections = [
        section(&config, name).filter(|_| name == "default"),
        section(&config, &format!("profile {name}")),
        section(&read("AWS_SHARED_CREDENTIALS_FILE", "credentials")?, name),
    ];
    if name != "default" && sections.iter().all(Option::is_none) {
        return Err(wrong(format!("there is no AWS profile named {name}")));
    }
    Ok(sections.into_iter().flatten().flatten().filter(|(_, value)| !value.is_empty()).collect())
}

impl Settings {
    pub(super) fn load(address: &Address) -> io::Result<Self> {
        let profile = load_profile(address)?;
        let choose = |given: Option<&String>, variables: &[&str], setting: &str| {
            let from_environment = || variables.iter().find_map(|name| variable(name));
            given.cloned().or_else(from_environment).or_else(|| profile.get(setting).cloned())
        };
        let region =
            choose(address.region.as_ref(), &["AWS_REGION", "AWS_DEFAULT_REGION"], "region")
                .unwrap_or_else(|| "us-east-1".to_owned());
        if !is_label(&region) {
            return Err(wrong(format!("{region:?} is not the name of a region")));
        }
        let variables = ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"];
        let endpoint = choose(address.endpoint.as_ref(), &variables, "endpoint_url").map(|text| {
            Url::parse(&text)
                .map_err(|why| wrong(format!("the endpoint is not a valid URL: {why}")))
        });
        let authorities = choose(None, &["AWS_CA_BUNDLE"], "ca_bundle").map(PathBuf::from);
        Ok(Self { region, endpoint: endpoint.transpose()?, authorities })
    }
}

/// The keys as they are now, or `None` if requests are to go unsigned.
pub(super) fn load_keys(address: &Address) -> io::Result<Option<Keys>> {
    match address.keys {
        KeySource::None => return Ok(None),
        KeySource::Instance => {
            return instance::keys(variable("AWS_EC2_METADATA_SERVICE_ENDPOINT")).map(Some);
        }
        KeySource::Usual => {}
    }
    if address.profile.is_none()
        && let Some(keys) = keys_from(|name| variable(&name.to_ascii_uppercase()))?
    {
        return Ok(Some(keys));
    }
    let profile = load_profile(address)?;
    let keys = keys_from(|name| profile.get(name).cloned())?;
    match INDIRECT.iter().find(|setting| profile.contains_key(**setting)) {
        Some(&setting) if keys.is_none() || setting == "role_arn" => Err(wrong(format!(
            "the AWS profile uses {setting}, which bufcache does not support; put its keys in the \
             environment with `aws configure export-credentials --format env`"
        ))),
        _ => Ok(keys),
    }
}

fn keys_from(lookup: impl Fn(&str) -> Option<String>) -> io::Result<Option<Keys>> {
    match (lookup("aws_access_key_id"), lookup("aws_secret_access_key")) {
        (Some(id), Some(secret)) => {
            Ok(Some(Keys { id, secret, token: lookup("aws_session_token") }))
        }
        (None, None) => Ok(None),
        _ => Err(wrong(
            "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY must be set together".to_owned(),
        )),
    }
}
