//! The part of the tier that decides: what each slot holds, what is admitted, what is drained next,
//! and which segment is reused. It is a plain state machine, with no data, I/O, lock or clock.
//!
//! The log is a sequence of entries, one in each slot. A block's newest entry is *live*. A change is
//! *pending* until the origin has flushed it, and then *retired*. A segment with no pending entry
//! can be *reclaimed*: its most useful blocks move to the head, and the rest are evicted.
//!
//! All disks share the log. The top 16 bits of a block's number name its disk, and each disk's
//! changes are retired in their own order.

mod account;
mod appends;
mod batch;
mod cleaning;
mod lines;
mod log;
mod ranges;
mod scans;
mod slots;

pub(super) use account::Quota;
pub(super) use appends::Appends;
pub(super) use batch::Batch;
pub(super) use log::{Directory, Source, Version};
pub(super) use slots::Usage;
