//! One disk of an open tier, as a [`BlockDevice`].

use std::fmt;
use std::io::{self, IoSlice, IoSliceMut};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, OnceLock, Weak};
use std::thread;
use std::time::{Duration, Instant};

use bufcache_blockdev::{BlockDevice, Extent, Limits, Request, Submission, Zeroing};
use parking_lot::Mutex;
use smallvec::SmallVec;

use super::detachment;
use super::error::TierError;
use super::port::{self, Via};
use super::requests::Front;
use super::resize::resize;
use super::running::Running;
use super::stats::TierStats;
use super::store::State;
use super::task::oneshot;
use super::volume::{Own, Volume};

/// How long a close waits for a batch that the origin does not answer.
const PATIENCE: Duration = Duration::from_secs(3);

/// A cache on a local SSD in front of a slower disk, its origin. [`TierOptions`](super::TierOptions)
/// opens one. In a pool, each disk has one of these, and they share the SSD.
///
/// Dropping it closes it, and can only log a failure. Call [`close`](Self::close) to hear of one.
pub struct Tier {
    front: Arc<Front>,
    /// `None` once it is closed.
    running: Mutex<Option<Arc<Running>>>,
    /// Why its close failed, if it did.
    close_error: OnceLock<TierError>,
    keeps_dirty: AtomicBool,
    description: String,
    limits: Limits,
    keeps_unflushed_data: bool,
}

impl Tier {
    pub(super) fn new(
        running: Arc<Running>,
        volume: Arc<Volume>,
        origin: &dyn BlockDevice,
    ) -> Self {
        let mode = volume.mode;
        if !origin.is_read_only() {
            running.background.add(&volume);
        }
        Self {
            front: Arc::new(Front { volume, is_read_only: origin.is_read_only() }),
            running: Mutex::new(Some(running)),
            close_error: OnceLock::new(),
            keeps_dirty: AtomicBool::new(false),
            description: format!("{} behind an SSD tier ({mode})", origin.describe()),
            limits: origin.limits().has_fua(false),
            keeps_unflushed_data: !mode.writes_back() && origin.keeps_unflushed_data(),
        }
    }

    /// The tier that it is a disk of.
    pub(super) fn running(&self) -> Weak<Running> {
        self.running.lock().as_ref().map_or_else(Weak::new, Arc::downgrade)
    }

    /// Its counters now.
    pub fn stats(&self) -> TierStats {
        self.volume().stats()
    }

    /// A number that is the same each time this tier is opened, even after a crash. Another tier has
    /// another, and so has this one once all of it has been emptied.
    pub fn id(&self) -> u64 {
        self.volume().codec.nonce
    }

    /// Returns when the origin has flushed every write that had finished at the call. Writes that
    /// come later do not hold it up. If the origin fails, so does this, and the data stays dirty.
    pub fn drain(&self) -> Result<(), TierError> {
        self.drain_unless(|| false)
    }

    /// Chooses whether [`close`](Self::close) leaves dirty data in the tier for the next start,
    /// instead of draining it, and returns the earlier choice. A close that is draining already
    /// heeds this too.
    pub fn set_keep_dirty(&self, keep: bool) -> bool {
        self.volume().update(|_, _| self.keeps_dirty.swap(keep, SeqCst))
    }

    /// Drains the tier, stores its index, and lets go of both devices. No request may be in flight.
    /// The SSD of a pool stays open until the pool and all its disks are gone.
    ///
    /// It is closed even if the drain fails, and then keeps its dirty data for the next start. A later
    /// call returns the same error.
    pub fn close(&self) -> Result<(), TierError> {
        let mut held = self.running.lock();
        let Some(running) = held.take() else {
            return self.close_error.get().cloned().map_or(Ok(()), Err);
        };
        let volume = self.volume();
        // What is kept in a file that has been deleted would be lost.
        let can_keep = volume.mode.writes_back() && !running.background.is_file_deleted();
        let drained = match self.is_read_only() {
            true => Ok(()),
            false => self.drain_unless(|| can_keep && self.keeps_dirty.load(SeqCst)),
        };
        volume.update(|_, own| {
            own.is_closed = true;
            own.wake_drainer();
        });
        let deadline = Instant::now() + PATIENCE;
        while volume.with(|_, own| own.is_turn_taken) && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(1));
        }
        let closed = volume.block_on(detachment::close(volume));
        let outcome = drained.and(closed).and(running.let_go());
        outcome.map_err(|error| self.close_error.get_or_init(|| error).clone())
    }

    /// Waits for a close that is under way.
    pub(crate) fn is_closed(&self) -> bool {
        self.running.lock().is_none()
    }

    /// [`close`](Self::close), on a thread of its own.
    pub(crate) async fn close_apart(self: Arc<Self>) -> Result<(), TierError> {
        let (sender, outcome) = oneshot();
        let closer = thread::Builder::new().name("ssd-close".into());
        closer.spawn(move || sender.send(self.close())).map_err(TierError::io("start a thread"))?;
        outcome.await
    }

    fn drain_unless(&self, is_called_off: impl Fn() -> bool) -> Result<(), TierError> {
        let volume = self.volume();
        let (end, failures) = volume.with(|_, own| (own.changes_end, own.progress.failures));
        let failed = |cause: &io::Error| Some(Err(detachment::drain_error(volume, cause)));
        let outcome = |state: &mut State, own: &mut Own| match &own.progress.error {
            _ if own.left.is_some_and(|(_, pending)| pending == 0) => Some(Ok(())),
            _ if own.is_over(state) => failed(&port::closed()),
            _ if volume.has_retired(state, end) || volume.is_bypassed(state) => Some(Ok(())),
            _ if is_called_off() => Some(Ok(())),
            _ if self.is_read_only() => failed(&io::ErrorKind::ReadOnlyFilesystem.into()),
            Some(cause) if own.progress.failures > failures => failed(cause),
            _ => {
                own.hurry_drain();
                None
            }
        };
        volume.block_on(volume.when(outcome))
    }

    fn volume(&self) -> &Arc<Volume> {
        &self.front.volume
    }
}

