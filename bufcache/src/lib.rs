//! A userspace block cache with pluggable replacement policies, and their simulator.

mod cpu;
pub mod policy;
pub mod sim;

pub use bufcache_blockdev as blockdev;
