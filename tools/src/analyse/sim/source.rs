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
pub(super) fn event_of(&Reference { block, origin, action, has_more, part }: &Reference) -> Event {
    let operation = match action {
        Action::Read => Operation::Read,
        Action::Write => Operation::Write,
        Action::PartialWrite => Operation::PartialWrite,
        Action::Drop => return Event::Discard { first: block, count: 1 },
        Action::Flush => return Event::Flush,
    };
    Event::reference(block, operation, origin).has_more(has_more).part(part[0]..part[1])
}
