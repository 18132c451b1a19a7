//! Guesses the next reads from those that followed the same read last time, from strides, and from
//! [areas](super::areas).
//!
//! Following a log of misses is temporal streaming (Wenisch et al., ISCA 2005). Here, each read that
//! was guessed leads to further guesses, twice as many for each level of the streak. So a reader who
//! keeps to an order has up to [`DEPTH`] reads on their way, and one who strays a little is found
//! again.
//!
//! Guessing costs no I/O. Every guess is [scored](super::scores), and only those of a class that
//! mostly comes true are fetched. So it backs off when it is wrong, and notices when it is right again.

use std::ops::Range;

use smallvec::SmallVec;

use super::areas::Areas;
use super::history::{History, Position};
use super::observation::Observation;
use super::scores::{Basis, Class, Classes, LEVELS, Scores, level};
use super::strides::Strides;
use crate::policy::BlockId;
use crate::policy::parts::hash;

/// The most reads that are guessed ahead of one reader.
const DEPTH: usize = 1 << (LEVELS - 1);

/// How many reads of the history are looked at for each guess, since many may be of other disks.
const LOOKS: usize = 64;

/// A guess is wrong unless it comes true within this many reads of its disk.
const HORIZON: u32 = 64;

/// Disks that share one of these clocks make each other's guesses expire sooner.
const CLOCKS: usize = 256;

/// The open guesses. One that falls on the place of another replaces it.
const GUESSES: usize = 2048;

/// The usual size of a read is the mean of about this many.
const SIZE_MEMORY: f32 = 256.0;

/// Where the guesses after a read come from.
#[derive(Clone, Copy)]
enum Lead {
    History(Position),
    Stride(i64),
}

#[derive(Clone, Copy)]
struct Guess {
    start: u64,
    made_at: u32,
    lead: Lead,
    /// How many right guesses in a row led to it.
    streak: u8,
    /// Its blocks were cached already, or have been fetched.
    is_settled: bool,
    classes: Classes,
}

/// The blocks to fetch after one read.
struct Wanted {
    blocks: Vec<BlockId>,
    /// How many more guesses may be fetched.
    room: usize,
}

impl Observation<'_> {
    fn clock(&self) -> usize {
        (hash(BlockId(self.disk.start)) >> 32) as usize % CLOCKS
    }

    fn is_on_disk(&self, blocks: &Range<u64>) -> bool {
        self.disk.start <= blocks.start && blocks.end <= self.disk.end
    }
}

pub(super) struct Learner {
    history: History,
    strides: Strides,
    areas: Option<Areas>,
    guesses: Vec<Option<Guess>>,
    scores: Scores,
    clocks: [u32; CLOCKS],
    usual_size: f32,
    /// The most blocks that are guessed ahead of one reader.
    reach: u64,
}

impl Learner {
    /// A learner that takes at most `bytes` in all, beside a read-ahead of `window` blocks.
    pub(super) fn new(bytes: u64, is_preallocated: bool, window: u64) -> Self {
        let fixed = size_of::<Self>() + GUESSES * size_of::<Option<Guess>>();
        Self {
            history: History::new(bytes.saturating_sub(fixed as u64), is_preallocated),
            strides: Strides::default(),
            areas: Areas::new(window),
            guesses: vec![None; GUESSES],
            scores: Scores::new(),
            clocks: [0; CLOCKS],
            usual_size: 1.0,
            reach: window.div_ceil(2),
        }
    }

    /// Takes `read` as the next of an order that is known to repeat.
    pub(super) fn expect(&mut self, read: &Range<u64>) {
        self.history.push(read, true);
    }

