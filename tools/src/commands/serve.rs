//! `bufcache serve`: an NBD server in front of a cache.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Context;
use bufcache::Cache;
use bufcache::blockdev::nbd::protocol::MAX_STRING;
use bufcache::blockdev::nbd::tls;
use tempfile::TempDir;
use tokio_rustls::TlsAcceptor;

use crate::operate::control;
use crate::operate::options::OperatingOptions;
use crate::serve::lifecycle::daemon::{self, Daemon};
use crate::serve::lifecycle::heap;
use crate::serve::lifecycle::shutdown::{self, Signals};
use crate::serve::nbd::captive::Captive;
use crate::serve::nbd::listener::{Endpoint, Listener, Location, TcpAddress};
use crate::serve::nbd::{Config, Listing, Server};
use crate::support::disk::{CacheOptions, parse_seconds};
use crate::support::message::{UsageError, note};
use crate::support::output;

/// Serve an image over NBD, through the cache
///
/// Prints the URI and stays in the foreground. SIGTERM or Ctrl-C finishes the requests in flight,
/// writes every change to the image and exits. Sockets passed by systemd or libnbd are used too.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  bufcache serve disk.img --socket /run/disk.sock --cache-size 2G
  bufcache serve disk.img --run 'nbdinfo \"$uri\"'
  nbdcopy -- [ bufcache serve disk.img ] copy.img")]
pub(crate) struct Args {
    /// A raw or qcow2 image, a block device, or an https://, s3://, nbd:// or rbd: address
    image: PathBuf,

    /// Listen on this Unix socket, which only you can use
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,

    /// Listen on TCP at HOST:PORT; the defaults are 127.0.0.1 and 10809, and port 0 picks one
    #[arg(long, value_name = "ADDR")]
    listen: Option<TcpAddress>,

    /// Serve while this shell command runs, with the address in $uri, and exit with its status
    #[arg(long, value_name = "COMMAND")]
    run: Option<OsString>,

    /// The name to list the export under; the empty name always selects it too
    #[arg(long, value_name = "NAME", value_parser = parse_string)]
    export_name: Option<String>,

    /// A description of the export, for clients to show
    #[arg(long, value_name = "TEXT", value_parser = parse_string)]
    description: Option<String>,

    /// Turn away clients beyond this many
    #[arg(long, value_name = "N", default_value_t = 1024)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..))]
    max_connections: u16,

    /// Drop a client that has not chosen the export after this long
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = parse_timeout)]
    handshake_timeout: Duration,

    /// Write every request to FILE, as a log that `sim`, `replay` and fio read
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,

    #[command(flatten)]
    security: Security,

    #[command(flatten)]
    cache: CacheOptions,

    #[command(flatten)]
    operating: OperatingOptions,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Security")]
struct Security {
    /// Require TLS, with server-cert.pem and server-key.pem from this folder
    #[arg(long, value_name = "DIR")]
    tls_certificates: Option<PathBuf>,

    /// Admit only clients with a certificate signed by the folder's ca-cert.pem
    #[arg(long, requires = "tls_certificates")]
    tls_verify_peer: bool,

    /// Listen beyond loopback although clients are not verified
    #[arg(long)]
    insecure: bool,
}

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    heap::share_between_threads();
    let (endpoints, _private_folder) = args.endpoints()?;
    daemon::check_descriptors()?;
    let tls = args.security.tls()?;
    let cache = args.cache.open(&args.image)?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(serve(&args, endpoints, tls, cache))
}

