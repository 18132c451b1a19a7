//! The data structures that policies are made of.
//!
//! Each reserves address space for its capacity at once and touches memory only as it fills, so a
//! large cache starts at once and does not stall to copy a table later.

mod buckets;
mod directory;
mod draw;
mod ghosts;
mod index;
mod invariant;
mod list;
mod log;
mod ranking;
mod residents;
mod segments;
mod sketch;
mod table;

pub(crate) use buckets::FrequencyBuckets;
pub(crate) use directory::{AGAIN, Directory, ONCE};
pub(crate) use draw::{Dice, Urn};
pub(crate) use ghosts::{BlockSlab, GhostList};
pub(crate) use index::{HashIndex, hash};
pub(crate) use invariant::ensure;
pub(crate) use list::{Links, List};
pub(crate) use log::GhostLog;
pub(crate) use ranking::{Offers, Ranking};
pub(crate) use residents::Residents;
pub(crate) use segments::Segments;
pub(crate) use sketch::{Fingerprint, Sketch};
pub(crate) use table::SlotTable;
