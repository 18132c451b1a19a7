//! What a client must remember to keep its writes safe when a connection is lost.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Instant;

use super::operation::Command;
use super::protocol::command_flag;

pub(super) fn overlap(a: &Range<u64>, b: &Range<u64>) -> bool {
    a.start < b.end && b.start < a.end
}

/// The changes that the server has acknowledged but not flushed, oldest first. It may yet lose them.
pub(super) struct Journal {
    changes: VecDeque<Command>,
    bytes: usize,
    limit: usize,
}

impl Journal {
    pub(super) fn new(limit: usize) -> Self {
        Self { changes: VecDeque::new(), bytes: 0, limit }
    }

    /// About how much memory it takes to remember `change`.
    pub(super) fn cost(change: &Command) -> usize {
        128 + change.payload.as_ref().map_or(0, |payload| payload.len())
    }

    pub(super) fn len(&self) -> usize {
        self.changes.len()
    }

    pub(super) fn get(&self, index: usize) -> Option<&Command> {
        self.changes.get(index)
    }

    pub(super) fn touches(&self, range: &Range<u64>) -> bool {
        self.changes.iter().any(|change| overlap(&change.range(), range))
    }

    /// Whether another change may be sent, while changes that cost `pending` are on their way.
    pub(super) fn has_room(&self, pending: usize) -> bool {
        self.bytes + pending < self.limit
    }

    /// Flushing when half full lets writes go on during the flush.
    pub(super) fn wants_flush(&self) -> bool {
        self.bytes >= self.limit / 2
    }

    pub(super) fn record(&mut self, mut change: Command) {
        change.flags &= !command_flag::FAST_ZERO;
        self.bytes += Self::cost(&change);
        self.changes.push_back(change);
    }

    /// Forgets the `count` oldest changes, which are now durable.
    pub(super) fn retire(&mut self, count: usize) {
        self.bytes -= self.changes.drain(..count).map(|change| Self::cost(&change)).sum::<usize>();
    }
}

/// Changes that were sent on a lost connection and never answered. The server may still carry them
/// out, over anything that is written meanwhile.
#[derive(Default)]
pub struct Doubts(Vec<Doubt>);

struct Doubt {
    connection: u64,
    number: u64,
    range: Range<u64>,
    /// Unknown until the server has closed the connection.
    ends: Option<Instant>,
}

impl Doubts {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn add(&mut self, connection: u64, change: &Command) {
        self.0.push(Doubt { connection, number: change.number, range: change.range(), ends: None });
    }

    /// Whether a change has to wait, lest an older one land on top of it.
    pub(super) fn hold_back(&self, number: u64, range: &Range<u64>) -> bool {
        self.0.iter().any(|doubt| doubt.number < number && overlap(&doubt.range, range))
    }

    pub fn end_at(&mut self, connection: u64, time: Instant) {
        for doubt in self.0.iter_mut().filter(|doubt| doubt.connection == connection) {
            doubt.ends = Some(time);
        }
    }

    pub(super) fn forget_ended(&mut self, now: Instant) {
        self.0.retain(|doubt| doubt.ends.is_none_or(|end| end > now));
    }
}
