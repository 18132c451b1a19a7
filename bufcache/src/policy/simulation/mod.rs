//! A policy at work with no data and no I/O. [`sim`](crate::sim) is the public face of this, and a
//! live cache runs it in miniature for its miss-ratio curve.

mod event;
mod model;
mod report;

pub use event::{Event, Operation, Outcome, Reference};
pub(crate) use model::{Model, Simulation};
pub use report::{Report, Timing};
