//! The memory for requests in flight. Each export has one pool of it, so a disk that hangs can hold
//! up only its own clients.
//!
//! An account may have an allowance of its own, and reserves the rest from the pool. The more it
//! holds, the more it must leave there, so clients that stall cannot take it all. Nobody waits for
//! the pool: a front end that is refused finishes what it has, and then works on less at a time.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock};

/// What a job takes besides its data: its task, and the cache's records of it.
pub(crate) const TASK_BYTES: usize = 3 << 10;

const POOL_BYTES: usize = 12 << 20;
/// The last part of the pool is for accounts that hold little.
const LOW_WATER: usize = 2 << 20;

/// A pool, as the count of its free bytes.
#[derive(Clone)]
pub(crate) struct Budget(Arc<AtomicUsize>);

impl Budget {
    pub(crate) fn new() -> Self {
        Self(Arc::new(POOL_BYTES.into()))
    }

    /// For clients that have not chosen an export yet, and for the export of a daemon with one image.
    pub(crate) fn of_process() -> &'static Self {
        static BUDGET: LazyLock<Budget> = LazyLock::new(Budget::new);
        &BUDGET
    }

    pub(crate) fn account(&self, allowance: usize) -> Account {
        Account { free: Arc::clone(&self.0), allowance, held: 0, reserved: 0 }
    }
}

pub(crate) struct Account {
    free: Arc<AtomicUsize>,
    allowance: usize,
    held: usize,
    reserved: usize,
}

impl Account {
    #[must_use]
    pub(crate) fn try_take(&mut self, bytes: usize) -> bool {
        let needed = self.needed_for(self.held + bytes);
        if needed > self.reserved {
            let margin = needed.max(LOW_WATER.min(32 * needed));
            let reserve = |free: usize| {
                free.checked_sub(needed - self.reserved).filter(|&left| left >= margin)
            };
            if self.free.fetch_update(Relaxed, Relaxed, reserve).is_err() {
                return false;
            }
            self.reserved = needed;
        }
        self.held += bytes;
        true
    }

    pub(crate) fn give_back(&mut self, bytes: usize) {
        self.held -= bytes;
        let needed = self.needed_for(self.held);
        if needed < self.reserved {
            self.free.fetch_add(self.reserved - needed, Relaxed);
            self.reserved = needed;
        }
    }

    /// It is rounded up, so that few requests touch the shared counter.
    fn needed_for(&self, held: usize) -> usize {
        held.saturating_sub(self.allowance).next_multiple_of((self.allowance / 2).max(1))
    }
}

impl Drop for Account {
    fn drop(&mut self) {
        self.give_back(self.held);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_hoarder_gets_half_of_what_is_left_then_ever_less_and_then_its_allowance() {
        let budget = Budget::new();
        let hoard = |_| {
            let mut account = budget.account(8192);
            while account.try_take(4096) {}
            account
        };
        let accounts: Vec<_> = (0..200).map(hoard).collect();
        let shares = [0, 1, 2, 20, 199].map(|index| (accounts[index].held - 8192) >> 10);
        assert_eq!(shares, [6144, 3072, 1024, 36, 0]);

        drop(accounts);
        assert_eq!(budget.0.load(Relaxed), POOL_BYTES);
    }
}
