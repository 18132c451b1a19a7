//! Sends one request, on a connection that is kept alive, perhaps through a proxy.

use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use std::{env, fs};

use ureq::http::{Method, Request, Response};
use ureq::tls::{Certificate, PemItem, RootCerts, TlsConfig, parse_pem};
use ureq::{Agent, Body, Error, Proxy};

use super::url::Url;

/// The most requests that one object has in flight.
pub(super) const CONNECTIONS: usize = 16;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a server that owes an answer may be silent.
const SILENCE: Duration = Duration::from_secs(20);

pub(crate) type Headers = Vec<(&'static str, String)>;

/// An error of the kind [`ErrorKind::InvalidInput`] is one that trying again cannot cure.
pub(crate) struct Client {
    /// A file of certificates to trust in place of the system's.
    authorities: Option<PathBuf>,
    may_use_proxy: bool,
    /// One for each combination of TLS and proxy, made when it is first needed.
    agents: [OnceLock<Result<Agent, String>>; 4],
}

fn lasting(message: impl Into<String>) -> io::Error {
    io::Error::new(ErrorKind::InvalidInput, message.into())
}

impl Client {
    pub(crate) fn new(authorities: Option<PathBuf>) -> Self {
        Self { authorities, may_use_proxy: true, agents: Default::default() }
    }

    pub(crate) fn without_proxy() -> Self {
        Self { may_use_proxy: false, ..Self::new(None) }
    }

    pub(crate) fn send(
        &self,
        method: Method,
        url: &Url,
        headers: &Headers,
    ) -> io::Result<Response<Body>> {
        let proxy = proxy_for(url, |name| env::var(name).ok()).filter(|_| self.may_use_proxy);
        let agent = self.agents[usize::from(url.is_tls) * 2 + usize::from(proxy.is_some())]
            .get_or_init(|| self.agent(url.is_tls, proxy.as_deref()));
        let request = Request::builder().method(method).uri(url.in_full());
        let request =
            headers.iter().fold(request, |request, (name, value)| request.header(*name, value));
        let outcome =
            agent.as_ref().map_err(lasting)?.run(request.body(()).map_err(|_| unsendable())?);
        outcome.map_err(|error| explain(error, proxy.is_some()))
    }

    fn agent(&self, is_tls: bool, proxy: Option<&str>) -> Result<Agent, String> {
        // The value is not quoted, since it may hold a password.
        let wrong = || "the proxy in the environment is no http:// or https:// URL".to_owned();
        let proxy = proxy.map(|text| match text.split_once("://") {
            Some((scheme, _)) if !scheme.to_ascii_lowercase().starts_with("http") => Err(wrong()),
            _ => Proxy::new(text).map_err(|_| wrong()),
        });
        let proxy = proxy.transpose()?;
        let needs_roots =
            is_tls || proxy.as_ref().is_some_and(|it| it.uri().scheme_str() == Some("https"));
        let roots = if needs_roots { self.roots()? } else { Vec::new() };
        #[allow(deprecated, reason = "ring builds with just a C compiler")]
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::ring::default_provider()))
            .root_certs(RootCerts::from(roots));
        let config = Agent::config_builder()
            .tls_config(tls.build())
            .proxy(proxy)
            .http_status_as_error(false)
            .max_redirects(0)
            .user_agent(concat!("bufcache/", env!("CARGO_PKG_VERSION")))
            .accept_encoding("identity")
            .output_buffer_size(32 << 10)
            .max_idle_connections(2 * CONNECTIONS)
            .max_idle_connections_per_host(CONNECTIONS)
            .max_idle_age(Duration::from_secs(60))
            .timeout_connect(Some(CONNECT_TIMEOUT))
            .timeout_per_read(Some(SILENCE))
            .timeout_per_write(Some(SILENCE));
        Ok(config.build().new_agent())
    }

    fn roots(&self) -> Result<Vec<Certificate<'static>>, String> {
        let Some(path) = &self.authorities else {
            let found = rustls_native_certs::load_native_certs().certs;
            if found.is_empty() {
                return Err("this system trusts no certificate; install ca-certificates, or set \
                            SSL_CERT_FILE"
                    .to_owned());
            }
            return Ok(found.iter().map(|der| Certificate::from_der(der).to_owned()).collect());
        };
        let text =
            fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
        let certificates = parse_pem(&text).filter_map(|item| match item {
            Ok(PemItem::Certificate(certificate)) => Some(certificate),
            _ => None,
        });
        Ok(certificates.collect())
    }
}

fn unsendable() -> io::Error {
    lasting("the URL or a key holds characters that cannot be sent")
}

fn explain(error: Error, has_proxy: bool) -> io::Error {
    let peer = if has_proxy { "the proxy" } else { "the server" };
    let tls = |error: &dyn std::fmt::Display| {
        lasting(format!("TLS failed: {error}; SSL_CERT_FILE can name a private authority"))
    };
    match error {
        Error::Io(error) => match error.get_ref().and_then(|it| it.downcast_ref::<rustls::Error>())
        {
            Some(error) => tls(error),
            None => {
                io::Error::new(ErrorKind::NotConnected, format!("cannot reach {peer}: {error}"))
            }
        },
        Error::Rustls(error) => tls(&error),
        Error::Timeout(_) => io::Error::new(ErrorKind::TimedOut, format!("{peer} does not answer")),
        // These would quote the URL.
        Error::BadUri(_) | Error::Http(_) => unsendable(),
        error => io::Error::new(ErrorKind::NotConnected, format!("cannot talk to {peer}: {error}")),
    }
}

/// The proxy for `url`, from the variables that curl reads.
fn proxy_for(url: &Url, variable: impl Fn(&str) -> Option<String>) -> Option<String> {
    let either_case = |name: &str| {
        let values = [variable(name), variable(&name.to_ascii_uppercase())];
        values.into_iter().flatten().find(|value| !value.trim().is_empty())
    };
    let host = url.host();
    let is_excepted = |entry: &str| {
        let domain = entry.trim().trim_start_matches(['*', '.']).to_ascii_lowercase();
        entry.trim() == "*"
            || domain == url.authority
            || host.strip_suffix(&domain).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
    };
    if either_case("no_proxy").is_some_and(|list| list.split(',').any(is_excepted)) {
        return None;
    }
    either_case(if url.is_tls { "https_proxy" } else { "http_proxy" })
        .or_else(|| either_case("all_proxy"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_scheme_has_its_proxy_and_excepted_domains_have_none() {
        let variable = |name: &str| match name {
            "HTTPS_PROXY" => Some("secure".to_owned()),
            "all_proxy" => Some("any".to_owned()),
            "no_proxy" => Some(" .Inner.test,::1,".to_owned()),
            _ => None,
        };
        let proxy = |url| proxy_for(&Url::parse(url).unwrap(), variable);
        assert_eq!(proxy("https://winner.test/").as_deref(), Some("secure"));
        assert_eq!(proxy("http://outer.test/").as_deref(), Some("any"));
        for url in ["https://inner.test:8/", "http://a.inner.test/", "http://[::1]:8/"] {
            assert_eq!(proxy(url), None, "{url}");
        }
    }
}
