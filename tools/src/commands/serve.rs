//! `bufcache serve`: a server for NBD and vhost-user, in front of a cache.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail};
use bufcache::Cache;
use bufcache::blockdev::nbd::tls;
use clap::builder::{OsStringValueParser, TypedValueParser};
use tempfile::TempDir;
use tokio::signal::unix::SignalKind;
use tokio_rustls::TlsAcceptor;

use crate::operate::control;
use crate::operate::options::OperatingOptions;
use crate::serve::exports::{Exports, Setup, Spec, parse_assignment, parse_nbd_string};
use crate::serve::lifecycle::daemon::{self, Services};
use crate::serve::lifecycle::heap;
use crate::serve::lifecycle::shutdown::Signals;
use crate::serve::nbd::captive::Captive;
use crate::serve::nbd::listener::{Endpoint, Listener, Location, TcpAddress};
use crate::serve::nbd::{Config, Server};
use crate::serve::vhost::parse_serial;
use crate::support::disk::{CacheOptions, parse_seconds};
use crate::support::message::{UsageError, note};
use crate::support::output;

/// Serve images over NBD or vhost-user, through the cache
///
/// Prints the URI and stays in the foreground. SIGTERM or Ctrl-C finishes the requests in flight,
/// writes every change to the image and exits. Sockets passed by systemd or libnbd are used too.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  bufcache serve disk.img --socket /run/disk.sock --cache-size 2G
  bufcache serve vm.img --vhost-user /run/vm.sock
  bufcache serve --export web=web.img --export db=db.img --socket /run/disks.sock
  bufcache serve disk.img --run 'nbdinfo \"$uri\"'
  nbdcopy -- [ bufcache serve disk.img ] copy.img")]
pub(crate) struct Args {
    /// A raw or qcow2 image, a block device, or an https://, s3://, nbd:// or rbd: address
    #[arg(required_unless_present_any = MANY, conflicts_with_all = MANY)]
    image: Option<PathBuf>,

    /// Serve IMAGE under this name; repeat it for more, which all share the cache
    #[arg(long, value_name = "NAME=IMAGE", conflicts_with_all = ONLY_FOR_ONE)]
    #[arg(value_parser = OsStringValueParser::new().try_map(parse_assignment))]
    export: Vec<(String, PathBuf)>,

    /// Serve the exports of this TOML file, which SIGHUP reads again
    #[arg(long, value_name = "FILE", conflicts_with_all = ONLY_FOR_ONE)]
    config: Option<PathBuf>,

    /// Listen on this Unix socket, which only you can use
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,

    /// Listen on TCP at HOST:PORT; the defaults are 127.0.0.1 and 10809, and port 0 picks one
    #[arg(long, value_name = "ADDR")]
    listen: Option<TcpAddress>,

    /// Serve a virtual machine on this vhost-user socket; for many exports, a folder for NAME.sock
    #[arg(long, value_name = "PATH")]
    vhost_user: Option<PathBuf>,

    /// The serial number that such a machine sees [default: the name of the export or the image]
    #[arg(long, value_name = "TEXT", value_parser = parse_serial, requires = "vhost_user")]
    serial: Option<String>,

    /// Serve while this shell command runs, with the address in $uri, and exit with its status
    #[arg(long, value_name = "COMMAND")]
    run: Option<OsString>,

    /// The name to list the export under; the empty name always selects it too
    #[arg(long, value_name = "NAME", value_parser = parse_nbd_string)]
    export_name: Option<String>,

    /// A description of the export, for clients to show
    #[arg(long, value_name = "TEXT", value_parser = parse_nbd_string)]
    description: Option<String>,

    /// Turn away NBD clients beyond this many for each export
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

const MANY: [&str; 2] = ["export", "config"];
const ONLY_FOR_ONE: [&str; 5] = ["export_name", "description", "serial", "record", "overlay"];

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

/// What is to be served at the start.
struct Plan {
    setup: Setup,
    /// Those of the command line.
    named: Vec<Spec>,
    from_file: Vec<Spec>,
}

impl Plan {
    fn specs(&self) -> impl Iterator<Item = &Spec> {
        self.named.iter().chain(&self.from_file)
    }
}

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    heap::share_between_threads();
    let plan = args.plan()?;
    let (endpoints, _private_folder) = args.endpoints(&plan)?;
    daemon::check_descriptors()?;
    let tls = args.security.tls()?;
    let only = args.image.as_deref().map(|image| args.cache.open(image)).transpose()?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(serve(&args, plan, endpoints, tls, only));
    // A disk that hangs may still have a thread waiting for it.
    runtime.shutdown_background();
    outcome
}

