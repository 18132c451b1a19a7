//! What a tier stores, and where. `docs/ssd-format.md` gives it byte by byte.
//!
//! Nothing here does I/O. Every decoder takes any bytes, and answers `None` unless they are whole,
//! belong to this tier and to this place in it, and make sense.

mod bytes;
mod entry;
mod envelopes;
mod layout;
mod superblock;

pub(super) use entry::{Entry, Kind};
pub(super) use envelopes::{Checkpoint, Codec, RecordHeader};
pub(super) use layout::{COPIES, Layout, Position, SUPERBLOCK_BYTES};
pub(super) use superblock::{Found, Landmark, Phase, Superblock};
