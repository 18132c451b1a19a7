//! A trace as the simulator's events.

use anyhow::Result;
use bufcache::sim::{Event, Operation};

use crate::trace::{Action, Blocks, Format, Reference, Trace};

pub(super) enum Source {
    /// Each request reads one block by its number, so there is nothing to expand.
    Numbers(Box<Trace>),
    Requests(Box<Blocks>),
}

impl Source {
    pub(super) fn new(trace: Trace, block_size: usize) -> Self {
        match trace.format() {
            Format::Plain | Format::OracleGeneral => Self::Numbers(Box::new(trace)),
            _ => Self::Requests(Box::new(Blocks::new(trace, block_size))),
        }
    }

    pub(super) fn trace(&self) -> &Trace {
        match self {
            Self::Numbers(trace) => trace,
            Self::Requests(blocks) => blocks.trace(),
        }
    }

    /// Appends the next batch to `events`, and says whether there was one.
    pub(super) fn append_to(&mut self, events: &mut Vec<Event>) -> Result<bool> {
        let appended = match self {
            Self::Numbers(trace) => trace
                .next_batch()?
                .map(|reads| events.extend(reads.iter().map(|read| Event::read(read.offset)))),
            Self::Requests(blocks) => {
                blocks.next_batch()?.map(|batch| events.extend(batch.iter().map(event_of)))
            }
        };
        Ok(appended.is_some())
    }
}

#[inline]
pub(super) fn event_of(&Reference { block, origin, action }: &Reference) -> Event {
    match action {
        Action::Read => Event::reference(block, Operation::Read, origin),
        Action::Write => Event::reference(block, Operation::Write, origin),
        Action::PartialWrite => Event::reference(block, Operation::PartialWrite, origin),
        Action::Drop => Event::Discard { first: block, count: 1 },
        Action::Flush => Event::Flush,
    }
}
