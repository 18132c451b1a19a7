//! What a tier stores, and where. `docs/ssd-format.md` gives it byte by byte.
//!
//! Nothing here does I/O. Every decoder takes any bytes, and answers `None` unless they are whole,
//! belong to this tier and to this place in it, and make sense.

mod bytes;
mod entry;
mod envelopes;
mod label;
mod layout;
mod superblock;

pub(super) use entry::{Entry, Kind};
pub(super) use envelopes::{Checkpoint, Codec, Page, RecordHeader};
pub(super) use label::{DiskPhase, Label, Landmark};
pub(super) use layout::{COPIES, Layout, PAGE_LABELS, Position, SUPERBLOCK_BYTES};
pub(super) use superblock::{Found, Phase, Superblock};
