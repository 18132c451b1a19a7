//! Which command goes to the server next. There is no I/O here, and no clock but the one passed in.
//!
//! - Reads go first, and have their own share of the commands in flight.
//! - An acknowledged change stays in the journal until a flush that was sent after it succeeds.
//! - After a lost connection or a failed flush the whole journal is written again, in order, before
//!   any other change, any flush, and any read of its bytes. So no read sees older data, and no
//!   flush vouches for data that is gone.
//! - A change waits while an older one to the same bytes is in doubt.
//! - An operation that a fault holds up for longer than the reconnect limit fails.

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, ErrorKind};
use std::mem;
use std::time::{Duration, Instant};

use super::address::Tolerances;
use super::export::Export;
use super::journal::{Doubts, Journal, overlap};
use super::operation::{Command, Operation, Outcome, Task};
use super::protocol::{command, export_flag};
use super::reply::{Answer, Message, violation};
use crate::Request;

/// The most commands in flight for each [`Lane`]. One flush at a time, because a server may report
/// a failure to only one of several.
const DEPTHS: [usize; 3] = [64, 16, 1];

/// The pause before the journal is written again, after the server failed a flush or a replay. It
/// doubles each time, until a flush succeeds.
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

#[derive(Clone, Copy)]
enum Lane {
    Reads,
    Changes,
    Flushes,
}

impl Lane {
    fn of_task(task: &Task) -> Self {
        match task {
            Task::Extent(_) | Task::Request(Request::Read { .. }) => Self::Reads,
            Task::Request(Request::Flush { .. }) => Self::Flushes,
            Task::Request(_) => Self::Changes,
        }
    }

    fn of_command(command: &Command) -> Self {
        match command.kind {
            command::FLUSH => Self::Flushes,
            _ if command.is_change() => Self::Changes,
            _ => Self::Reads,
        }
    }
}

struct Sent {
    command: Command,
    /// `None` for a replay, or for a flush that only makes room in the journal.
    operation: Option<Operation>,
    answer: Answer,
    at: Instant,
}

#[derive(Clone, Copy)]
enum Phase {
    Serving,
    /// A replay starts at this time, once no change or flush is in flight.
    Suspect(Instant),
    /// The journal's entries before this one have been sent again.
    Replaying(usize),
}

pub struct Schedule {
    export: Export,
    limits: Tolerances,
    phase: Phase,
    pause: Duration,
    queues: [VecDeque<Operation>; 3],
    /// By cookie, which counts up, so the oldest comes first.
    in_flight: BTreeMap<u64, Sent>,
    busy: [usize; 3],
    /// What the changes in flight will cost the journal.
    pending: usize,
    journal: Journal,
    /// How many of the journal's entries the flush in flight covers.
    flushing: usize,
    pub doubts: Doubts,
    /// Numbers both operations and commands.
    counter: u64,
    /// Ended operations, for the caller to report once it has let go of the lock.
    pub outcomes: Vec<Outcome>,
}

impl Schedule {
    pub fn new(export: Export, limits: Tolerances) -> Self {
        Self {
            export,
            limits,
            phase: Phase::Serving,
            pause: FIRST_PAUSE,
            queues: Default::default(),
            in_flight: BTreeMap::new(),
            busy: [0; 3],
            pending: 0,
            journal: Journal::new(limits.replay),
            flushing: 0,
            doubts: Doubts::default(),
            counter: 0,
            outcomes: Vec::new(),
        }
    }

    pub fn enqueue(&mut self, mut operation: Operation) {
        self.counter += 1;
        operation.number = self.counter;
        self.queue_of(&operation).push_back(operation);
    }

    fn queue_of(&mut self, operation: &Operation) -> &mut VecDeque<Operation> {
        &mut self.queues[Lane::of_task(&operation.task) as usize]
    }

    pub(super) fn is_idle(&self) -> bool {
        self.in_flight.is_empty() && self.queues.iter().all(VecDeque::is_empty)
    }

    /// Whether there is work that has not been sent.
    pub(super) fn has_backlog(&self) -> bool {
        self.queues.iter().any(|queue| !queue.is_empty())
            || self.journal.wants_flush()
            || !matches!(self.phase, Phase::Serving)
    }

