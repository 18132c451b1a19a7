//! Log sequence numbers: how far a user's log must be durable before a block is written, and from
//! where a recovery must read it.

use std::collections::BTreeMap;

use super::dirty_totals::Epoch;
use crate::primitives::Mutex;

/// The numbers of one block's changes that the device does not have yet.
#[derive(Clone, Copy)]
pub(super) struct Lsns {
    pub(super) oldest: u64,
    newest: u64,
    /// The oldest of those that came after the block's latest write began.
    unsent: Option<u64>,
}

impl Lsns {
    pub(super) fn new(lsn: u64) -> Self {
        Self { oldest: lsn, newest: lsn, unsent: None }
    }

    pub(super) fn add(&mut self, lsn: u64) {
        (self.oldest, self.newest) = (self.oldest.min(lsn), self.newest.max(lsn));
        self.unsent = Some(self.unsent.map_or(lsn, |unsent| unsent.min(lsn)));
    }

    pub(super) fn begin_write(&mut self, log: &LogState) {
        self.unsent = None;
        let mut needed = log.needed.lock();
        *needed = Some(self.newest).max(*needed);
    }

    /// What is left once the device has taken that write, in `epoch`.
    pub(super) fn end_write(self, log: &LogState, epoch: Epoch) -> Option<Self> {
        let mut unsynced = log.unsynced.lock();
        let oldest = unsynced.entry(epoch).or_insert(self.oldest);
        *oldest = self.oldest.min(*oldest);
        self.unsent.map(|oldest| Self { oldest, ..self })
    }
}

/// What one disk knows of its user's log.
#[derive(Default)]
pub(crate) struct LogState {
    /// The highest number of any block whose write has begun.
    needed: Mutex<Option<u64>>,
    /// The oldest number that the device took in each epoch, until a sync has made it durable.
    unsynced: Mutex<BTreeMap<Epoch, u64>>,
}

impl LogState {
    pub(super) fn reset(&self) {
        *self.needed.lock() = None;
        self.unsynced.lock().clear();
    }

    /// How far the log must be durable before the writes that have begun may reach the device.
    pub(crate) fn needed(&self) -> Option<u64> {
        *self.needed.lock()
    }

    pub(super) fn oldest_unsynced(&self) -> Option<u64> {
        self.unsynced.lock().values().min().copied()
    }

    /// The device has synced all that it took up to the end of `epoch`.
    pub(crate) fn set_synced(&self, epoch: Epoch) {
        self.unsynced.lock().retain(|&taken, _| taken > epoch);
    }
}
