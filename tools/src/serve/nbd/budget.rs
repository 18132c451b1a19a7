//! The memory for requests in flight.
//!
//! Each account has a small allowance of its own, and borrows the rest from a pool. It may never
//! owe more than it leaves there, so clients that stall cannot take it all. Nobody waits for the
//! pool: a connection that is refused finishes what it has, and then works in pieces.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

const POOL_BYTES: usize = 16 << 20;
/// Loans are rounded up to this, so that few requests touch the shared counter.
const LOAN_UNIT: usize = 64 << 10;

pub(super) struct Pool {
    free: AtomicUsize,
}

impl Default for Pool {
    fn default() -> Self {
        Self { free: AtomicUsize::new(POOL_BYTES) }
    }
}

pub(super) struct Account<'p> {
    pool: &'p Pool,
    allowance: usize,
    held: usize,
    borrowed: usize,
}

impl<'p> Account<'p> {
    pub(super) fn new(pool: &'p Pool, allowance: usize) -> Self {
        Self { pool, allowance, held: 0, borrowed: 0 }
    }

    #[must_use]
    pub(super) fn try_take(&mut self, bytes: usize) -> bool {
        let loan = self.loan_for(self.held + bytes);
        if loan > self.borrowed {
            let lend =
                |free: usize| free.checked_sub(loan - self.borrowed).filter(|&left| left >= loan);
            if self.pool.free.fetch_update(Relaxed, Relaxed, lend).is_err() {
                return false;
            }
            self.borrowed = loan;
        }
        self.held += bytes;
        true
    }

    pub(super) fn give_back(&mut self, bytes: usize) {
        self.held -= bytes;
        let loan = self.loan_for(self.held);
        if loan < self.borrowed {
            self.pool.free.fetch_add(self.borrowed - loan, Relaxed);
            self.borrowed = loan;
        }
    }

    fn loan_for(&self, held: usize) -> usize {
        held.saturating_sub(self.allowance).next_multiple_of(LOAN_UNIT)
    }
}

impl Drop for Account<'_> {
    fn drop(&mut self) {
        self.give_back(self.held);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn take_all(account: &mut Account<'_>) -> usize {
        while account.try_take(4096) {}
        account.held
    }

    #[test]
    fn each_hoarder_gets_half_of_what_is_left_and_then_its_allowance() {
        let pool = Pool::default();
        let mut accounts: Vec<_> = (0..20).map(|_| Account::new(&pool, 8192)).collect();
        let loans: Vec<_> = accounts.iter_mut().map(|account| take_all(account) - 8192).collect();
        assert_eq!(loans[..3], [8 << 20, 4 << 20, 2 << 20]);
        assert_eq!(loans[19], 0);

        drop(accounts);
        assert_eq!(pool.free.load(Relaxed), POOL_BYTES);
    }
}
