//! Synthetic traces, named as `gen:zipf:blocks=5000,loop:blocks=800+scan` wherever a trace is taken.
//!
//! Generators joined by `,` interleave and end together; those joined by `+` follow each other. The
//! same text always gives the same references, in memory that does not grow with their number.

mod parse;
mod pattern;
#[cfg(test)]
mod tests;

use std::path::Path;

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use self::pattern::Pattern;
use crate::support::message::UsageError;

const PREFIX: &str = "gen:";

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

/// One generated reference.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reference {
    /// The address space, from 1. Each generator has its own unless told otherwise.
    pub(crate) file: u32,
    /// The position of the generator in the text, from 1.
    pub(crate) generator: u32,
    pub(crate) block: u64,
    pub(crate) is_write: bool,
}

/// One generator of a workload.
#[derive(Clone, Debug)]
struct Part {
    pattern: Pattern,
    blocks: u64,
    references: u64,
    write_share: f64,
    file: u32,
    position: u32,
    done: u64,
    block_rng: Xoshiro256PlusPlus,
    /// Apart from the other, so that `writes` does not change which blocks are referred to.
    write_rng: Xoshiro256PlusPlus,
}

impl Part {
    fn left(&self) -> u64 {
        self.references - self.done
    }

    fn next(&mut self) -> Reference {
        let block = self.pattern.block(self.done, self.blocks, &mut self.block_rng);
        self.done += 1;
        let is_write = self.write_share > 0.0 && self.write_rng.random_bool(self.write_share);
        Reference { file: self.file, generator: self.position, block, is_write }
    }
}

/// The references of some combined generators.
#[derive(Clone, Debug)]
pub struct Workload {
    phases: std::vec::IntoIter<Vec<Part>>,
    phase: Vec<Part>,
    left_in_phase: u64,
    references: u64,
    turn_rng: Xoshiro256PlusPlus,
}

impl Workload {
    /// The workload that a TRACE argument names, or `None` if it names a file.
    ///
    /// The prefix may be left out where no file has that name.
    pub fn named_by(trace: &Path) -> Result<Option<Self>, UsageError> {
        let Some(text) = trace.to_str() else { return Ok(None) };
        let first_word = text.split([':', '+', ',']).next().unwrap_or_default();
        let is_bare = || text.contains(':') && parse::is_generator(first_word) && !trace.exists();
        if !text.starts_with(PREFIX) && !is_bare() {
            return Ok(None);
        }
        Self::parse(text).map(Some).map_err(|problem| UsageError(format!("{text}: {problem}")))
    }

    fn parse(text: &str) -> Result<Self, String> {
        let phases = parse::phases(text)?;
        Ok(Self {
            references: phases.iter().flatten().map(Part::left).sum(),
            phases: phases.into_iter(),
            phase: Vec::new(),
            left_in_phase: 0,
            turn_rng: Xoshiro256PlusPlus::seed_from_u64(u64::MAX),
        })
    }

    /// How many references there are from start to end.
    pub fn references(&self) -> u64 {
        self.references
    }
}

impl Iterator for Workload {
    type Item = Reference;

    fn next(&mut self) -> Option<Reference> {
        if self.left_in_phase == 0 {
            self.phase = self.phases.next()?;
            self.left_in_phase = self.phase.iter().map(Part::left).sum();
        }
        // Drawing in proportion to what each part has left makes every interleaving equally likely.
        let mut turn = self.turn_rng.random_range(0..self.left_in_phase);
        self.left_in_phase -= 1;
        for part in &mut self.phase {
            match turn.checked_sub(part.left()) {
                Some(rest) => turn = rest,
                None => return Some(part.next()),
            }
        }
        unreachable!("the turn is below the sum of what the parts have left")
    }
}
