//! What the benchmarks share.

pub mod command;
mod spread;

pub use spread::Spread;
