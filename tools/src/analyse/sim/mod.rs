//! Simulating traces over many policies and sizes, and presenting what came of it.
//!
//! Each trace is parsed once. If the sizes are known and all the caches fit in memory together, the
//! references go straight to them. Otherwise they are surveyed and [spooled](spool) first, and each
//! core then takes one cache at a time. Only `opt` needs memory that grows with the trace's length.

mod advice;
pub(crate) mod details;
pub(crate) mod explain;
mod knee;
mod page_cache;
mod parallel;
mod picture;
pub(crate) mod plan;
mod progress;
pub(crate) mod records;
mod results;
mod reuse;
mod run;
mod source;
mod spool;
mod survey;
pub(crate) mod table;
mod timeline;
mod trials;
mod uses;
pub(crate) mod whole;

pub(crate) use self::advice::{Advice, DOUBTS_HEADING, STEP_COLUMNS};
pub(crate) use self::parallel::join;
pub(crate) use self::picture::{CLASSES, Picture};
pub(crate) use self::plan::Plan;
pub(crate) use self::records::rounded;
pub(crate) use self::results::{Curve, TraceResult, counted};
pub(crate) use self::reuse::Reuse;
pub(crate) use self::run::run;
pub(crate) use self::trials::{TRIAL_COLUMNS, Trials};
