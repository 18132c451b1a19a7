//! What a daemon runs: its exports, and beside them control sockets, metrics and the warm file.

use std::net::TcpListener;
use std::os::unix::net::UnixListener;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use bufcache::{Cache, Pool};
use parking_lot::Mutex;
use rustix::event::EventfdFlags;
use rustix::io::Errno;
use rustix::process::{Resource, getrlimit, setrlimit};

use super::socket_file::{self, SocketFile};
use crate::operate::options::OperatingOptions;
use crate::operate::subject::{Disk, Subject};
use crate::operate::warm::Warmer;
use crate::operate::{control, metrics};
use crate::serve::request::{Export, Recorder};
use crate::support::message::{UsageError, note};
use crate::support::mounts;

/// Dropping it frees the socket's path and the port, and saves nothing.
pub(crate) struct Services {
    pub(crate) subject: Arc<Subject>,
    pub(crate) warmer: Option<Arc<Warmer>>,
    sockets: Mutex<Sockets>,
}

#[derive(Default)]
struct Sockets {
    /// Bound, and not yet answered.
    waiting: (Option<UnixListener>, Option<TcpListener>),
    _control: Option<SocketFile>,
    metrics: Option<metrics::Server>,
}

impl Services {
    /// Paths are resolved here, so the process may change its directory afterwards.
    pub(crate) fn new(options: &OperatingOptions, pool: Pool) -> Result<Self> {
        let start = |path| Warmer::start(path, options.warm_interval);
        let warmer = options.warm_file.as_deref().map(start).transpose()?;
        let (listener, _control) = options.control.as_deref().map(bind).transpose()?.unzip();
        let port = options.metrics.as_ref().map(metrics::Address::bind).transpose()?;
        let sockets = Sockets { waiting: (listener, port), _control, metrics: None }.into();
        Ok(Self { subject: Subject::new(pool).into(), warmer, sockets })
    }

    /// Starts a disk's preload, and opens its recording. The caller then begins that, and adds the
    /// disk to the subject.
    pub(crate) fn prepare(
        &self,
        name: &str,
        cache: &Cache,
        image: &Path,
        record: Option<&Path>,
    ) -> Result<(Export, Arc<Disk>)> {
        let mut export = Export::new(cache);
        export.warm = self.warmer.as_ref().map(|file| file.add(name, image, cache)).transpose()?;
        let recorder = record.map(|path| Recorder::open(path, image)).transpose();
        export.recorder = recorder.inspect_err(|_| self.stop_warming(name))?;
        let disk = Disk::new(name, cache, export.warm.clone());
        Ok((export, disk.into()))
    }

    /// Takes back the preload of a disk that is not going to be served.
    pub(crate) fn stop_warming(&self, name: &str) {
        self.warmer.iter().for_each(|warmer| warmer.remove(name));
    }

    /// Starts to answer on the control socket and the port.
    pub(crate) fn listen(&self) -> Result<()> {
        let mut sockets = self.sockets.lock();
        let (listener, port) = std::mem::take(&mut sockets.waiting);
        if let Some(listener) = listener {
            control::listen_on(listener, &self.subject)?;
        }
        if let Some(port) = port {
            let watched = Arc::clone(&self.subject);
            let server = metrics::Server::start(port, move || watched.snapshot())?;
            note(format_args!("metrics are at {}", sockets.metrics.insert(server).url()?));
        }
        Ok(())
    }

    /// Saves the warm file, and leaves all that a successor will need.
    pub(crate) fn finish(&self) {
        self.warmer.iter().for_each(|warmer| warmer.finish());
        *self.sockets.lock() = Sockets::default();
    }
}

/// A daemon with one disk.
pub struct Daemon {
    pub subject: Arc<Subject>,
    pub export: Arc<Export>,
    services: Services,
}

impl Daemon {
    pub fn start(
        options: &OperatingOptions,
        cache: &Cache,
        image: &Path,
        record: Option<&Path>,
        is_plain_file: bool,
    ) -> Result<Self> {
        let services = Services::new(options, cache.pool())?;
        let (mut export, disk) = services.prepare("", cache, image, record)?;
        export.is_plain_file = is_plain_file;
        export
            .recorder
            .iter()
            .try_for_each(Recorder::begin)
            .inspect_err(|_| services.stop_warming(""))?;
        services.subject.insert(&disk);
        services.listen()?;
        Ok(Self { subject: Arc::clone(&services.subject), export: export.into(), services })
    }

    /// Saves the warm file and the recording, and leaves all that a successor will need.
    pub(crate) fn finish(&mut self) -> Result<()> {
        self.services.finish();
        self.export.recorder.as_ref().map_or(Ok(()), Recorder::finish)
    }
}

/// Raises the soft limit as far as is needed and allowed.
pub(crate) fn allow_open_files(needed: u64) {
    let mut limit = getrlimit(Resource::Nofile);
    if limit.current.is_some_and(|current| current < needed) {
        limit.current = Some(needed.min(limit.maximum.unwrap_or(needed)));
        _ = setrlimit(Resource::Nofile, limit);
    }
}

/// Refuses to begin a start that could run out of file descriptors half-way.
pub(crate) fn check_descriptors() -> Result<()> {
    const NEEDED: usize = 32;

    let open = |_| rustix::event::eventfd(0, EventfdFlags::CLOEXEC);
    match (0..NEEDED).map(open).collect::<Result<Vec<_>, _>>() {
        Err(errno @ (Errno::MFILE | Errno::NFILE)) => bail!(
            "a cache needs {NEEDED} file descriptors to start: {errno}; raise the limit with \
             `ulimit -n`"
        ),
        _ => Ok(()),
    }
}

/// Refuses files that a mount on `folder` would hide, or that would be written through the cache.
pub(crate) fn check_outside(options: &OperatingOptions, folder: &Path) -> Result<()> {
    for path in [&options.control, &options.warm_file].into_iter().flatten() {
        if mounts::resolve(path).is_ok_and(|path| path.starts_with(folder)) {
            bail!(UsageError(format!(
                "{} would be hidden by the mount; name a place outside {}",
                path.display(),
                folder.display()
            )));
        }
    }
    Ok(())
}

fn bind(path: &Path) -> Result<(UnixListener, SocketFile)> {
    let (socket, file) = socket_file::listen(path)
        .with_context(|| format!("cannot make the control socket {}", path.display()))?;
    let listener = UnixListener::from(socket);
    listener.set_nonblocking(false)?;
    Ok((listener, file))
}
