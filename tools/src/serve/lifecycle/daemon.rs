//! What a daemon runs: the export, and beside it control sockets, metrics and the warm file.

use std::os::unix::net::UnixListener;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use bufcache::Cache;
use rustix::event::EventfdFlags;
use rustix::io::Errno;

use super::socket_file::{self, SocketFile};
use crate::operate::options::OperatingOptions;
use crate::operate::subject::Subject;
use crate::operate::warm::Warmer;
use crate::operate::{control, metrics};
use crate::serve::request::{Export, Recorder};
use crate::support::message::{UsageError, note};
use crate::support::mounts;

/// Dropping it frees the socket's path and the port, and saves nothing.
pub struct Daemon {
    pub subject: Arc<Subject>,
    pub(crate) export: Arc<Export>,
    warmer: Option<Arc<Warmer>>,
    control_socket: Option<SocketFile>,
    metrics: Option<metrics::Server>,
}

impl Daemon {
    /// Paths are resolved here, so the process may change its directory afterwards.
    pub fn start(
        options: &OperatingOptions,
        cache: &Cache,
        image: &Path,
        record: Option<&Path>,
    ) -> Result<Self> {
        let start = |path| Warmer::start(path, options.warm_interval);
        let warmer = options.warm_file.as_deref().map(start).transpose()?;
        let warm = warmer.as_ref().map(|warmer| warmer.add("", image, cache)).transpose()?;
        let (listener, control_socket) = options.control.as_deref().map(bind).transpose()?.unzip();
        let port = options.metrics.as_ref().map(metrics::Address::bind).transpose()?;
        let mut export = Export::new(cache);
        export.recorder = record.map(|path| Recorder::create(path, image)).transpose()?;

        export.warm = warm.clone();
        let subject = Arc::new(Subject::new(cache, warm));
        if let Some(listener) = listener {
            control::listen_on(listener, &subject)?;
        }
        let watched = Arc::clone(&subject);
        let metrics = port.map(|port| metrics::Server::start(port, move || watched.snapshot()));
        let metrics = metrics.transpose()?;
        if let Some(server) = &metrics {
            note(format_args!("metrics are at {}", server.url()?));
        }
        Ok(Self { subject, export: export.into(), warmer, control_socket, metrics })
    }

    /// Saves the warm file and the recording, and leaves all that a successor will need.
    pub(crate) fn finish(&mut self) -> Result<()> {
        if let Some(warmer) = &self.warmer {
            warmer.finish();
        }
        (self.control_socket, self.metrics) = (None, None);
        self.export.recorder.as_ref().map_or(Ok(()), Recorder::finish)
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
