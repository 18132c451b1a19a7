//! Reads: from the log what it has, and from the origin the rest, which is then admitted.

use std::io::{self, IoSliceMut};
use std::ops::Range;
use std::sync::Arc;

use bufcache_blockdev::Class;
use smallvec::SmallVec;

use super::state::{Fetch, Own, Volume};
use crate::tier::directory::{Source, Usage, Version};
use crate::tier::format::{Entry, Kind, Position};
use crate::tier::port::{self, Chunk, Via};
use crate::tier::store::State;
use crate::tier::task::spawn;

/// The most fetches ahead that a disk has in flight.
const MOST_AHEAD: u32 = 4;

/// A read that one request to the SSD can answer, straight into the caller's memory.
pub(crate) struct Hit {
    /// Where it lies on the SSD.
    pub(crate) offset: u64,
    position: Position,
    checksums: SmallVec<[u32; 4]>,
}

/// A read that has been counted and shown to the policy.
pub(crate) struct Lookup {
    pub(crate) blocks: Range<u64>,
    class: Class,
    is_scan: bool,
}

/// The requests that a read still needs.
#[derive(Default)]
struct Plan {
    from_log: Vec<Version>,
    /// Each with the number of its [`Fetch`], if it may be admitted.
    from_origin: Vec<(Range<u64>, Option<u64>)>,
}

/// The error for a block that only the tier had.
pub(super) fn lost(volume: &Volume, block: u64) -> io::Error {
    let start = volume.offset_of(block);
    let last = volume.offset_of(block + 1).min(volume.origin.size()) - 1;
    let message = format!(
        "bytes {start} to {last} are lost: their only copy, in the SSD tier {}, is damaged",
        volume.store.name
    );
    io::Error::new(io::ErrorKind::InvalidData, message)
}

impl Volume {
    /// Begins a read of `blocks`, and tells if it is a plain hit.
    pub(crate) fn look_up(
        self: &Arc<Self>,
        blocks: Range<u64>,
        class: Class,
    ) -> (Lookup, Option<Hit>) {
        let found = self.with(|state, own| self.find(state, own, blocks.clone(), class));
        if class == Class::WriteBack {
            self.fetch_ahead(blocks.start);
        }
        found
    }

    /// `block` is being read because it was written in part. Those after it may be next.
    fn fetch_ahead(self: &Arc<Self>, block: u64) {
        let blocks = self.with(|state, own| {
            let ahead = own.appends.observe(block);
            let is_missing =
                |it: &u64| self.source(state, *it) == Source::Origin { may_admit: true };
            let mut missing = (ahead.start..ahead.end.min(self.end_block())).filter(is_missing);
            let first =
                missing.next().filter(|_| !own.is_resizing && own.fetches_ahead < MOST_AHEAD)?;
            own.fetches_ahead += 1;
            Some(first..missing.next_back().unwrap_or(first) + 1)
        });
        let Some(blocks) = blocks else { return };
        let volume = Arc::clone(self);
        spawn(async move {
            let lookup = Lookup { blocks, class: Class::Prefetch, is_scan: false };
            let _ = volume.read(Via::Queue, lookup).await;
            volume.update(|_, own| own.fetches_ahead -= 1);
        });
    }

    fn find(
        &self,
        state: &mut State,
        own: &mut Own,
        blocks: Range<u64>,
        class: Class,
    ) -> (Lookup, Option<Hit>) {
        if own.is_closed {
            return (Lookup { blocks, class, is_scan: false }, None);
        }
        let is_scan = state.directory.is_scan(&blocks);
        let (mut first, mut checksums) = (None, SmallVec::new());
        for (block, place) in blocks.clone().zip(0..) {
            match self.source(state, block) {
                Source::Origin { .. } => own.counters.misses += 1,
                Source::Zeros => own.counters.hits += 1,
                Source::Log(version) => {
                    own.counters.hits += 1;
                    if !is_scan {
                        state.directory.refer(block, version.slot, class == Class::Demand);
                    }
                    let first: &Version = first.get_or_insert(version);
                    // Slots in a row are in one record, since a header would come between.
                    if version.slot.0 == first.slot.0 + place && first.position < state.tail.written
                    {
                        checksums.push(version.entry.value);
                    }
                }
            }
        }
        let is_whole = checksums.len() as u64 == blocks.end - blocks.start
            && self.offset_of(blocks.end) <= self.origin.size();
        let hit = first.filter(|_| is_whole).map(|first| Hit {
            offset: self.layout.slot_offset(first.slot.0),
            position: first.position,
            checksums,
        });
        (Lookup { blocks, class, is_scan }, hit)
    }