async fn serve(
    args: &Args,
    endpoints: Vec<Endpoint>,
    tls: Option<TlsAcceptor>,
    cache: Cache,
) -> anyhow::Result<ExitCode> {
    let mut signals = Signals::catch().context("cannot catch signals")?;
    let listeners = endpoints.into_iter().map(Endpoint::listen).collect::<Result<Vec<_>, _>>()?;
    let mut daemon = Daemon::start(&args.operating, &cache, &args.image, args.record.as_deref())?;
    let (name, description) = (args.export_name().to_owned(), args.description.clone());
    let config = Config {
        listing: Listing { export: daemon.export.clone(), name, description },
        tls,
        max_connections: args.max_connections.into(),
        handshake_timeout: args.handshake_timeout,
    };
    let server = Server::new(config).context("cannot start the server's threads")?;
    let mut aliases = Vec::new();
    for listener in &listeners {
        if let Location::Unix(path) = &listener.location {
            aliases.extend(control::listen_for_socket(path, &daemon.subject)?);
        }
    }
    let mut captive = args.announce(&listeners)?;

    tokio::select! {
        never = server.accept(listeners) => match never {},
        () = signals.next() => captive.iter().for_each(Captive::terminate),
        () = Captive::ended(captive.as_mut()) => {}
    }

    drop(aliases);
    let drained = shutdown::drain(server.stop(), cache, &mut signals).await;
    drained.and(daemon.finish())?;
    Ok(match captive {
        Some(captive) => captive.exit_code().await,
        None => ExitCode::SUCCESS,
    })
}

impl Security {
    fn tls(&self) -> anyhow::Result<Option<TlsAcceptor>> {
        let Some(folder) = &self.tls_certificates else { return Ok(None) };
        Ok(Some(tls::server_config(folder, self.tls_verify_peer)?.into()))
    }
}

impl Args {
    fn export_name(&self) -> &str {
        self.export_name.as_deref().unwrap_or_default()
    }

    /// Where to listen, and the folder of the socket if that is ours to choose.
    fn endpoints(&self) -> anyhow::Result<(Vec<Endpoint>, Option<TempDir>)> {
        let mut endpoints = Endpoint::inherited()?;
        endpoints.extend(self.socket.clone().map(Endpoint::Unix));
        endpoints.extend(self.listen.as_ref().map(Endpoint::resolve).transpose()?);

        let may_be_public = self.security.tls_verify_peer || self.security.insecure;
        if !may_be_public && !endpoints.iter().all(Endpoint::is_local) {
            let message = "anyone who can reach an address beyond loopback could use the disk; \
                           verify clients with --tls-certificates DIR --tls-verify-peer, or pass \
                           --insecure";
            return Err(UsageError(message.to_owned()).into());
        }
        if !endpoints.is_empty() {
            return Ok((endpoints, None));
        }
        if self.run.is_none() {
            let message = "say where to serve: --socket PATH, --listen ADDR or --run COMMAND";
            return Err(UsageError(message.to_owned()).into());
        }
        let folder = TempDir::with_prefix("bufcache-").context("cannot make a private socket")?;
        Ok((vec![Endpoint::Unix(folder.path().join("nbd"))], Some(folder)))
    }

    /// Tells the user, and the command of `--run`, where the server is.
    fn announce(&self, listeners: &[Listener]) -> anyhow::Result<Option<Captive>> {
        let certificates = self.security.tls_certificates.as_ref().map(std::path::absolute);
        let certificates = certificates.transpose()?;
        let uri = |to: &Listener| to.location.uri(self.export_name(), certificates.as_deref());

        // A command, or a client that started the server, may write its own results there.
        let owns_stdout = self.run.is_none() && (self.socket.is_some() || self.listen.is_some());
        for uri in listeners.iter().map(uri) {
            if !owns_stdout || output::print(format!("{uri}\n")).is_err() {
                note(format_args!("serving {uri}"));
            }
        }
        let first = &listeners[0];
        let start =
            |script| Captive::start(script, &first.location, &uri(first), self.export_name());
        self.run.as_deref().map(start).transpose()
    }
}

fn parse_string(text: &str) -> Result<String, String> {
    if text.len() > MAX_STRING {
        return Err(format!("NBD allows at most {MAX_STRING} bytes"));
    }
    Ok(text.to_owned())
}

fn parse_timeout(text: &str) -> Result<Duration, String> {
    match parse_seconds(text)? {
        Duration::ZERO => Err("no client could connect in no time".to_owned()),
        timeout => Ok(timeout),
    }
}
