//! The memory that a connection has whatever the others do.
//!
//! The first few connections get enough to run at full speed, which is set aside in the pool. Any
//! other has only what it needs to move a page at a time, and so asks the pool for the rest as it
//! goes. With the connection's task that is less than 16 KiB, or 64 KiB with TLS.

use crate::serve::request::budget::{Account, Budget, TASK_BYTES};

#[derive(Clone, Copy)]
pub(super) struct Quota {
    /// For requests and their replies.
    pub(super) requests: usize,
    pub(super) inbox: usize,
    /// How many parts of replies there is room for between batches.
    pub(super) parts: usize,
    /// For what is encrypted and not yet sent.
    pub(super) tls_output: usize,
}

const SMALL: Quota =
    Quota { requests: TASK_BYTES + 4096, inbox: 1 << 10, parts: 16, tls_output: 8 << 10 };
const LARGE: Quota =
    Quota { requests: 128 << 10, inbox: 16 << 10, parts: 1024, tls_output: 64 << 10 };
const LARGE_IN_ALL: usize = 256 << 10;

impl Quota {
    /// The account must be kept for as long as the connection lasts.
    pub(super) fn reserve(budget: &Budget, is_among_first: bool) -> (Self, Account) {
        let mut account = budget.account(0);
        (if is_among_first && account.try_take(LARGE_IN_ALL) { LARGE } else { SMALL }, account)
    }
}
