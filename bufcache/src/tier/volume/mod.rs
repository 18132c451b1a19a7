//! An open tier at work: the directory's decisions, carried out on the two devices.
//!
//! Everything here is a future, and one lock guards all state. It is never held across I/O, a
//! checksum of data or a copy of it. No thread is started and no timer is set, so a simulation can
//! run all of it in any order.
//!
//! Five rules keep the data safe:
//!
//! 1. A change reaches the origin only after its entry is durable in the log. So recovery always
//!    knows which clean copies may be stale.
//! 2. A change is retired only after the origin has flushed it.
//! 3. What is read from the origin is admitted only if no change of it was pending or began since.
//! 4. A segment is written again only after a durable checkpoint has it free.
//! 5. In `ordered` mode, one flush interval is durably retired before the next one is sent.

mod append;
mod change;
mod drain;
mod read;
mod salvage;
mod state;
mod tail;
mod upkeep;

pub(super) use append::store;
pub(super) use drain::BadBlocks;
pub(super) use read::{Hit, Lookup};
pub(super) use state::{State, Volume};
pub(super) use upkeep::FAILED_MARK;
