//! Takes a mount or an attached device down when a user, a signal or the kernel asks.
//!
//! The process never ends with data that it could still save. If the image cannot be written, the
//! cache stays, and the unmount can be tried again.

use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail};
use bufcache::{Cache, Error};

use super::attachment::Detacher;
use super::events::{Event, Events, RELEASE};
use super::throttle::Throttle;
use super::unmount::unmount;
use super::utab;
use crate::operate::control::{self, Alias, Unmount};
use crate::serve::lifecycle::daemon::Daemon;
use crate::serve::request::Failures;
use crate::support::message::note;
use crate::support::mounts::{self, Mount};
use crate::support::text;

/// How often an unmount that a signal or the kernel began is tried again.
const RETRY: Duration = Duration::from_millis(250);

/// How often the drain of an SSD tier is reported, when no client hears of it.
const REPORT: Duration = Duration::from_secs(2);

/// How long a forced unmount waits for a step that makes no progress.
const FORCE: Duration = Duration::from_secs(5);

/// Watches over a mount that is in use.
pub(crate) struct Supervisor {
    cache: Cache,
    daemon: Daemon,
    failures: Arc<Failures>,
    events: Events,
    mount: Mount,
    /// Present if `mount` stands for an attached device.
    detacher: Option<Arc<Detacher>>,
    words: &'static Words,
    /// It goes before the last answer, so that the next mount on the folder is alone there.
    by_folder: Option<Alias>,
    /// What goes by the device's number, which is ours only until the kernel lets go.
    by_device: Option<(Alias, Option<Throttle>)>,
    /// The requests that the present attempt to unmount will answer.
    requests: Vec<Unmount>,
    is_signalled: bool,
    /// The mount has gone, and a user has been told to ask again, who must then hear how it ended.
    awaits_retry: bool,
    last_complaint: String,
}

/// What messages call the end of a mount, and that of a device.
struct Words {
    command: &'static str,
    done: &'static str,
    busy: fn(&Path) -> anyhow::Error,
}

const OF_MOUNT: Words = Words { command: "unmount", done: "unmounted", busy: busy_mount };
const OF_DEVICE: Words = Words { command: "detach", done: "detached", busy: busy_device };

/// The image cannot be written just now.
#[derive(Debug, thiserror::Error)]
#[error(
    "{cause}\nThe data is still in the cache. Mend that and run `bufcache {command} {folder}`, or \
     add --force to give the data up."
)]
struct Kept {
    cause: String,
    command: &'static str,
    folder: String,
}

impl Supervisor {
    /// Lets other commands find `mount`. If that fails, it is unmounted.
    pub(super) fn new(
        daemon: Daemon,
        events: Events,
        mount: Mount,
        detacher: Option<Detacher>,
    ) -> Result<Self> {
        let sender = events.sender.clone();
        let on_unmount = move |request| drop(sender.send(Event::Unmount(request)));
        let aliases = control::listen_for_mount(&mount, &daemon.subject, on_unmount);
        if aliases.is_err() {
            remove(&mount, detacher.as_ref())?;
            events.release.wait(RELEASE);
        }
        let ((by_folder, alias), cache) = (aliases?, daemon.export.cache().clone());
        Ok(Self {
            by_folder: Some(by_folder),
            by_device: Some((alias, Throttle::apply(&mount, cache.capacity()))),
            failures: Arc::clone(&daemon.export.failures),
            cache,
            daemon,
            events,
            mount,
            words: if detacher.is_some() { &OF_DEVICE } else { &OF_MOUNT },
            detacher: detacher.map(Arc::new),
            requests: Vec::new(),
            is_signalled: false,
            awaits_retry: false,
            last_complaint: String::new(),
        })
    }

    /// Makes [`run`](Self::run) unmount, as a signal would.
    pub(crate) fn stop(&self) {
        let _ = self.events.sender.send(Event::Signal);
    }

    /// Returns when the mount is gone and its data is durable, or is known to be lost.
    pub(crate) fn run(mut self) -> Result<()> {
        loop {
            self.await_cause();
            match self.take_down() {
                Ok(saved) => return self.finish(saved),
                Err(error) => self.complain(&error),
            }
        }
    }

    /// Returns when it is time for an attempt to unmount.
    fn await_cause(&mut self) {
        loop {
            let patience = if self.is_stopping() { RETRY } else { Duration::MAX };
            if let Ok(event) = self.events.receiver.recv_timeout(patience) {
                self.hear(event);
            }
            if self.is_stopping() || !self.requests.is_empty() {
                return;
            }
        }
    }

