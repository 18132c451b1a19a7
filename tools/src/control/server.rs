//! The answering side.

use std::io::{self, BufReader};
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use bufcache::Cache;
use parking_lot::Mutex;

use super::{Reply, Request, address, peer_is_trusted, receive, send};
use crate::mount::table::Mount;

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

/// Answers for `mount` until the process ends.
pub(crate) fn listen_for_mount(
    mount: &Mount,
    cache: &Cache,
    on_unmount: impl Fn(Unmount) + Clone + Send + 'static,
) -> Result<()> {
    let listener =
        UnixListener::bind_addr(&address::new(mount)?).context("cannot make the control socket")?;
    let cache = cache.clone();
    let accept = move || {
        for client in listener.incoming() {
            match client {
                Ok(client) if peer_is_trusted(&client) => {
                    let (cache, on_unmount) = (cache.clone(), on_unmount.clone());
                    let _ =
                        thread::Builder::new().spawn(move || attend(client, &cache, on_unmount));
                }
                Ok(client) => {
                    let message =
                        "that cache belongs to another user; ask as that user, or use sudo".into();
                    let _ = send(&client, &Reply::Failed { message });
                }
                // Probably out of file descriptors.
                Err(_) => thread::sleep(PROGRESS_INTERVAL),
            }
        }
    };
    thread::Builder::new().name("bufcache-control".into()).spawn(accept)?;
    Ok(())
}

fn attend(client: UnixStream, cache: &Cache, on_unmount: impl Fn(Unmount)) -> io::Result<()> {
    client.set_read_timeout(Some(CLIENT_PATIENCE))?;
    client.set_write_timeout(Some(CLIENT_PATIENCE))?;
    match receive(&mut BufReader::new(&client)) {
        Ok(Request::Stats) => send(&client, &Reply::Stats(cache.into())),
        Ok(Request::Unmount { force }) => follow_unmount(client, cache, force, on_unmount),
        Err(error) => send(
            &client,
            &Reply::Failed { message: format!("the request was not understood: {error}") },
        ),
    }
}

fn follow_unmount(
    client: UnixStream,
    cache: &Cache,
    force: bool,
    on_unmount: impl Fn(Unmount),
) -> io::Result<()> {
    let (client, (progress_lasts, answered)) = (Arc::new(Mutex::new(client)), mpsc::channel());
    on_unmount(Unmount {
        is_forced: force,
        client: Arc::clone(&client),
        _progress_lasts: progress_lasts,
    });
    while answered.recv_timeout(PROGRESS_INTERVAL) == Err(RecvTimeoutError::Timeout) {
        let stats = cache.stats();
        send(
            &client.lock(),
            &Reply::Progress { dirty_bytes: stats.dirty_blocks * stats.block_size },
        )?;
    }
    Ok(())
}
