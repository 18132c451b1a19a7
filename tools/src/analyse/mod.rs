//! Simulating traces, and the advice, plots and report that come of it.

pub(crate) mod report;
pub(crate) mod sim;
