//! Reads of blocks that nobody has asked for yet.

mod preload;
mod readahead;
mod streams;

pub(crate) use self::preload::preload;
pub(crate) use self::readahead::Prefetcher;
pub(crate) use self::streams::ReadAheadLimits;
