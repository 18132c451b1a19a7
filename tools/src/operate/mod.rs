//! Watching and reconfiguring a running cache.

pub(crate) mod control;
pub(crate) mod metrics;
pub(crate) mod options;
pub(crate) mod status;
pub(crate) mod subject;
pub(crate) mod top;
pub(crate) mod warm;
