//! `http://` and `https://` URLs, as in RFC 3986.

use std::fmt::{self, Write};

/// Its `Display` leaves out the password and the query, which may be secret.
#[derive(Clone, PartialEq, Eq)]
pub struct Url {
    pub(crate) is_tls: bool,
    /// `USER:PASSWORD`, still encoded.
    pub(crate) user: Option<String>,
    /// The host, and the port unless that is the scheme's usual one.
    pub(crate) authority: String,
    pub(crate) path: String,
    pub(crate) query: Option<String>,
}

/// Percent-encodes all but letters, digits, `-._~` and the characters in `kept`.
pub(crate) fn encode(text: &str, kept: &str) -> String {
    let mut encoded = String::new();
    for byte in text.bytes() {
        if byte.is_ascii_alphanumeric()
            || b"-._~".contains(&byte)
            || kept.as_bytes().contains(&byte)
        {
            encoded.push(byte.into());
        } else {
            let _ = write!(encoded, "%{byte:02X}");
        }
    }
    encoded
}

/// Encodes what cannot be sent as it is, such as a space, and leaves the rest alone.
fn make_sendable(text: &str) -> String {
    encode(text, "%/?:@!$&'()*+,;=[]")
}

impl Url {
    /// The error says what is wrong.
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let (scheme, rest) = text.split_once("://").ok_or("`://` must follow the scheme")?;
        let (is_tls, usual_port) = match scheme.to_ascii_lowercase().as_str() {
            "http" => (false, 80),
            "https" => (true, 443),
            _ => return Err("the scheme must be http or https"),
        };
        let (authority, target) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
        let (user, place) = match authority.rsplit_once('@') {
            Some((user, place)) => (Some(user.to_owned()), place),
            None => (None, authority),
        };
        let (host, port) = match place.rsplit_once(':').filter(|_| !place.ends_with(']')) {
            Some((host, "")) => (host, usual_port),
            Some((host, port)) => (host, port.parse::<u16>().map_err(|_| "its port is wrong")?),
            None => (place, usual_port),
        };
        let is_name = |byte: u8| byte.is_ascii_alphanumeric() || b"-._".contains(&byte);
        let is_host = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
            Some(address) => address.parse::<std::net::Ipv6Addr>().is_ok(),
            None => !host.is_empty() && host.bytes().all(is_name),
        };
        if !is_host {
            return Err("it needs a host's name or address, in ASCII");
        }
        let host = host.to_ascii_lowercase();
        let authority = if port == usual_port { host } else { format!("{host}:{port}") };
        Ok(Self { is_tls, user, authority, path: "/".to_owned(), query: None }.with_target(target))
    }

    /// Applies a path and a query, either of which may be absent.
    fn with_target(mut self, target: &str) -> Self {
        let target = target.split('#').next().unwrap_or_default();
        let (path, query) = match target.split_once('?') {
            Some((path, query)) => (path, Some(make_sendable(query))),
            None => (target, None),
        };
        if path.is_empty() {
            self.query = query.or(self.query);
            return self;
        }
        self.query = query;
        if path.starts_with('/') {
            self.path = make_sendable(path);
            return self;
        }
        let mut segments: Vec<_> = self.path.split('/').skip(1).collect();
        segments.pop();
        for segment in path.split('/') {
            match segment {
                "." => {}
                ".." => drop(segments.pop()),
                _ => segments.push(segment),
            }
        }
        self.path = make_sendable(&format!("/{}", segments.join("/")));
        self
    }

    /// Where a `Location` header that this URL answered with leads.
    pub fn join(&self, location: &str) -> Result<Self, &'static str> {
        if location.starts_with("//") {
            Self::parse(&format!("{}:{location}", self.scheme()))
        } else if location.split(['/', '?', '#']).next().is_some_and(|first| first.contains(':')) {
            Self::parse(location)
        } else {
            Ok(self.clone().with_target(location))
        }
    }

    fn scheme(&self) -> &'static str {
        if self.is_tls { "https" } else { "http" }
    }

    pub(super) fn host(&self) -> &str {
        let host = self.authority.rsplit_once(':').filter(|_| !self.authority.ends_with(']'));
        host.map_or(&*self.authority, |(host, _)| host).trim_matches(['[', ']'])
    }

    pub(super) fn is_same_server(&self, other: &Self) -> bool {
        (self.is_tls, &self.authority) == (other.is_tls, &other.authority)
    }

    /// With the query, and so only for the server's eyes.
    pub fn in_full(&self) -> String {
        self.query.as_ref().map_or_else(|| self.to_string(), |query| format!("{self}?{query}"))
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}://{}{}", self.scheme(), self.authority, self.path)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_location_is_resolved_against_the_url_that_sent_it() {
        let base = Url::parse("HTTPS://me:pw@Host:443/a/b/my disk?sig=1#top").unwrap();
        assert_eq!(base.to_string(), "https://host/a/b/my%20disk");
        for (location, expected) in [
            ("c?x=/y:z", "https://host/a/b/c?x=/y:z"),
            ("../../../c", "https://host/c"),
            ("/c%2Fd", "https://host/c%2Fd"),
            ("?sig=2", "https://host/a/b/my%20disk?sig=2"),
            ("//[::1]:8/c", "https://[::1]:8/c"),
            ("http://other", "http://other/"),
        ] {
            assert_eq!(base.join(location).unwrap().in_full(), expected);
        }
        for location in ["file:///etc/passwd", "http://", "http://a b/", "http://a:99999/"] {
            assert!(base.join(location).is_err(), "{location}");
        }
    }
}
