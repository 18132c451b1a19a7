//! Replacement policies. The same code decides in the live cache and in the simulator.
//!
//! [`Policy`] is the contract. Each built-in policy is one file here and one line in the registry.

#![forbid(unsafe_code)]

mod access;
mod contract;

pub use access::{Access, BlockId, Hint, Origin, Slot};
pub use contract::{Claim, Partition, Policy};
