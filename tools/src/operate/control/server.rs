//! The answering side.

use std::io::{self, BufReader, Read};
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use bufcache::{Error, Pool};
use parking_lot::Mutex;
use tokio::task::AbortHandle;

use super::address;
use super::protocol::{LONGEST_REQUEST, Reply, Request, peer_is_trusted, receive, send};
use crate::operate::subject::Subject;
use crate::support::message::UsageError;
use crate::support::mounts::Mount;

const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);

/// How long a client may take to say what it wants, or to take a reply.
const CLIENT_PATIENCE: Duration = Duration::from_secs(5);

/// A request to unmount. Its client sees progress until it is answered.
pub(crate) struct Unmount {
    pub(crate) is_forced: bool,
    client: Arc<Mutex<UnixStream>>,
    _progress_lasts: mpsc::Sender<()>,
}

impl Unmount {
    /// The answer has been sent when this returns, so the process may end.
    pub(crate) fn answer(self, result: Result<(), &anyhow::Error>) {
        let reply = result
            .map_or_else(|error| Reply::Failed { message: format!("{error:#}") }, |()| Reply::Done);
        let _ = send(&self.client.lock(), &reply);
    }
}

/// A control socket that is found by a device's or an inode's number. The kernel hands those out
/// again, so this must be dropped when the number is given up, which stops its answers.
pub(crate) struct Alias(UnixListener);

impl Drop for Alias {
    fn drop(&mut self) {
        _ = rustix::net::shutdown(&self.0, rustix::net::Shutdown::Both);
    }
}

/// An [`Alias`] with no thread of its own, since a server may have one for each export.
pub(crate) struct AliasTask(AbortHandle);

impl Drop for AliasTask {
    fn drop(&mut self) {
        self.0.abort();
    }
}

fn bind(address: io::Result<SocketAddr>) -> Result<UnixListener> {
    address.and_then(|at| UnixListener::bind_addr(&at)).context("cannot make the control socket")
}

/// Answers those who name the folder of `mount`, and those who have found it elsewhere, for as long as
/// the first and the second alias last.
pub(crate) fn listen_for_mount(
    mount: &Mount,
    subject: &Arc<Subject>,
    on_unmount: impl Fn(Unmount) + Clone + Send + 'static,
) -> Result<(Alias, Alias)> {
    let answer = |address| -> Result<Alias> {
        let alias = Alias(bind(address)?);
        listen(alias.0.try_clone()?, subject, on_unmount.clone()).map(|()| alias)
    };
    let by_device = answer(address::for_device(mount))?;
    Ok((answer(address::for_folder(mount))?, by_device))
}

/// Answers those who name the NBD socket at `path`.
pub(crate) fn listen_for_socket(path: &Path, subject: &Arc<Subject>) -> Result<Option<Alias>> {
    // A socket that was passed in may have no file that we can see.
    let Ok(socket) = path.metadata() else { return Ok(None) };
    let alias = Alias(bind(address::for_socket(&socket))?);
    listen_on(alias.0.try_clone()?, subject).map(|()| Some(alias))
}

/// Answers those who name the vhost-user socket at `path`. It must be called within a runtime.
pub(crate) fn listen_in_task(path: &Path, subject: &Arc<Subject>) -> Result<AliasTask> {
    let listener = bind(path.metadata().and_then(|socket| address::for_socket(&socket)))?;
    listener.set_nonblocking(true)?;
    let (listener, subject) = (tokio::net::UnixListener::from_std(listener)?, Arc::clone(subject));
    let accept = async move {
        loop {
            let client = listener.accept().await.and_then(|(client, _)| client.into_std());
            match client.and_then(|client| client.set_nonblocking(false).map(|()| client)) {
                Ok(client) => admit(client, &subject, refuse_unmount),
                // Probably out of file descriptors.
                Err(_) => tokio::time::sleep(PROGRESS_INTERVAL).await,
            }
        }
    };
    Ok(AliasTask(tokio::spawn(accept).abort_handle()))
}

/// Answers all but a request to unmount, until the process ends.
pub(crate) fn listen_on(listener: UnixListener, subject: &Arc<Subject>) -> Result<()> {
    listen(listener, subject, refuse_unmount)
}

fn refuse_unmount(request: Unmount) {
    request.answer(Err(&anyhow!("only a mount point can be unmounted")));
}

fn listen(
    listener: UnixListener,
    subject: &Arc<Subject>,
    on_unmount: impl Fn(Unmount) + Clone + Send + 'static,
) -> Result<()> {
    let subject = Arc::clone(subject);
    let accept = move || {
        for client in listener.incoming() {
            match client {
                Ok(client) => admit(client, &subject, on_unmount.clone()),
                // The listener has been shut down.
                Err(error) if error.kind() == io::ErrorKind::InvalidInput => break,
                // Probably out of file descriptors.
                Err(_) => thread::sleep(PROGRESS_INTERVAL),
            }
        }
    };
    thread::Builder::new().name("bufcache-control".into()).spawn(accept)?;
    Ok(())
}