    /// Learns from a read, and returns the blocks to fetch now. One that `is_streamed` is read
    /// ahead anyway, and needs no stride.
    pub(super) fn observe(&mut self, read: &Observation<'_>, is_streamed: bool) -> Vec<BlockId> {
        let clock = &mut self.clocks[read.clock()];
        *clock = clock.wrapping_add(1);
        let size = (read.blocks.end - read.blocks.start) as f32;
        self.usual_size += (size - self.usual_size) / SIZE_MEMORY;

        let guess = self.confirm(read);
        let lead = guess.map(|guess| guess.lead);
        let was_in_history = matches!(lead, Some(Lead::History(_)));
        let last_time = self.history.push(&read.blocks, was_in_history);
        let stride = self.strides.observe(&read.blocks);

        let leads = [
            guess.map(|guess| (guess.lead, guess.streak.saturating_add(1))),
            last_time.filter(|_| !was_in_history).map(|position| (Lead::History(position), 0)),
            stride.filter(|_| was_in_history || lead.is_none()).map(|step| (Lead::Stride(step), 0)),
        ];
        let mut wanted = Wanted { blocks: Vec::new(), room: read.idle_depth };
        for (lead, streak) in leads.into_iter().flatten() {
            if !(is_streamed && matches!(lead, Lead::Stride(_))) {
                self.follow(lead, streak, read, &mut wanted);
            }
        }
        if let Some(areas) = &mut self.areas {
            areas.observe(
                read,
                is_streamed || guess.is_some_and(|it| it.is_settled),
                &mut wanted.blocks,
            );
        }
        wanted.blocks
    }

    /// Takes the guess that `read` makes true, if there is one.
    fn confirm(&mut self, read: &Observation<'_>) -> Option<Guess> {
        let start = read.blocks.start;
        let guess = self.guesses[place(start)].take_if(|guess| guess.start == start)?;
        let is_fresh = self.clocks[read.clock()].wrapping_sub(guess.made_at) <= HORIZON;
        // Blocks that were fetched have helped if they are still there, however long ago that was.
        let has_helped = if guess.is_settled { !read.missed } else { is_fresh };
        if has_helped {
            self.scores.confirm(guess.classes);
        }
        (has_helped || is_fresh).then_some(guess)
    }

    fn follow(&mut self, lead: Lead, streak: u8, read: &Observation<'_>, wanted: &mut Wanted) {
        let (now, mut reach) = (self.clocks[read.clock()], self.reach);
        let next_reads = self.next_reads(lead, 1 << level(streak.into()), read);
        for (distance, (blocks, lead, basis)) in next_reads.into_iter().enumerate() {
            let Some(left) = reach.checked_sub(blocks.end - blocks.start) else { return };
            reach = left;
            let start = blocks.start;
            if start == read.blocks.start {
                continue;
            }

            let place = &mut self.guesses[place(start)];
            place.take_if(|old| old.start != start || now.wrapping_sub(old.made_at) > HORIZON);
            let classes = Classes::default();
            let new = Guess { start, made_at: now, lead, streak, is_settled: false, classes };
            let guess = place.get_or_insert(new);
            (guess.lead, guess.streak) = (lead, streak);
            let class = Class::new(basis, streak, distance);
            let mut classes = guess.classes;
            if guess.is_settled || wanted.room == 0 || !classes.insert(class) {
                continue;
            }

            let missing = blocks.map(BlockId).filter(|&block| !(read.is_cached)(block));
            let missing: SmallVec<[_; 8]> = missing.collect();
            if missing.is_empty() {
                guess.is_settled = true;
                continue;
            }
            (guess.made_at, guess.classes) = (now, classes);
            if self.scores.weigh(class, missing.len() as f32 / self.usual_size) {
                guess.is_settled = true;
                wanted.blocks.extend(missing);
                wanted.room -= 1;
            }
        }
    }

    /// Up to `depth` reads that `lead` suggests, each with the lead that goes on from it.
    fn next_reads(
        &self,
        lead: Lead,
        depth: usize,
        read: &Observation<'_>,
    ) -> SmallVec<[(Range<u64>, Lead, Basis); DEPTH]> {
        match lead {
            Lead::History(position) => {
                let entries = self.history.after(position).take(LOOKS * depth);
                let own = entries.filter(|(_, entry)| read.is_on_disk(&entry.blocks));
                let next = own.take(depth).map(|(position, entry)| {
                    let basis = if entry.was_foreseen { Basis::Repeated } else { Basis::Once };
                    (entry.blocks, Lead::History(position), basis)
                });
                next.collect()
            }
            Lead::Stride(step) => {
                let advance = |blocks: &Range<u64>| {
                    Some(
                        blocks.start.checked_add_signed(step)?
                            ..blocks.end.checked_add_signed(step)?,
                    )
                };
                let steps = std::iter::successors(advance(&read.blocks), advance);
                let next = steps.take(depth).take_while(|blocks| read.is_on_disk(blocks));
                next.map(|blocks| (blocks, lead, Basis::Stride)).collect()
            }
        }
    }
}

fn place(start: u64) -> usize {
    (hash(BlockId(start)) >> 40) as usize % GUESSES
}