    /// Whether a signal or the kernel has asked, so that attempts go on until one succeeds.
    fn is_stopping(&self) -> bool {
        self.is_signalled || !self.awaits_retry && self.events.release.wait(Duration::ZERO)
    }

    fn complain(&mut self, error: &anyhow::Error) {
        if !self.requests.is_empty() {
            self.awaits_retry = error.is::<Kept>() && matches!(self.still_mounted(), Ok(None));
        } else if error.to_string() != self.last_complaint {
            note(format_args!(
                "{error:#}\nThe {} will follow as soon as it can.",
                self.words.command
            ));
        }
        self.last_complaint = error.to_string();
        self.requests.drain(..).for_each(|request| request.answer(Err(error)));
    }

    fn hear(&mut self, event: Event) {
        self.last_complaint.clear();
        match event {
            Event::Unmount(request) => self.requests.push(request),
            Event::Signal => self.is_signalled = true,
            Event::Released => self.by_device = None,
        }
    }

    fn hear_all(&mut self) {
        while let Ok(event) = self.events.receiver.try_recv() {
            self.hear(event);
        }
    }

    fn is_forced(&self) -> bool {
        self.requests.iter().any(|request| request.is_forced)
    }

    /// Tells everybody who waits how it ended.
    fn finish(mut self, saved: Result<()>) -> Result<()> {
        self.by_device = None;
        _ = utab::forget(&self.mount.folder);
        let recorded = self.daemon.finish();
        let result = saved.and(self.check_file_system()).and(recorded);
        self.by_folder = None;
        self.hear_all();
        self.requests.drain(..).for_each(|request| request.answer(result.as_ref().copied()));
        result
    }

    /// Only a file system that is written to has data of its own to lose.
    fn has_own_data(&self) -> bool {
        !self.mount.is_raw() && self.detacher.is_none() && !self.cache.is_read_only()
    }

    fn check_file_system(&self) -> Result<()> {
        match self.failures.first_told().filter(|_| self.has_own_data()) {
            Some(cause) => bail!(
                "unmounted, but the file system met an error and may have dropped writes, so run \
                 fsck on the image: {cause}"
            ),
            None => Ok(()),
        }
    }

    /// Fails if the mount or its cache must stay. Otherwise it tells whether all data was saved.
    fn take_down(&mut self) -> Result<Result<()>> {
        // This comes first, so that a mount whose image is failing stays in use.
        let flushed = self.save(Cache::flush)?;
        let has_answered = match self.still_mounted()? {
            Some(mount) => self.unmount(mount, flushed.is_ok() && self.has_own_data())?,
            None => true,
        };
        if flushed.is_err() {
            return Ok(flushed);
        }
        if !has_answered || !self.await_release()? {
            return Ok(Err(self.lost(HUNG)));
        }
        self.save(Cache::close)
    }

    /// Returns `false` if the mount has left the table, but was forced off before it had written all.
    fn unmount(&mut self, mount: Mount, holds_failures: bool) -> Result<bool> {
        let (folder, failures) = (mount.folder.clone(), Arc::clone(&self.failures));
        let (detacher, Words { command, busy, .. }) = (self.detacher.clone(), self.words);
        let step = move || match holds_failures {
            true => failures.hold_during(|| unmount(&mount)),
            false => remove(&mount, detacher.as_deref()),
        };
        match self.supervise(step)? {
            Some(Ok(())) => Ok(true),
            Some(Err(error)) if error.kind() == ErrorKind::ResourceBusy => Err(busy(&folder)),
            Some(Err(error)) => bail!("cannot {command} {}: {error}", folder.display()),
            None if self.still_mounted()?.is_none() => Ok(false),
            None => bail!("cannot {command} {}: {HUNG}", folder.display()),
        }
    }

    /// Returns `false` if it was forced off while the file system was still writing.
    fn await_release(&mut self) -> Result<bool> {
        let (release, failures) = (Arc::clone(&self.events.release), Arc::clone(&self.failures));
        let was_holding = failures.is_holding();
        let step = move || {
            while failures.is_holding() && !release.wait(RETRY) {}
            release.wait(RELEASE)
        };
        match self.supervise(step)? {
            Some(true) => Ok(true),
            None if was_holding => Ok(false),
            _ => bail!(
                "{} is {} here, but is still open somewhere, perhaps in another mount \
                 namespace; the cache runs on until that ends",
                self.mount.folder.display(),
                self.words.done
            ),
        }
    }

