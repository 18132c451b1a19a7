//! TLS settings from a folder of certificates, laid out as for qemu, nbdkit and libnbd.
//!
//! The folder holds `ca-cert.pem`, perhaps `ca-crl.pem`, and either `server-cert.pem` with
//! `server-key.pem` or, optionally, `client-cert.pem` with `client-key.pem`.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use rustls::client::WebPkiServerVerifier;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{ClientConfig, RootCertStore, ServerConfig};

use crate::error::printable;

const AUTHORITY: &str = "ca-cert.pem";
const REVOCATIONS: &str = "ca-crl.pem";

/// A server's settings. With `verify_clients`, a client needs a certificate from the folder's
/// authority. An error names the file at fault.
pub fn server_config(folder: &Path, verify_clients: bool) -> io::Result<Arc<ServerConfig>> {
    let folder = Folder(folder);
    let (chain, key) = folder.identity("server")?;
    let builder = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(io::Error::other)?;
    let builder = if verify_clients {
        let verifier = WebPkiClientVerifier::builder_with_provider(folder.roots()?, provider())
            .with_crls(folder.revocations()?)
            .allow_unknown_revocation_status()
            .build();
        builder.with_client_cert_verifier(verifier.map_err(|e| folder.fault(REVOCATIONS, e))?)
    } else {
        builder.with_no_client_auth()
    };
    let config = builder.with_single_cert(chain, key);
    config.map(Arc::new).map_err(|error| folder.mismatch("server", &error))
}

/// A client's settings. It trusts only the folder's authority.
pub fn client_config(folder: &Path) -> io::Result<Arc<ClientConfig>> {
    let folder = Folder(folder);
    let verifier = WebPkiServerVerifier::builder_with_provider(folder.roots()?, provider())
        .with_crls(folder.revocations()?)
        .allow_unknown_revocation_status()
        .build();
    let builder = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(io::Error::other)?
        .with_webpki_verifier(verifier.map_err(|error| folder.fault(REVOCATIONS, error))?);
    if !folder.has("client-cert.pem") && !folder.has("client-key.pem") {
        return Ok(Arc::new(builder.with_no_client_auth()));
    }
    let (chain, key) = folder.identity("client")?;
    let config = builder.with_client_auth_cert(chain, key);
    config.map(Arc::new).map_err(|error| folder.mismatch("client", &error))
}

/// The first of the folders in which libnbd and qemu look that holds an authority.
pub fn default_folder() -> Option<PathBuf> {
    let own = std::env::home_dir().into_iter().flat_map(|home| {
        [".pki/libnbd", ".config/pki/libnbd", ".pki/qemu"].map(|folder| home.join(folder))
    });
    let mut folders = own.chain(["/etc/pki/libnbd", "/etc/pki/qemu"].map(PathBuf::from));
    folders.find(|folder| Folder(folder).has(AUTHORITY))
}

#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange, but builds with just a C compiler"
)]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

struct Folder<'a>(&'a Path);

impl Folder<'_> {
    fn has(&self, name: &str) -> bool {
        self.0.join(name).exists()
    }

    fn roots(&self) -> io::Result<Arc<RootCertStore>> {
        let mut roots = RootCertStore::empty();
        for certificate in self.load(AUTHORITY, "certificate")? {
            roots.add(certificate).map_err(|error| self.fault(AUTHORITY, error))?;
        }
        Ok(Arc::new(roots))
    }

    fn revocations(&self) -> io::Result<Vec<CertificateRevocationListDer<'static>>> {
        if self.has(REVOCATIONS) {
            self.load(REVOCATIONS, "revocation list")
        } else {
            Ok(Vec::new())
        }
    }

    fn identity(
        &self,
        role: &str,
    ) -> io::Result<(Vec<CertificateDer<'static>>, PrivateKeyDer<'static>)> {
        let chain = self.load(&format!("{role}-cert.pem"), "certificate")?;
        let mut keys = self.load(&format!("{role}-key.pem"), "unencrypted private key")?;
        Ok((chain, keys.swap_remove(0)))
    }

    /// The objects of one type in a file, of which there is at least one.
    fn load<T: PemObject>(&self, name: &str, what: &str) -> io::Result<Vec<T>> {
        let text = fs::read(self.0.join(name)).map_err(|error| self.fault(name, error))?;
        let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&text);
        match T::pem_slice_iter(text).collect::<Result<Vec<T>, _>>() {
            Ok(objects) if !objects.is_empty() => Ok(objects),
            Ok(_) => Err(self.fault(name, format!("it holds no {what} in PEM form"))),
            Err(error) => Err(self.fault(name, error)),
        }
    }

    fn mismatch(&self, role: &str, error: &rustls::Error) -> io::Error {
        let why = format!("it does not work with {role}-key.pem: {error}");
        self.fault(&format!("{role}-cert.pem"), why)
    }

    fn fault(&self, name: &str, why: impl Display) -> io::Error {
        let message = format!("cannot use {}: {why}", self.0.join(name).display());
        io::Error::new(io::ErrorKind::InvalidInput, printable(&message))
    }
}
