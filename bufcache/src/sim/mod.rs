//! Hit ratios without I/O, from the same policy code as the live cache.
//!
//! A [`Simulator`] is one policy at one size. It takes a trace in batches of any length, and its
//! memory follows the capacity or the distinct blocks of the trace, whichever is smaller. It has
//! exactly the hits of a live write-back cache with one shard. With [`Options`] it also prefetches,
//! writes back and keeps an SSD tier as a live cache does.
//!
//! ```
//! use bufcache::sim::{Event, NextUses, Simulator};
//!
//! let trace: Vec<Event> = (0..1000).map(|time| Event::read(time % 100)).collect();
//!
//! let mut lru = Simulator::new(&"lru".parse()?, 50)?;
//! lru.feed(&trace);
//! assert_eq!(lru.report().hits, 0);
//!
//! // Belady's bound must know the future, which any number of simulations can share.
//! let future = NextUses::of(&trace);
//! let mut opt = Simulator::with_future(&"opt".parse()?, 50, &future)?;
//! opt.feed(&trace);
//! assert!(opt.report().hit_ratio() > 0.44);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![forbid(unsafe_code)]

mod dirty;
mod disk;
mod future;
mod options;
mod simulator;
mod whole;

pub use future::{NextUses, NextUsesBuilder};
pub use options::Options;
pub use simulator::{Error, Simulator};

pub use crate::policy::simulation::{Event, Operation, Outcome, Reference, Report, Timing};
