//! Synthetic traces, named as `gen:zipf:blocks=5000,loop:blocks=800+scan` wherever a trace is taken.
//!
//! Generators joined by `,` interleave and end together; those joined by `+` follow each other. The
//! same text always gives the same references, in memory that does not grow with their number.

mod parse;
mod pattern;
#[cfg(test)]
mod tests;
mod workload;

pub(super) use self::workload::BLOCK_BYTES;
pub use self::workload::Workload;

/// The notation, for the `--help` of a command that takes a trace.
pub(crate) const HELP: &str = "\
Generators, written gen:NAME[:key=value...] in place of a file, with their defaults:
  uniform                       every block is as likely as any other
  zipf:theta=0.99               popularity falls with rank
  loop:passes=10                every block in order, again and again
  scan                          every block in order, once
  two-pools:hot=1%:share=50%    a hot part of the blocks gets a share of the references
  clusters:reuse=90%:span=1000  most references repeat one from about a span ago
All take blocks=10000, refs (ten a block), writes=0%, seed and file. Join them with ',' to
interleave, and with '+' to follow each other.";
