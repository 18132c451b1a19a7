//! What the disks of an open tier share: the SSD, its log, and the table of labels.
//!
//! Everything here is a future, and one lock guards all state. It is never held across I/O, a
//! checksum of data or a copy of it. No thread is started and no timer is set, so a simulation can
//! run all of it in any order. Nothing here waits for an origin, so one that is away holds up no
//! other.

mod append;
mod load;
mod state;
mod table;
mod tail;
mod upkeep;

pub(super) use append::write_superblock;
pub(super) use state::{Claim, State, Store};
pub(super) use table::Table;
pub(super) use upkeep::FAILED_MARK;
