//! NBD URIs, as in `doc/uri.md` of the NetworkBlockDevice project.

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use super::protocol::{DEFAULT_PORT, MAX_STRING};

/// Where an export is, and how patient to be with it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address {
    pub(super) endpoint: Endpoint,
    pub(super) export: String,
    pub(super) tls: Option<TlsAddress>,
    pub(super) limits: Tolerances,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Endpoint {
    Tcp(String, u16),
    /// A path, or a name in the abstract namespace after a zero byte.
    Unix(PathBuf),
}

impl Endpoint {
    /// Lets a relative path be found again after the working directory has changed.
    pub(super) fn anchor(&mut self) {
        if let Self::Unix(path) = self
            && !path.as_os_str().as_bytes().starts_with(b"\0")
            && let Ok(absolute) = std::path::absolute(&path)
            && SocketAddr::from_pathname(&absolute).is_ok()
        {
            *path = absolute;
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct TlsAddress {
    pub(super) certificates: Option<PathBuf>,
    pub(super) hostname: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tolerances {
    /// How long a server that owes replies may be silent.
    pub timeout: Duration,
    /// How long a request waits for a server that is away.
    pub reconnect: Duration,
    /// How many bytes of unflushed writes are kept, to be written again.
    pub replay: usize,
}

impl Default for Tolerances {
    fn default() -> Self {
        Self {
            timeout: Duration::from_secs(30),
            reconnect: Duration::from_secs(60),
            replay: 16 << 20,
        }
    }
}

impl Address {
    /// The error says what is wrong.
    pub fn parse(uri: &str) -> Result<Self, String> {
        let (scheme, rest) = uri.split_once("://").ok_or("`://` must follow the scheme")?;
        let (is_tls, is_unix) = match scheme.to_ascii_lowercase().as_str() {
            "nbd" => (false, false),
            "nbds" => (true, false),
            "nbd+unix" => (false, true),
            "nbds+unix" => (true, true),
            _ => return Err("the scheme must be nbd, nbds, nbd+unix or nbds+unix".to_owned()),
        };
        if rest.contains('#') {
            return Err("a `#` must be written as %23".to_owned());
        }
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (authority, export) = rest.split_once('/').unwrap_or((rest, ""));
        let (host, port) = parse_authority(authority)?;
        let query = Query::parse(query, is_tls)?;

        let endpoint = match (is_unix, query.socket) {
            (true, Some(socket)) => Endpoint::Unix(socket),
            (true, None) => return Err("it needs ?socket=PATH".to_owned()),
            (false, None) => Endpoint::Tcp(host.clone(), port),
            (false, Some(_)) => return Err("socket= needs nbd+unix:// or nbds+unix://".to_owned()),
        };
        let export = decode_text(export)?;
        if export.len() > MAX_STRING || export.contains('\0') {
            return Err(format!(
                "an export's name has at most {MAX_STRING} bytes, none of them zero"
            ));
        }
        let hostname = query.hostname.unwrap_or(host);
        let tls = is_tls.then_some(TlsAddress { certificates: query.certificates, hostname });
        Ok(Self { endpoint, export, tls, limits: query.limits })
    }
}

fn parse_authority(authority: &str) -> Result<(String, u16), String> {
    // A user's name matters only to pre-shared keys.
    let authority = authority.rsplit_once('@').map_or(authority, |(_, rest)| rest);
    let (host, port) = match authority.strip_prefix('[') {
        Some(rest) => rest.split_once(']').ok_or("`]` must close an IPv6 address")?,
        None => authority.split_at(authority.find(':').unwrap_or(authority.len())),
    };
    let port = match port {
        "" | ":" => DEFAULT_PORT,
        _ => (port.strip_prefix(':').and_then(|digits| digits.parse().ok()))
            .filter(|&port| port != 0)
            .ok_or("the port must be from 1 to 65535, and an IPv6 address must be in [ ]")?,
    };
    Ok((if host.is_empty() { "localhost".to_owned() } else { decode_text(host)? }, port))
}

#[derive(Default)]
struct Query {
    socket: Option<PathBuf>,
    certificates: Option<PathBuf>,
    hostname: Option<String>,
    limits: Tolerances,
}

impl Query {
    fn parse(text: &str, is_tls: bool) -> Result<Self, String> {
        let mut query = Self::default();
        for pair in text.split(['&', ';']).filter(|pair| !pair.is_empty()) {
            let (key, value) = pair.split_once('=').unwrap_or((pair, ""));
            if key.starts_with("tls-") && !is_tls {
                return Err(format!("{key} needs nbds:// or nbds+unix://"));
            }
            if value.is_empty() {
                return Err(format!("{key} needs a value"));
            }
            query.set(key, value)?;
        }
        Ok(query)
    }

    fn set(&mut self, key: &str, value: &str) -> Result<(), String> {
        let path = || decode(value).map(|bytes| Some(OsString::from_vec(bytes).into()));
        let number = |least: f64, most: f64| {
            let number = value.parse().ok().filter(|number| (least..=most).contains(number));
            number.ok_or(format!("{key} must be a number from {least} to {most}"))
        };
        match (key, value) {
            ("socket", _) => self.socket = path()?,
            ("tls-certificates", _) => self.certificates = path()?,
            ("tls-hostname", _) => self.hostname = Some(decode_text(value)?),
            ("tls-type", "x509") | ("tls-verify-peer", "1" | "true") => {}
            ("tls-type" | "tls-psk-file" | "tls-verify-peer", _) => {
                return Err(format!(
                    "{key}={value} is not supported: the server is always verified, by the X.509 \
                     certificates in tls-certificates=FOLDER"
                ));
            }
            ("x-timeout", _) => self.limits.timeout = Duration::from_secs_f64(number(0.1, 1e6)?),
            ("x-reconnect", _) => {
                self.limits.reconnect = Duration::from_secs_f64(number(0.0, 1e9)?)
            }
            ("x-replay-mib", _) => {
                self.limits.replay = (number(1.0, 2048.0)? * 1_048_576.0) as usize
            }
            _ => {
                return Err(format!(
                    "{key} is not one of socket, tls-certificates, tls-hostname, x-timeout, \
                     x-reconnect and x-replay-mib"
                ));
            }
        }
        Ok(())
    }
}

fn decode(text: &str) -> Result<Vec<u8>, String> {
    let mut input = text.bytes();
    let mut output = Vec::with_capacity(text.len());
    while let Some(byte) = input.next() {
        if byte != b'%' {
            output.push(byte);
            continue;
        }
        let mut digit = || input.next().and_then(|digit| char::from(digit).to_digit(16));
        let (high, low) = digit().zip(digit()).ok_or("a `%` must be written as %25")?;
        output.push((high * 16 + low) as u8);
    }
    Ok(output)
}

fn decode_text(text: &str) -> Result<String, String> {
    String::from_utf8(decode(text)?).map_err(|_| format!("{text} is not UTF-8"))
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::scheme::Scheme;

    #[test]
    fn the_export_is_the_path_without_its_first_slash() {
        for (uri, export) in [
            ("nbd://host", ""),
            ("nbd://host/", ""),
            ("nbd://host//vm/a", "/vm/a"),
            ("NBD://host/two%20words%3f", "two words?"),
            ("nbd+unix:///root?socket=s", "root"),
        ] {
            assert_eq!(Address::parse(uri).unwrap().export, export, "{uri}");
        }
    }

    #[test]
    fn hosts_ports_and_sockets_are_found() {
        for (uri, endpoint) in [
            ("nbd:///", Endpoint::Tcp("localhost".into(), 10809)),
            ("nbds://user@host:99/x", Endpoint::Tcp("host".into(), 99)),
            ("nbd://[::1]:99", Endpoint::Tcp("::1".into(), 99)),
            ("nbd+unix://?socket=/run/a%26b", Endpoint::Unix("/run/a&b".into())),
            ("nbd+unix:///?x-timeout=5&socket=%00name", Endpoint::Unix("\0name".into())),
        ] {
            assert_eq!(Address::parse(uri).unwrap().endpoint, endpoint, "{uri}");
        }
    }

    #[test]
    fn a_malformed_address_is_explained() {
        for (uri, hint) in [
            ("nbd:host:10809", "://"),
            ("nbd+vsock://2", "scheme"),
            ("nbd://host:70000", "port"),
            ("nbd://::1/", "[ ]"),
            ("nbd://host/100%", "%25"),
            ("nbd://host/%ff", "UTF-8"),
            ("nbd+unix:///", "?socket="),
            ("nbd://host?socket=s", "nbd+unix"),
            ("nbd://host?tls-certificates=c", "nbds"),
            ("nbds://host?tls-verify-peer=0", "always verified"),
            ("nbd://host?x-timeout=nan", "number"),
            ("nbd://host?timeout=1", "x-timeout"),
        ] {
            assert!(Scheme::of(Path::new(uri)).is_some());
            let error = Address::parse(uri).unwrap_err();
            assert!(error.contains(hint), "{uri}: {error}");
        }
    }

    #[test]
    fn a_file_with_a_similar_name_is_no_address() {
        for name in ["nbd.img", "./nbd://x", "nbd+old/a:b", "/dev/nbd0"] {
            assert_eq!(Scheme::of(Path::new(name)), None, "{name}");
        }
    }
}
