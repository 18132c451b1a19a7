//! One disk of an open tier at work: the directory's decisions, carried out on the SSD and on the
//! disk's origin.
//!
//! As in the store, everything is a future, with no thread or timer. A disk's own state has a lock
//! that is taken only under the store's.
//!
//! Five rules keep the data safe:
//!
//! 1. A change reaches the origin only after its entry is durable in the log. So recovery always
//!    knows which clean copies may be stale.
//! 2. A change is retired only after the origin has flushed it.
//! 3. What is read from the origin is admitted only if no change of it was pending or began since.
//! 4. A segment is written again only after a durable checkpoint has it free.
//! 5. In `ordered` mode, one flush interval is durably retired before the next one is sent.

mod bypass;
mod change;
mod drain;
mod read;
mod room;
mod salvage;
mod state;

pub(super) use drain::BadBlocks;
pub(super) use read::{Hit, Lookup};
pub(super) use state::{Own, Volume};
