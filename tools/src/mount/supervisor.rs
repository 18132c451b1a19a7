//! The life of a mount: setting it up, and taking it down when a user, a signal or the kernel asks.
//!
//! The process never ends with data that it could still save. If the image cannot be written, the
//! cache stays, and the unmount can be tried again.

use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use bufcache::{Cache, Error};
use parking_lot::{Condvar, Mutex};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use super::table::{self, Mount};
use super::{FileSystem, Syscall};
use crate::cli::note;
use crate::control::{self, Unmount};
use crate::fuse::{self, Disk, Recorder};
use crate::services::Services;

/// How often an unmount that a signal or the kernel began is tried again.
const RETRY: Duration = Duration::from_millis(250);

/// How long the kernel may hold on to an unmounted file system before we take it to be in use.
const RELEASE: Duration = Duration::from_secs(10);

/// How long a forced unmount waits for a step that makes no progress.
const FORCE: Duration = Duration::from_secs(5);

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
    /// The requests that the present attempt to unmount will answer.
    requests: Vec<Unmount>,
    /// A signal or the kernel has asked, so attempts go on until one succeeds.
    is_stopping: bool,
    /// What the file system failed to write, to be told once the mount is gone.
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
        Ok(Mounted {
            supervisor: self,
            mount,
            kind,
            requests: Vec::new(),
            is_stopping: false,
            loss: None,
        })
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
        let mut last_complaint = String::new();
        loop {
            let patience = if self.is_stopping { RETRY } else { Duration::MAX };
            if let Ok(event) = self.supervisor.events.1.recv_timeout(patience) {
                self.hear(event);
                last_complaint.clear();
            }
            let error = match self.take_down() {
                Ok(saved) => return self.finish(saved),
                Err(error) => error,
            };
            if self.requests.is_empty() && error.to_string() != last_complaint {
                note(format_args!("{error:#}\nThe unmount will follow as soon as it can."));
            }
            last_complaint = error.to_string();
            self.requests.drain(..).for_each(|request| request.answer(Err(&error)));
        }
    }

    fn hear(&mut self, event: Event) {
        match event {
            Event::Unmount(request) => self.requests.push(request),
            Event::Signal | Event::Released => self.is_stopping = true,
        }
    }

    fn hear_all(&mut self) {
        while let Ok(event) = self.supervisor.events.1.try_recv() {
            self.hear(event);
        }
    }

    fn is_forced(&self) -> bool {
        self.requests.iter().any(|request| request.is_forced)
    }

    /// Tells everybody who waits how it ended.
    fn finish(mut self, saved: Result<()>) -> Result<()> {
        self.supervisor.services.finish();
        let recorded = self.supervisor.recorder.as_deref().map_or(Ok(()), Recorder::finish);
        let result = saved.and(self.loss.take().map_or(recorded, Err));
        self.hear_all();
        self.requests.drain(..).for_each(|request| request.answer(result.as_ref().copied()));
        result
    }

    /// Fails if the mount or its cache must stay. Otherwise it tells whether all data was saved.
    fn take_down(&mut self) -> Result<Result<()>> {
        if let Some(mount) = self.still_mounted()? {
            // A file system that meets a write error gives up, so find out first if there would be one.
            let flushed = self.save(Cache::flush)?;
            if flushed.is_ok() && !mount.is_raw() && !self.supervisor.cache.is_read_only() {
                self.sync_file_system(&mount.folder)?;
            }
            let folder = mount.folder.clone();
            match self.unless_forced_off(move || mount.unmount())? {
                Some(Ok(())) if flushed.is_err() => return Ok(flushed),
                Some(Ok(())) => {}
                Some(Err(error)) if error.kind() == ErrorKind::ResourceBusy => {
                    return Err(busy(&folder));
                }
                Some(Err(error)) => bail!("cannot unmount {}: {error}", folder.display()),
                None => return Ok(Err(lost(HUNG))),
            }
        }
        if !self.supervisor.release.wait(RELEASE) {
            drop(self.save(Cache::flush)?);
            bail!(
                "{} is unmounted here, but is still open somewhere, perhaps in another mount \
                 namespace; the cache runs on until that ends",
                self.mount.folder.display()
            );
        }
        self.save(Cache::close)
    }

    /// Runs `step` on another thread, so that a forced unmount can leave it behind if it hangs.
    fn unless_forced_off<T: Send + 'static>(
        &mut self,
        step: impl FnOnce() -> T + Send + 'static,
    ) -> Result<Option<T>> {
        let (sender, outcome) = mpsc::channel();
        std::thread::Builder::new().spawn(move || drop(sender.send(step())))?;
        let (mut dirty, mut moved_at) = (u64::MAX, Instant::now());
        loop {
            match outcome.recv_timeout(RETRY) {
                Err(RecvTimeoutError::Timeout) => self.hear_all(),
                outcome => return Ok(Some(outcome?)),
            }
            let now_dirty = self.supervisor.cache.stats().dirty_blocks;
            if std::mem::replace(&mut dirty, now_dirty) != now_dirty {
                moved_at = Instant::now();
            } else if self.is_forced() && moved_at.elapsed() > FORCE {
                return Ok(None);
            }
        }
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
    fn sync_file_system(&mut self, folder: &Path) -> Result<()> {
        let folder = folder.to_owned();
        if let Some(Err(error)) = self.unless_forced_off(move || Syscall::sync(&folder))? {
            self.loss = Some(anyhow!(
                "the file system could not write all its data: {error}; run fsck on the image"
            ));
        }
        Ok(())
    }

    /// Fails if another try could save the data. Otherwise it tells whether `step` did.
    fn save(&mut self, step: fn(&Cache) -> bufcache::Result<()>) -> Result<Result<()>> {
        let cache = self.supervisor.cache.clone();
        match self.unless_forced_off(move || step(&cache))? {
            Some(Ok(())) => Ok(Ok(())),
            None => Ok(Err(lost(HUNG))),
            Some(Err(error)) if self.is_forced() || matches!(error, Error::Sync(_)) => {
                Ok(Err(lost(error)))
            }
            Some(Err(error)) => bail!(
                "{error}\nThe data is still in the cache. Mend that and run `bufcache unmount {}`, \
                 or add --force to give the data up.",
                self.mount.folder.display()
            ),
        }
    }
}

const HUNG: &str = "the image does not answer";

fn lost(cause: impl std::fmt::Display) -> anyhow::Error {
    anyhow!("unmounted, but not all data is durable in the image: {cause}")
}

fn busy(folder: &Path) -> anyhow::Error {
    let folder = folder.display();
    anyhow!(
        "{folder} is busy, and stays mounted; close its files and leave it (`fuser -vm {folder}` lists who has not)"
    )
}
