//! Reads of blocks that nobody has asked for yet.
//!
//! [`predictor`] decides, with no I/O, lock or clock, so the simulator runs it too. It follows
//! sequential [`streams`], and has a [`learner`] for the rest. [`readahead`] carries its decisions
//! out in a live cache, and [`preload`] fills a cache from a list.

mod areas;
mod history;
mod learner;
mod mode;
mod observation;
mod predictor;
mod preload;
mod readahead;
mod scores;
mod streams;
mod strides;

pub use self::mode::Prefetch;
pub(crate) use self::observation::Observation;
pub(crate) use self::predictor::{Fates, Predictor};
pub(crate) use self::preload::{give_way, preload};
pub(crate) use self::readahead::Prefetcher;
pub(crate) use self::streams::ReadAheadLimits;
