//! What a running cache has done: as numbers, which cross the control socket, and in words.

pub(crate) mod present;
mod snapshot;
mod ssd;
mod timing;

pub(crate) use self::snapshot::Preload;
pub use self::snapshot::Snapshot;
pub(crate) use self::ssd::SsdSnapshot;
pub(crate) use self::timing::Timing;