/// `only` is the cache of IMAGE.
async fn serve(
    args: &Args,
    plan: Plan,
    endpoints: Vec<Endpoint>,
    tls: Option<TlsAcceptor>,
    only: Option<Cache>,
) -> anyhow::Result<ExitCode> {
    let mut signals = Signals::catch(args.config.is_none()).context("cannot catch signals")?;
    let mut hangups = Signals::of(args.config.as_ref().map(|_| SignalKind::hangup()))?;
    let listeners = endpoints.into_iter().map(Endpoint::listen).collect::<Result<Vec<_>, _>>()?;
    let pool = only.as_ref().map_or_else(|| args.cache.pool(), |cache| Ok(cache.pool()))?;
    let services = Services::new(&args.operating, pool)?;
    let (max_connections, handshake_timeout) =
        (args.max_connections.into(), args.handshake_timeout);
    let server = Server::new(Config { tls, max_connections, handshake_timeout });
    let server = server.context("cannot start the server's threads")?;

    let specs: Vec<_> = plan.specs().cloned().collect();
    let exports = Exports::new(plan.setup, services, server);
    match only {
        Some(cache) => exports.add_default(specs[0].clone(), cache)?,
        None => {
            // A disk may hang as it is opened.
            let adder = Arc::clone(&exports);
            let add = move || adder.add_first(plan.named, plan.from_file);
            tokio::select! {
                added = tokio::task::spawn_blocking(add) => added??,
                () = signals.next() => {
                    exports.drain(&signals).await?;
                    bail!("stopped while the exports were being opened");
                }
            }
        }
    }
    exports.services.listen()?;
    let mut aliases = Vec::new();
    for listener in &listeners {
        if let Location::Unix(path) = &listener.location {
            aliases.extend(control::listen_for_socket(path, &exports.services.subject)?);
        }
    }
    let mut captive = args.announce(&listeners, &specs)?;

    let reload = async {
        loop {
            hangups.next().await;
            exports.reload();
        }
    };
    tokio::select! {
        never = exports.nbd.accept(listeners) => match never {},
        () = reload => {}
        () = signals.next() => captive.iter().for_each(Captive::terminate),
        () = Captive::ended(captive.as_mut()) => {}
    }

    drop(aliases);
    exports.drain(&signals).await?;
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
    fn plan(&self) -> anyhow::Result<Plan> {
        let mut defaults = Spec { disk: self.cache.member(), ..Spec::default() };
        let only = self.image.as_ref().map(|image| Spec {
            name: self.export_name.clone().unwrap_or_default(),
            image: image.clone(),
            description: self.description.clone(),
            disk: defaults.disk.clone(),
            vhost_user: self.vhost_user.clone(),
            serial: self.serial.clone(),
            record: self.record.clone(),
        });
        defaults.disk.layers.overlay = None;
        let vhost_folder = self.vhost_user.clone().filter(|path| only.is_none() && path.is_dir());
        let setup = Setup {
            cache: self.cache.clone(),
            defaults,
            vhost_folder,
            config: self.config.clone(),
        };
        let named = self.export.iter().map(|(name, image)| setup.spec(name, image));
        let mut named: Vec<_> = only.into_iter().chain(named).collect();

        if let Some(path) = self.vhost_user.as_ref().filter(|_| setup.vhost_folder.is_none()) {
            let ([spec], None) = (&mut named[..], &self.config) else {
                bail!(UsageError(format!(
                    "each export needs a vhost-user socket of its own, and {} is not a folder for them",
                    path.display()
                )));
            };
            spec.vhost_user = Some(path.clone());
        }
        Ok(Plan { from_file: setup.read_config()?, setup, named })
    }

    /// Where to listen for NBD, and the folder of the socket if that is ours to choose.
    fn endpoints(&self, plan: &Plan) -> anyhow::Result<(Vec<Endpoint>, Option<TempDir>)> {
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
        let has_guests =
            self.vhost_user.is_some() || plan.specs().any(|spec| spec.vhost_user.is_some());
        if !endpoints.is_empty() || (has_guests && self.run.is_none()) {
            return Ok((endpoints, None));
        }
        if self.run.is_none() {
            let message = "say where to serve: --socket PATH, --listen ADDR, --vhost-user PATH or \
                           --run COMMAND";
            return Err(UsageError(message.to_owned()).into());
        }
        let folder = TempDir::with_prefix("bufcache-").context("cannot make a private socket")?;
        Ok((vec![Endpoint::Unix(folder.path().join("nbd"))], Some(folder)))
    }

    /// Tells the user, and the command of `--run`, where the server is.
    fn announce(&self, listeners: &[Listener], specs: &[Spec]) -> anyhow::Result<Option<Captive>> {
        let certificates = self.security.tls_certificates.as_ref().map(std::path::absolute);
        let certificates = certificates.transpose()?;
        let uri = |to: &Listener, name| to.location.uri(name, certificates.as_deref());
        let names = specs.iter().map(|spec| spec.name.as_str());
        let names: Vec<_> = names.chain(specs.is_empty().then_some("")).collect();
        let uris = listeners.iter().flat_map(|to| names.iter().map(|name| uri(to, name)));
        let sockets =
            specs.iter().filter_map(|spec| std::path::absolute(spec.vhost_user.as_ref()?).ok());

        // A command, or a client that started the server, may write its own results there.
        let is_started_by_hand =
            self.socket.is_some() || self.listen.is_some() || listeners.is_empty();
        let owns_stdout = self.run.is_none() && is_started_by_hand;
        let places: Vec<_> = uris.chain(sockets.map(|path| path.display().to_string())).collect();
        let lines: String = places.iter().map(|place| format!("{place}\n")).collect();
        if !owns_stdout || output::print(lines).is_err() {
            places.iter().for_each(|place| note(format_args!("serving {place}")));
        }
        let start = |script| {
            let (first, name) = (&listeners[0], names[0]);
            Captive::start(script, &first.location, &uri(first, name), name)
        };
        self.run.as_deref().map(start).transpose()
    }
}

fn parse_timeout(text: &str) -> Result<Duration, String> {
    match parse_seconds(text)? {
        Duration::ZERO => Err("no client could connect in no time".to_owned()),
        timeout => Ok(timeout),
    }
}