/// Gives the client a thread, and does not wait for it.
fn admit(
    client: UnixStream,
    subject: &Arc<Subject>,
    on_unmount: impl Fn(Unmount) + Send + 'static,
) {
    if peer_is_trusted(&client) {
        let subject = Arc::clone(subject);
        let _ = thread::Builder::new().spawn(move || attend(client, &subject, on_unmount));
    } else {
        let message = "that cache belongs to another user; ask as that user, or use sudo".into();
        let _ = send(&client, &Reply::Failed { message });
    }
}

fn attend(client: UnixStream, subject: &Subject, on_unmount: impl Fn(Unmount)) -> io::Result<()> {
    client.set_read_timeout(Some(CLIENT_PATIENCE))?;
    client.set_write_timeout(Some(CLIENT_PATIENCE))?;
    match receive(&mut BufReader::new((&client).take(LONGEST_REQUEST))) {
        Ok(Request::Stats) => send(&client, &Reply::Stats(subject.snapshot().into())),
        Ok(Request::Change { to }) => follow_change(client, subject, &to, || to.apply(subject)),
        Ok(Request::AddExport(new)) => {
            let add = || subject.roster()?.add(&new.name, &new.image);
            follow_change(client, subject, &("add", &new.name), add)
        }
        Ok(Request::RemoveExport { name }) => {
            follow_change(client, subject, &("remove", &name), || subject.roster()?.remove(&name))
        }
        Ok(Request::Unmount { force, keep_dirty }) => {
            // The wish ends with the request, in case the mount stays.
            let disks = subject.disks();
            let tier = disks.first().and_then(|disk| disk.cache.tier()).filter(|_| keep_dirty);
            let kept_before = tier.map(|tier| (tier, tier.set_keep_dirty(true)));
            let outcome = follow_unmount(client, &subject.pool, force, on_unmount);
            kept_before.into_iter().for_each(|(tier, keep)| _ = tier.set_keep_dirty(keep));
            outcome
        }
        Err(error) => send(
            &client,
            &Reply::Failed { message: format!("the request was not understood: {error}") },
        ),
    }
}

/// A change that has begun is finished even if its client goes.
fn follow_change(
    client: UnixStream,
    subject: &Subject,
    change: &dyn std::fmt::Debug,
    apply: impl FnOnce() -> Result<()>,
) -> io::Result<()> {
    let (client, (progress_lasts, done)) = (&Mutex::new(client), mpsc::channel());
    // The first word must not wait for a lock that the change holds.
    send(&client.lock(), &Reply::Progress { dirty_bytes: 0 })?;
    let outcome = thread::scope(|scope| {
        let report = move || report_progress(client, &subject.pool, &done);
        let _ = thread::Builder::new().spawn_scoped(scope, report);
        let _progress_lasts = progress_lasts;
        apply()
    });
    tracing::info!(?change, ?outcome, "asked to change");
    let reply = match outcome {
        Ok(()) => Reply::Stats(subject.snapshot().into()),
        Err(error) if is_refusal(&error) => Reply::Refused { message: format!("{error:#}") },
        Err(error) => Reply::Failed { message: format!("{error:#}") },
    };
    send(&client.lock(), &reply)
}

fn is_refusal(error: &anyhow::Error) -> bool {
    error.is::<UsageError>()
        || matches!(error.downcast_ref(), Some(Error::Setting(_) | Error::Policy(_)))
}

fn follow_unmount(
    client: UnixStream,
    pool: &Pool,
    force: bool,
    on_unmount: impl Fn(Unmount),
) -> io::Result<()> {
    // This fails if the client has given up waiting, and then nothing must happen.
    send(&client, &Reply::Progress { dirty_bytes: 0 })?;
    let (client, (progress_lasts, answered)) = (Arc::new(Mutex::new(client)), mpsc::channel());
    on_unmount(Unmount {
        is_forced: force,
        client: Arc::clone(&client),
        _progress_lasts: progress_lasts,
    });
    report_progress(&client, pool, &answered)
}

/// Tells the client what is still dirty, until the sender of `done` is dropped.
fn report_progress(
    client: &Mutex<UnixStream>,
    pool: &Pool,
    done: &mpsc::Receiver<()>,
) -> io::Result<()> {
    while done.recv_timeout(PROGRESS_INTERVAL) == Err(RecvTimeoutError::Timeout) {
        let stats = pool.stats();
        let on_ssd = stats.ssd.map_or(0, |ssd| ssd.dirty_bytes);
        let dirty_bytes = stats.dirty_blocks * stats.block_size + on_ssd;
        send(&client.lock(), &Reply::Progress { dirty_bytes })?;
    }
    Ok(())
}
