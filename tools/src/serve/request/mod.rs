//! The request layer, between every front end and the cache.
//!
//! A front end decodes a [`Request`] and hands it to an [`Export`]. What the cache can do at once
//! is done on that thread, with no task or allocation. Anything else becomes a job. A front end
//! with an async runtime runs its jobs there ([`Export::start`]); any other calls [`submit`].
//!
//! - Overlapping changes land in the order in which they were started, by any front end.
//! - The buffers of an export's requests count against its [`budget`], whatever their front end.

pub(crate) mod budget;
mod export;
mod failures;
mod inline;
mod job;
pub(crate) mod polling;
mod range_lock;
mod recorder;
mod submit;

pub(crate) use self::export::Operation;
pub use self::export::{Export, Request};
pub(crate) use self::failures::Failures;
pub(crate) use self::job::{Job, Slices};
pub(crate) use self::recorder::Recorder;
pub(crate) use self::submit::submit;