    /// Whether work is held up that the passing of time can free or fail.
    pub(super) fn needs_clock(&self) -> bool {
        !matches!(self.phase, Phase::Serving) || (!self.doubts.is_empty() && self.has_backlog())
    }

    pub(super) fn oldest_in_flight(&self) -> Option<Instant> {
        self.in_flight.first_key_value().map(|(_, sent)| sent.at)
    }

    pub fn read_in_flight(&self, cookie: u64) -> Option<(u64, u32)> {
        let command = &self.in_flight.get(&cookie)?.command;
        (command.kind == command::READ).then_some((command.offset, command.length))
    }

    /// The next command to send, with its cookie. It counts as in flight from now on.
    pub fn next(&mut self, now: Instant) -> Option<(u64, Command)> {
        self.advance(now);
        let (command, operation) = match self.phase {
            Phase::Serving => self.next_fresh()?,
            Phase::Suspect(_) => self.next_unaffected_read()?,
            Phase::Replaying(index) => (self.next_replay(index)?, None),
        };
        self.busy[Lane::of_command(&command) as usize] += 1;
        self.pending += if command.is_change() { Journal::cost(&command) } else { 0 };
        self.counter += 1;
        let sent = Sent { command: command.clone(), operation, answer: Answer::default(), at: now };
        self.in_flight.insert(self.counter, sent);
        Some((self.counter, command))
    }

    fn advance(&mut self, now: Instant) {
        self.doubts.forget_ended(now);
        if self.in_flight.len() > self.busy[Lane::Reads as usize] {
            return;
        }
        if matches!(self.phase, Phase::Suspect(start) if start <= now) {
            self.phase = Phase::Replaying(0);
        }
        if matches!(self.phase, Phase::Replaying(index) if index == self.journal.len()) {
            self.phase = Phase::Serving;
        }
    }

    fn has_room(&self, lane: Lane) -> bool {
        self.busy[lane as usize] < DEPTHS[lane as usize]
    }

    fn next_fresh(&mut self) -> Option<(Command, Option<Operation>)> {
        let [reads, changes, flushes] =
            [Lane::Reads, Lane::Changes, Lane::Flushes].map(|lane| self.has_room(lane));
        let [read_queue, change_queue, flush_queue] = &mut self.queues;
        let operation = if reads && !read_queue.is_empty() {
            read_queue.pop_front()?
        } else if flushes && (!flush_queue.is_empty() || self.journal.wants_flush()) {
            self.flushing = self.journal.len();
            return Some((Command::flush(), flush_queue.pop_front()));
        } else if changes && self.journal.has_room(self.pending) {
            let is_free = |change: &Operation| !self.doubts.hold_back(change.number, &change.rest);
            change_queue.remove(change_queue.iter().position(is_free)?)?
        } else {
            return None;
        };
        Some((operation.next_command(&self.export), Some(operation)))
    }

    /// A server whose disk is full can still be read.
    fn next_unaffected_read(&mut self) -> Option<(Command, Option<Operation>)> {
        self.has_room(Lane::Reads).then_some(())?;
        let queue = &mut self.queues[Lane::Reads as usize];
        let read =
            queue.remove(queue.iter().position(|read| !self.journal.touches(&read.rest))?)?;
        Some((read.next_command(&self.export), Some(read)))
    }

    fn next_replay(&mut self, index: usize) -> Option<Command> {
        let change = self.journal.get(index)?;
        let range = change.range();
        // The server may reorder what is in flight together.
        let must_wait = !self.has_room(Lane::Changes)
            || self.in_flight.values().any(|sent| overlap(&sent.command.range(), &range))
            || self.doubts.hold_back(change.number, &range);
        if must_wait {
            return None;
        }
        self.phase = Phase::Replaying(index + 1);
        Some(change.clone())
    }

    /// Takes in a reply. An error means that the connection cannot be used any more.
    pub fn receive(&mut self, message: &Message<'_>, now: Instant) -> io::Result<()> {
        let sent = self.in_flight.get_mut(&message.cookie);
        let sent = sent.ok_or_else(|| violation("a reply to no request"))?;
        sent.answer.absorb(message, &sent.command, sent.operation.as_mut())?;
        if message.is_last
            && let Some(sent) = self.in_flight.remove(&message.cookie)
        {
            self.conclude(sent, now);
        }
        Ok(())
    }

