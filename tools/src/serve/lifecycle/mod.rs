//! A daemon's life, whatever its front ends: what it checks and starts, and how it stops.

pub(crate) mod daemon;
pub(crate) mod heap;
pub(crate) mod shutdown;
pub(crate) mod socket_file;
