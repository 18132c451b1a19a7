//! Replacement policies. The same code decides in the live cache and in the simulator.
//!
//! [`Policy`] is the contract, and [`PolicySpec`] names a policy with its parameters. Each built-in
//! policy is one file here and one line in the [`registry`].

#![forbid(unsafe_code)]

mod access;
mod contract;
mod detector;
mod error;
mod info;
mod kinetic;
mod parameter;
pub(crate) mod parts;
mod prelude;
mod registry;
mod setup;
mod shares;
pub(crate) mod simulation;
mod spec;

mod arc;
mod auto;
mod car;
mod clock;
mod clock_pro;
mod das;
mod dwrp;
mod lecar;
mod lfu;
mod lhd;
mod lirs;
mod lru_k;
mod mf_lru;
mod mq;
mod ncr;
mod opt;
mod queue;
mod race;
mod random;
mod s3_fifo;
mod slru;
mod two_q;
mod w_tinylfu;
mod wrp;

pub use access::{Access, BlockId, Hint, Origin, Pattern, Slot};
pub use contract::{Claim, Partition, Policy};
pub use detector::Detector;
pub use error::SpecError;
pub use info::PolicyInfo;
pub(crate) use opt::NEVER;
pub use parameter::Parameter;
use parameter::{Range, Settings, Share};
pub use registry::registry;
use setup::Configure;
pub(crate) use setup::STRIPE;
pub use setup::Setup;
pub(crate) use shares::{DiskId, DiskShare, Shares};
pub use spec::PolicySpec;