    fn conclude(&mut self, Sent { command, operation, answer, .. }: Sent, now: Instant) {
        self.busy[Lane::of_command(&command) as usize] -= 1;
        self.pending -= if command.is_change() { Journal::cost(&command) } else { 0 };
        let (kind, end) = (command.kind, command.range().end);
        let is_replay = command.is_change() && operation.is_none();
        match &answer.error {
            Some(error) if kind == command::FLUSH || (is_replay && kind != command::TRIM) => {
                self.distrust(error, now);
            }
            Some(_) => {}
            None if kind == command::FLUSH => {
                self.journal.retire(self.flushing);
                self.pause = FIRST_PAUSE;
            }
            None if command.is_change()
                && !is_replay
                && self.export.has(export_flag::SEND_FLUSH) =>
            {
                self.journal.record(command);
            }
            None => {}
        }

        let Some(mut operation) = operation else { return };
        match answer.error {
            Some(error) => self.outcomes.push(Outcome { operation, result: Err(error) }),
            None if answer.extent.is_some() || end == operation.rest.end => {
                self.outcomes.push(Outcome { operation, result: Ok(answer.extent) });
            }
            None => {
                (operation.rest.start, operation.troubled_since) = (end, None);
                self.queue_of(&operation).push_front(operation);
            }
        }
    }

    /// The server may have dropped any of the data that it has not flushed.
    fn distrust(&mut self, error: &io::Error, now: Instant) {
        if !matches!(self.phase, Phase::Suspect(_)) {
            tracing::warn!(%error, "the NBD server cannot store unflushed data; writing it again");
            self.phase = Phase::Suspect(now + self.pause);
            self.pause = LONGEST_PAUSE.min(self.pause * 2);
            self.give_up_on_overdue(now, now, error);
        }
    }

    /// Takes back what was in flight on a lost connection. Tells whether that leaves any doubts.
    pub fn disconnected(&mut self, connection: u64, now: Instant) -> bool {
        let has_doubts = self.busy[Lane::Changes as usize] > 0;
        for sent in mem::take(&mut self.in_flight).into_values().rev() {
            if sent.command.is_change() {
                self.doubts.add(connection, &sent.command);
            }
            if let Some(operation) = sent.operation {
                self.queue_of(&operation).push_front(operation);
            }
        }
        (self.busy, self.pending, self.phase) = ([0; 3], 0, Phase::Suspect(now));
        has_doubts
    }

    /// Notes that a fault has held up every waiting operation since `since`, and fails those that
    /// have waited long enough.
    pub fn give_up_on_overdue(&mut self, since: Instant, now: Instant, cause: &io::Error) {
        self.give_up_on(|_, _| true, since, now, cause);
    }

    /// The same for operations that wait for a doubt to end, themselves or behind a replay.
    pub(super) fn give_up_on_held(&mut self, now: Instant) {
        let holds_all = matches!(self.phase, Phase::Replaying(_)) && self.in_flight.is_empty();
        let is_held = |doubts: &Doubts, operation: &Operation| {
            let is_change = matches!(Lane::of_task(&operation.task), Lane::Changes);
            holds_all || (is_change && doubts.hold_back(operation.number, &operation.rest))
        };
        let cause = io::Error::other("an older write to the same place may still be carried out");
        self.give_up_on(is_held, now, now, &cause);
    }

    fn give_up_on(
        &mut self,
        is_affected: impl Fn(&Doubts, &Operation) -> bool,
        since: Instant,
        now: Instant,
        cause: &io::Error,
    ) {
        // Only a full disk is worth telling apart from a server that cannot be used.
        let kind = Some(cause.kind()).filter(|&kind| kind == ErrorKind::StorageFull);
        let kind = kind.unwrap_or(ErrorKind::NotConnected);
        for queue in &mut self.queues {
            for mut operation in mem::take(queue) {
                if is_affected(&self.doubts, &operation)
                    && now - *operation.troubled_since.get_or_insert(since) >= self.limits.reconnect
                {
                    let is_flush = matches!(Lane::of_task(&operation.task), Lane::Flushes);
                    let result = if is_flush && self.journal.len() == 0 {
                        Ok(None)
                    } else {
                        Err(io::Error::new(kind, format!("gave up on the NBD server: {cause}")))
                    };
                    self.outcomes.push(Outcome { operation, result });
                } else {
                    queue.push_back(operation);
                }
            }
        }
    }
}