    /// Whether `buffers` hold what `hit` promised. If not, [`read`](Self::read) finds out why.
    pub(crate) fn verify(&self, hit: &Hit, buffers: &[IoSliceMut<'_>]) -> bool {
        let size = self.layout.block_bytes();
        let (mut expected, mut hasher, mut missing) =
            (hit.checksums.iter(), self.codec.hasher(), size);
        for mut bytes in buffers.iter().map(|buffer| &**buffer) {
            while let Some(rest_of_block) = bytes.split_off(..missing) {
                hasher.update(rest_of_block);
                let checksum = std::mem::replace(&mut hasher, self.codec.hasher()).finalize();
                if expected.next() != Some(&checksum) {
                    return false;
                }
                missing = size;
            }
            hasher.update(bytes);
            missing -= bytes.len();
        }
        self.store.is_still_there(hit.position)
    }

    /// Each block of a read.
    pub(crate) async fn read(self: &Arc<Self>, via: Via, lookup: Lookup) -> io::Result<Vec<Chunk>> {
        let first = lookup.blocks.start;
        let mut found = vec![None; (lookup.blocks.end - first) as usize];
        while found.iter().any(Option::is_none) {
            let Plan { from_log, from_origin } =
                self.with(|state, own| self.plan(state, own, first, &mut found))?;
            let via = via.among(usize::from(!from_log.is_empty()) + from_origin.len());
            let fetch = |(blocks, _): &(Range<u64>, _)| {
                let length = self.layout.bytes_of(blocks.end - blocks.start) as usize;
                self.origin.read(via, lookup.class, self.offset_of(blocks.start), length)
            };
            let fetches: Vec<_> = from_origin.iter().map(fetch).collect();

            let mut outcome = Ok(());
            for (version, bytes) in from_log.iter().zip(self.store.load(via, &from_log).await) {
                if bytes.is_none() && !self.with(|state, own| self.give_up(state, own, *version)) {
                    outcome = Err(lost(self, version.entry.block));
                }
                found[(version.entry.block - first) as usize] = bytes;
            }
            for ((blocks, number), fetched) in from_origin.into_iter().zip(fetches) {
                match fetched.await {
                    Ok(bytes) => {
                        let places = found[(blocks.start - first) as usize..].iter_mut();
                        let blocks_read: Vec<_> = bytes.blocks(self.layout.block_bytes()).collect();
                        places.zip(&blocks_read).for_each(|(place, it)| *place = Some(it.clone()));
                        if let Some(number) = number {
                            self.admit(number, blocks.start, &blocks_read, lookup.is_scan).await;
                        }
                    }
                    Err(error) => outcome = Err(error),
                }
                self.with(|_, own| own.fetches.retain(|fetch| Some(fetch.number) != number));
            }
            outcome?;
        }
        Ok(found.into_iter().flatten().collect())
    }

    fn source(&self, state: &State, block: u64) -> Source {
        match self.is_bypassed(state) {
            true => Source::Origin { may_admit: false },
            false => state.directory.find(block),
        }
    }

    /// Fills in the blocks that are in memory, and plans for the other missing ones.
    fn plan(
        &self,
        state: &State,
        own: &mut Own,
        first: u64,
        found: &mut [Option<Chunk>],
    ) -> io::Result<Plan> {
        // Another disk may have its number by now.
        if own.is_closed {
            return Err(port::closed());
        }
        let mut plan = Plan::default();
        for (place, block) in found.iter_mut().zip(first..).filter(|(place, _)| place.is_none()) {
            match self.source(state, block) {
                Source::Zeros => *place = Some(self.store.zeros.clone()),
                Source::Log(version) if version.position < state.tail.written => {
                    plan.from_log.push(version);
                }
                Source::Log(version) => *place = state.tail.block_at(version.position),
                Source::Origin { may_admit } => match plan.from_origin.last_mut() {
                    Some((run, number)) if run.end == block && number.is_some() == may_admit => {
                        run.end += 1;
                    }
                    _ => {
                        own.counters.fetches += 1;
                        let number = may_admit.then_some(own.counters.fetches);
                        plan.from_origin.push((block..block + 1, number));
                    }
                },
            }
        }
        for (blocks, number) in &plan.from_origin {
            own.fetches.extend(number.map(|number| Fetch { number, blocks: blocks.clone() }));
        }
        Ok(plan)
    }

    /// Drops a version that could not be loaded, and tells whether the block can be had elsewhere.
    fn give_up(&self, state: &mut State, own: &mut Own, version: Version) -> bool {
        if state.directory.slot_at(version.position).is_some() {
            own.counters.bad_blocks += 1;
            if own.counters.bad_blocks.is_power_of_two() {
                let count = own.counters.bad_blocks;
                tracing::warn!(count, "a block in the SSD tier {} is damaged", self.store.name);
            }
        }
        state.directory.forget(version)
    }

    /// Appends what the fetch with this `number` has read, unless a change has overtaken it.
    async fn admit(self: &Arc<Self>, number: u64, first: u64, blocks: &[Chunk], is_scan: bool) {
        let longest = self.longest_append;
        for (part, first) in blocks.chunks(longest).zip((first..).step_by(longest)) {
            let entry = |(bytes, block): (&Chunk, _)| {
                Entry::new(Kind::Clean, block, self.codec.checksum(bytes))
            };
            let entries: Vec<_> = part.iter().zip(first..).map(entry).collect();
            self.when(|state, own| {
                let is_current = own.fetches.iter().any(|fetch| fetch.number == number);
                let has_failed = state.failure.is_some() || own.resize_failure.is_some();
                if !is_current || has_failed || own.is_over(state) {
                    return Some(());
                }
                if is_scan && !state.directory.has_spare_space(self.disk) {
                    own.counters.bypassed += part.len() as u64;
                    return Some(());
                }
                if !self.store.has_room(state, part.len()) {
                    // No reader waits for a drain.
                    return (state.directory.pinned_slots() > self.limit_alone()).then_some(());
                }
                for (entry, bytes) in entries.iter().zip(part) {
                    if matches!(state.directory.find(entry.block), Source::Origin { .. }) {
                        append(state, own, (*entry, bytes.clone()), Usage::default(), is_scan);
                    }
                }
                Some(())
            })
            .await;
            self.store.write_behind();
        }
    }
}

/// Appends an entry for a request, which has made sure of the room.
pub(super) fn append(
    state: &mut State,
    own: &mut Own,
    (entry, bytes): (Entry, Chunk),
    usage: Usage,
    is_scan: bool,
) {
    let slot = state.tail.append(&mut state.directory, entry, usage, bytes);
    if entry.kind.has_data() {
        own.counters.admitted += 1;
        if !is_scan {
            state.directory.refer(entry.block, slot, false);
        }
    }
}
