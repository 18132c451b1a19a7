//! The life of a mount: setting it up, and taking it down when a user, a signal or the kernel asks.
//!
//! The process never ends with data that it could still save. If the image cannot be written, the
//! cache stays, and the unmount can be tried again.

use std::fs::File;
use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use bufcache::{Cache, Error};
use parking_lot::{Condvar, Mutex};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use super::FileSystem;
use super::table::{self, Mount};
use crate::cli::note;
use crate::control::{self, Unmount};
use crate::fuse::{self, Disk, Recorder};
use crate::services::Services;

/// How often an unmount that a signal or the kernel began is tried again.
const RETRY: Duration = Duration::from_millis(250);

/// How long the kernel may hold on to an unmounted file system before we take it to be in use.
const RELEASE: Duration = Duration::from_secs(10);

enum Event {
    Unmount(Unmount),
    Signal,
    Released,
}

/// Whether the kernel has let go of the FUSE mount.
#[derive(Default)]
struct Release {
    has_happened: Mutex<bool>,
    changed: Condvar,
}

impl Release {
    fn wait(&self, patience: Duration) -> bool {
        let mut has_happened = self.has_happened.lock();
        self.changed.wait_while_for(&mut has_happened, |has_happened| !*has_happened, patience);
        *has_happened
    }
}

pub(crate) struct Supervisor {
    cache: Cache,
    services: Services,
    recorder: Option<Arc<Recorder>>,
    events: (Sender<Event>, Receiver<Event>),
    release: Arc<Release>,
}

/// A mount that is in use.
pub(crate) struct Mounted {
    supervisor: Supervisor,
    mount: Mount,
    /// The file system's type, unless the mount is raw.
    pub(crate) kind: Option<String>,
    /// Why some data is lost for good, to be told once the mount is gone.
    loss: Option<anyhow::Error>,
}

impl Supervisor {
    /// From here on a signal asks for an unmount, and no longer kills.
    pub(crate) fn new(services: Services, recorder: Option<Recorder>) -> Result<Self> {
        let events = mpsc::channel();
        let (mut signals, sender) = (Signals::new([SIGINT, SIGTERM, SIGHUP])?, events.0.clone());
        std::thread::Builder::new().name("bufcache-signals".into()).spawn(move || {
            signals.forever().try_for_each(|_| sender.send(Event::Signal).ok());
        })?;
        let (cache, recorder) = (services.subject.cache.clone(), recorder.map(Arc::new));
        Ok(Self { cache, services, recorder, events, release: Arc::default() })
    }

    pub(crate) fn mount(self, folder: &Path, file_system: Option<&FileSystem>) -> Result<Mounted> {
        let kind = match file_system {
            Some(file_system) => Some(self.mount_file_system(folder, file_system)?),
            None => self.serve(folder).map(|()| None)?,
        };
        let mount = table::on_top_of(folder)?.context("the mount went as soon as it was made")?;

        let sender = self.events.0.clone();
        let on_unmount = move |request| drop(sender.send(Event::Unmount(request)));
        if let Err(error) = control::listen_for_mount(&mount, &self.services.subject, on_unmount) {
            mount.unmount()?;
            self.release.wait(RELEASE);
            return Err(error);
        }
        Ok(Mounted { supervisor: self, mount, kind, loss: None })
    }

    fn mount_file_system(&self, folder: &Path, file_system: &FileSystem) -> Result<String> {
        let volume = file_system.find(&self.cache)?;
        let raw = tempfile::Builder::new().prefix("bufcache-").tempdir()?;
        self.serve(raw.path())?;
        let stacked = file_system.stack(raw.path(), &volume, folder, self.cache.is_read_only());
        if stacked.is_err() {
            self.release.wait(RELEASE);
        }
        stacked.map(|()| volume.kind)
    }

    fn serve(&self, folder: &Path) -> Result<()> {
        let (release, sender) = (Arc::clone(&self.release), self.events.0.clone());
        fuse::serve(Disk::new(&self.cache, self.recorder.clone()), folder, move || {
            *release.has_happened.lock() = true;
            release.changed.notify_all();
            let _ = sender.send(Event::Released);
        })
    }
}

impl Mounted {
    /// Makes [`run`](Self::run) unmount, as a signal would.
    pub(crate) fn stop(&self) {
        let _ = self.supervisor.events.0.send(Event::Signal);
    }

