//! Simulating traces over many policies and sizes, and presenting what came of it.
//!
//! Each trace is parsed once. If the sizes are known and all the caches fit in memory together, the
//! references go straight to them. Otherwise they are surveyed and [spooled](spool) first, and each
//! core then takes one cache at a time. Only `opt` needs memory that grows with the trace's length.

mod advice;
pub(crate) mod details;
pub(crate) mod explain;
mod meter;
mod parallel;
mod picture;
pub(crate) mod plan;
pub(crate) mod records;
mod results;
mod run;
mod source;
mod spool;
mod survey;
pub(crate) mod table;

use bufcache::sim::{Event, Operation};

pub(crate) use self::advice::Advice;
pub(crate) use self::parallel::join;
pub(crate) use self::picture::{CLASSES, Picture};
pub(crate) use self::plan::Plan;
pub(crate) use self::results::{Curve, TraceResult, counted};
pub(crate) use self::run::run;
use crate::trace::{Action, Reference};

#[inline]
fn event_of(&Reference { block, origin, action }: &Reference) -> Event {
    match action {
        Action::Read => Event::reference(block, Operation::Read, origin),
        Action::Write => Event::reference(block, Operation::Write, origin),
        Action::PartialWrite => Event::reference(block, Operation::PartialWrite, origin),
        Action::Drop => Event::Discard { first: block, count: 1 },
        Action::Flush => Event::Flush,
    }
}

/// `share` to six decimals, as CSV and JSON give it.
pub(crate) fn rounded(share: f64) -> f64 {
    (share * 1e6).round() / 1e6 + 0.0
}
