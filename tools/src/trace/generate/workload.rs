//! Generators combined into one trace.

use std::path::Path;

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::parse;
use super::pattern::{Access, Generator};
use crate::support::message::UsageError;
use crate::trace::event::{Event, FileId, Op};
use crate::trace::input::Progress;
use crate::trace::sink::{Reader, Sink};

/// What a generated block spans as a request. It stays one block at any block size.
pub(crate) const BLOCK_BYTES: u64 = 4096;

/// The references of some combined generators.
#[derive(Clone, Debug)]
pub struct Workload {
    phases: std::vec::IntoIter<Vec<Generator>>,
    phase: Vec<Generator>,
    left_in_phase: u64,
    references: u64,
    turn_rng: Xoshiro256PlusPlus,
    /// By the number that the text gives it, each file that has been met.
    files: Vec<Option<FileId>>,
}

impl Workload {
    /// The workload that a TRACE argument names, or `None` if it names a file.
    ///
    /// The prefix may be left out where no file has that name.
    pub fn named_by(trace: &Path) -> Result<Option<Self>, UsageError> {
        let Some(text) = trace.to_str() else { return Ok(None) };
        let first_word = text.split([':', '+', ',']).next().unwrap_or_default();
        let is_bare = || text.contains(':') && parse::is_generator(first_word) && !trace.exists();
        if !text.starts_with(parse::PREFIX) && !is_bare() {
            return Ok(None);
        }
        Self::parse(text).map(Some).map_err(|problem| UsageError(format!("{text}: {problem}")))
    }

    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let phases = parse::phases(text)?;
        Ok(Self {
            references: phases.iter().flatten().map(Generator::left).sum(),
            phases: phases.into_iter(),
            phase: Vec::new(),
            left_in_phase: 0,
            files: vec![None; parse::MAX_PARTS + 1],
            turn_rng: Xoshiro256PlusPlus::seed_from_u64(u64::MAX),
        })
    }

    /// How many references there are from start to end.
    pub fn references(&self) -> u64 {
        self.references
    }
}

impl Iterator for Workload {
    type Item = Access;

    fn next(&mut self) -> Option<Access> {
        if self.left_in_phase == 0 {
            self.phase = self.phases.next()?;
            self.left_in_phase = self.phase.iter().map(Generator::left).sum();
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

impl Reader for (Workload, Progress) {
    fn fill(&mut self, sink: &mut Sink) -> anyhow::Result<bool> {
        let (workload, progress) = self;
        while !sink.is_full()
            && let Some(Access { file, generator, block, is_write }) = workload.next()
        {
            let file = match &mut workload.files[file as usize] {
                Some(known) => *known,
                new => *new.insert(sink.new_file(format!("file{file}").as_bytes())?),
            };
            let op = if is_write { Op::Write } else { Op::Read };
            let event = Event::new(op, file, block * BLOCK_BYTES, BLOCK_BYTES);
            sink.events.push(Event { context: generator, ..event });
        }
        progress.inc(sink.events.len() as u64);
        Ok(sink.is_full())
    }
}