    /// Runs `step` on another thread, and leaves it behind if it waits for a request that is held,
    /// which is an error, or if it hangs in a forced unmount, which gives `None`.
    fn supervise<T: Send + 'static>(
        &mut self,
        step: impl FnOnce() -> T + Send + 'static,
    ) -> Result<Option<T>> {
        let (sender, outcome) = mpsc::channel();
        let failures = Arc::clone(&self.failures);
        failures.take_obstacle();
        std::thread::Builder::new().spawn(move || drop(sender.send(step())))?;
        let (mut dirty, mut moved_at) = (u64::MAX, Instant::now());
        let mut reported_at = moved_at;
        loop {
            match outcome.recv_timeout(RETRY) {
                Err(RecvTimeoutError::Timeout) => self.hear_all(),
                outcome => return Ok(Some(outcome?)),
            }
            match failures.take_obstacle() {
                Some(_) if self.is_forced() => failures.stop_holding(),
                Some(cause) => return Err(self.kept(cause)),
                None => {}
            }
            let stats = self.cache.stats();
            let on_ssd = stats.ssd.map_or(0, |ssd| ssd.dirty_bytes);
            if on_ssd > 0 && self.requests.is_empty() && reported_at.elapsed() > REPORT {
                note(format_args!("{} left to drain from the SSD", text::bytes(on_ssd)));
                reported_at = Instant::now();
            }
            let now_dirty = stats.dirty_blocks + on_ssd;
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
        let is_released = self.events.release.wait(Duration::ZERO);
        if let Some(detacher) = &self.detacher {
            return Ok((!is_released && !detacher.is_done()).then(|| self.mount.clone()));
        }
        let is_this = |mount: &Mount| {
            mount.device == self.mount.device
                && mount.is_ours()
                && (!is_released || mount.folder == self.mount.folder && mount.is_dead())
        };
        let mut places = mounts::all()?;
        places.retain(is_this);
        let Some(mount) = places.iter().find(|m| m.folder == self.mount.folder).or(places.first())
        else {
            return Ok(None);
        };
        if mounts::on_top_of(&mount.folder)?.as_ref() != Some(mount) {
            bail!("something else is mounted over {}; unmount that first", mount.folder.display());
        }
        Ok(Some(mount.clone()))
    }

    /// Fails if another try could save the data. Otherwise it tells whether `step` did.
    fn save(&mut self, step: fn(&Cache) -> bufcache::Result<()>) -> Result<Result<()>> {
        let cache = self.cache.clone();
        match self.supervise(move || step(&cache))? {
            Some(Ok(())) => Ok(Ok(())),
            None => Ok(Err(self.lost(HUNG))),
            // The tier has closed, and keeps what it could not drain.
            Some(Err(Error::Tier(error))) => Ok(Err(anyhow!("{}, but {error}", self.words.done))),
            Some(Err(error)) if self.is_forced() || matches!(error, Error::Sync(_)) => {
                Ok(Err(self.lost(error)))
            }
            Some(Err(error)) => Err(self.kept(error.to_string())),
        }
    }

    fn kept(&self, cause: String) -> anyhow::Error {
        let folder = self.mount.folder.display().to_string();
        Kept { cause, command: self.words.command, folder }.into()
    }

    fn lost(&self, cause: impl std::fmt::Display) -> anyhow::Error {
        anyhow!("{}, but not all data is durable in the image: {cause}", self.words.done)
    }
}

const HUNG: &str = "the image does not answer";

fn remove(mount: &Mount, detacher: Option<&Detacher>) -> std::io::Result<()> {
    detacher.map_or_else(|| unmount(mount), Detacher::detach)
}

fn busy_device(device: &Path) -> anyhow::Error {
    let device = device.display();
    anyhow!(
        "{device} is in use, and stays attached; run umount on its file systems and close it \
         (`lsblk {device}` and `fuser -v {device}` list who has not)"
    )
}

fn busy_mount(folder: &Path) -> anyhow::Error {
    let folder = folder.display();
    anyhow!(
        "{folder} is busy, and stays mounted; close its files and leave it (`fuser -vm {folder}` lists who has not)"
    )
}