    /// Returns when the mount is gone and its data is durable, or is known to be lost.
    pub(crate) fn run(mut self) -> Result<()> {
        let (mut is_stopping, mut last_complaint) = (false, String::new());
        loop {
            let patience = if is_stopping { RETRY } else { Duration::MAX };
            let request = match self.supervisor.events.1.recv_timeout(patience) {
                Ok(Event::Unmount(request)) => Some(request),
                Ok(Event::Signal | Event::Released) | Err(RecvTimeoutError::Disconnected) => {
                    last_complaint.clear();
                    None
                }
                Err(RecvTimeoutError::Timeout) => None,
            };
            is_stopping |= request.is_none();

            let is_forced = request.as_ref().is_some_and(|request| request.is_forced);
            match (self.take_down(is_forced), request) {
                (Ok(()), request) => return self.finish(request),
                (Err(error), Some(request)) => request.answer(Err(&error)),
                (Err(error), None) if error.to_string() != last_complaint => {
                    last_complaint = error.to_string();
                    note(format_args!("{error:#}\nThe unmount will follow as soon as it can."));
                }
                (Err(_), None) => {}
            }
        }
    }

    /// Tells everybody who waits how it ended.
    fn finish(mut self, first: Option<Unmount>) -> Result<()> {
        self.supervisor.services.finish();
        let recorded = self.supervisor.recorder.as_deref().map_or(Ok(()), Recorder::finish);
        let result = self.loss.map_or(recorded, Err);
        let others = self.supervisor.events.1.try_iter().filter_map(|event| match event {
            Event::Unmount(request) => Some(request),
            _ => None,
        });
        for request in first.into_iter().chain(others) {
            request.answer(result.as_ref().copied());
        }
        result
    }

    fn take_down(&mut self, is_forced: bool) -> Result<()> {
        let Supervisor { cache, release, .. } = &self.supervisor;
        let (cache, release) = (cache.clone(), Arc::clone(release));
        if let Some(mount) = self.still_mounted()? {
            // A file system that meets a write error gives up, so find out first if there would be one.
            self.save(cache.flush(), is_forced)?;
            if !mount.is_raw() && !cache.is_read_only() {
                self.sync_file_system(&mount.folder);
            }
            mount.unmount().map_err(|error| match error.kind() {
                ErrorKind::ResourceBusy => busy(&mount.folder),
                _ => anyhow!("cannot unmount {}: {error}", mount.folder.display()),
            })?;
        }
        if !release.wait(RELEASE) {
            self.save(cache.flush(), is_forced)?;
            bail!(
                "{} is unmounted here, but is still open somewhere, perhaps in another mount \
                 namespace; the cache runs on until that ends",
                self.mount.folder.display()
            );
        }
        self.save(cache.close(), is_forced)
    }

    /// Finds the mount by its device, since it may have been moved or bound elsewhere.
    fn still_mounted(&self) -> Result<Option<Mount>> {
        // Once the kernel has let go, the device number may be somebody else's.
        let is_released = self.supervisor.release.wait(Duration::ZERO);
        let is_this = |mount: &Mount| match is_released {
            true => *mount == self.mount && mount.is_ours() && mount.is_dead(),
            false => mount.device == self.mount.device && mount.is_ours(),
        };
        let mut places = table::all()?;
        places.retain(is_this);
        let Some(mount) = places.iter().find(|m| m.folder == self.mount.folder).or(places.first())
        else {
            return Ok(None);
        };
        if table::on_top_of(&mount.folder)?.as_ref() != Some(mount) {
            bail!("something else is mounted over {}; unmount that first", mount.folder.display());
        }
        Ok(Some(mount.clone()))
    }

    /// Unmounting syncs too, but does not tell of a failure.
    fn sync_file_system(&mut self, folder: &Path) {
        let Ok(folder) = File::open(folder) else { return };
        if let Err(errno) = rustix::fs::syncfs(folder) {
            self.loss.get_or_insert(anyhow!(
                "the file system could not write all its data: {errno}; run fsck on the image"
            ));
        }
    }

    /// Passes on a failure that another try may mend, and notes one that is final.
    fn save(&mut self, result: bufcache::Result<()>, is_forced: bool) -> Result<()> {
        match result {
            Ok(()) => {}
            Err(error) if is_forced || matches!(error, Error::Sync(_)) => {
                self.loss =
                    Some(anyhow!("unmounted, but not all data is durable in the image: {error}"));
            }
            Err(error) => bail!(
                "{error}\nThe data is still in the cache. Mend that and run `bufcache unmount {}`, \
                 or add --force to give the data up.",
                self.mount.folder.display()
            ),
        }
        Ok(())
    }
}

fn busy(folder: &Path) -> anyhow::Error {
    let folder = folder.display();
    anyhow!(
        "{folder} is busy, and stays mounted; close its files and leave it (`fuser -vm {folder}` lists who has not)"
    )
}