impl Drop for Tier {
    fn drop(&mut self) {
        let Some(running) = self.running.get_mut().take() else { return };
        let mut rest = Self {
            front: Arc::clone(&self.front),
            running: Mutex::new(Some(running)),
            close_error: OnceLock::new(),
            keeps_dirty: AtomicBool::new(*self.keeps_dirty.get_mut()),
            description: String::new(),
            ..*self
        };
        let is_in_use = Arc::strong_count(&self.front) > 2;
        let mut finish = move || {
            while is_in_use && Arc::get_mut(&mut rest.front).is_none() {
                thread::sleep(Duration::from_millis(1));
            }
            if let Err(error) = rest.close() {
                tracing::error!(%error, "the SSD tier was dropped, and did not close cleanly");
            }
        };
        // The last handle may go in a completion, whose thread must not wait for the devices.
        if is_in_use {
            thread::spawn(finish);
        } else {
            finish();
        }
    }
}

impl BlockDevice for Tier {
    fn size(&self) -> u64 {
        self.volume().origin.size()
    }

    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()> {
        self.front.read_at(buffers, offset)
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<()> {
        self.front.write_at(buffers, offset)
    }

    fn flush(&self) -> io::Result<()> {
        self.volume().block_on(self.volume().flush(Via::Call))
    }

    fn keeps_unflushed_data(&self) -> bool {
        self.keeps_unflushed_data
    }

    fn alignment(&self) -> usize {
        self.volume().layout.block_bytes()
    }

    fn limits(&self) -> Limits {
        self.limits
    }

    fn is_read_only(&self) -> bool {
        self.front.is_read_only
    }

    fn describe(&self) -> String {
        self.description.clone()
    }

    fn set_size(&self, size: u64) -> io::Result<()> {
        if self.is_read_only() {
            return Err(io::ErrorKind::ReadOnlyFilesystem.into());
        }
        if size == self.size() {
            return Ok(());
        }
        self.volume().block_on(resize(self.volume(), Some(size)))
    }

    fn refresh_size(&self) -> io::Result<u64> {
        self.volume().block_on(resize(self.volume(), None)).map(|()| self.size())
    }

    fn discard(&self, offset: u64, length: u64) -> io::Result<()> {
        self.volume().block_on(self.front.erase(Via::Call, offset, length, None))
    }

    fn write_zeroes(&self, offset: u64, length: u64, how: Zeroing) -> io::Result<()> {
        self.volume().block_on(self.front.erase(Via::Call, offset, length, Some(how)))
    }

    fn extent(&self, offset: u64, length: u64) -> io::Result<Extent> {
        self.front.extent(offset, length)
    }

    fn submission(&self) -> Submission {
        Submission::Prompt
    }

    fn submit(&self, requests: &mut dyn Iterator<Item = Request>) {
        let hits: SmallVec<[Request; 4]> = requests.filter_map(|it| self.front.start(it)).collect();
        match self.volume().store.ssd.device() {
            _ if hits.is_empty() => {}
            Ok(ssd) => ssd.submit(&mut hits.into_iter()),
            Err(_) => hits.into_iter().for_each(|hit| hit.complete(Err(port::closed()))),
        }
    }

    fn submit_soon(&self, request: Request) -> bool {
        let Some(hit) = self.front.start(request) else { return false };
        match self.volume().store.ssd.device() {
            Ok(ssd) => ssd.submit_soon(hit),
            Err(error) => {
                hit.complete(Err(error));
                false
            }
        }
    }

    fn reap(&self) -> bool {
        self.volume().reap()
    }
}

impl fmt::Debug for Tier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tier").field("device", &self.description).finish_non_exhaustive()
    }
}
