//! A simulated cache with all its parts: the policy, prefetching, write-back and an SSD tier.
//!
//! As in the live cache, prefetched blocks and dirty victims wait outside the policy.

use std::ops::{Range, RangeInclusive};

use super::dirty::{self, Dirty, WHOLE};
use super::disk::Disk;
use super::{Event, Operation, Options, Outcome, Reference, Report};
use crate::policy::parts::Residents;
use crate::policy::simulation::Simulation;
use crate::policy::{BlockId, PolicySpec};
use crate::prefetch::{Fates, Observation, Predictor};
use crate::tier::TierModel;
use crate::{Error, Result, WriteMode};

/// Nothing is prefetched from here on, so that no sum of block numbers can overflow.
const LAST_PREFETCHED: u64 = u64::MAX - (1 << 40);

pub(super) struct WholeCache {
    policy: Box<dyn Simulation>,
    /// Such a policy counts references to know where it is, so it must hear of all.
    knows_future: bool,
    write_mode: WriteMode,
    ahead: Option<Ahead>,
    dirty: Dirty,
    disk: Disk,
    request: Request,
    totals: Report,
}

/// The prefetcher, and its blocks that wait for their first use.
struct Ahead {
    predictor: Predictor,
    blocks: Residents,
    fates: Fates,
    disk: Range<u64>,
}

/// What is known so far of the request that is under way.
#[derive(Default)]
struct Request {
    first: Option<u64>,
    has_cold_blocks: bool,
    /// The blocks that the disk must supply.
    needs: Vec<u64>,
}

impl WholeCache {
    pub(super) fn new(
        policy: Box<dyn Simulation>,
        spec: &PolicySpec,
        capacity: u32,
        options: &Options,
    ) -> Result<Self> {
        options.check()?;
        let settings = options.settings(capacity);
        let knows_future = spec.info().is_some_and(|info| info.is_simulator_only());
        let tier_policy = if knows_future { &PolicySpec::default() } else { spec };
        let tier =
            options.ssd_size.map(|it| TierModel::new::<Error>(it, options.block_size, tier_policy));
        let ahead = settings.readahead_limits().map(|limits| Ahead {
            predictor: Predictor::new(limits),
            blocks: Residents::new(limits.budget as u32),
            fates: Fates::default(),
            disk: 0..options.disk_end.min(LAST_PREFETCHED),
        });
        Ok(Self {
            policy,
            knows_future,
            write_mode: options.write_mode,
            ahead,
            dirty: Dirty::new(settings.dirty_rule(), capacity as usize),
            disk: Disk::new(tier.transpose()?),
            request: Request::default(),
            totals: Report::default(),
        })
    }

    fn refer(&mut self, reference: Reference) -> Outcome {
        let (block, is_read) = (reference.block.0, reference.operation == Operation::Read);
        let outcome = self.tell_policy(reference);
        let is_hit = outcome == Outcome::Hit;
        let was_ahead = !is_hit && self.ahead.as_mut().is_some_and(|ahead| ahead.take(block));
        if let Outcome::Miss { victim: Some(victim), .. } = outcome {
            self.dirty.evict(victim.0);
        }
        self.totals.references += 1;
        self.totals.hits += u64::from(is_hit);
        self.totals.readahead_hits += u64::from(was_ahead);
        self.totals.writes += u64::from(!is_read);

        let changed = self.dirty.get(block);
        let held = changed.unwrap_or(if is_hit || was_ahead { WHOLE } else { 0 });
        match reference.operation {
            Operation::Read if changed.is_none() => {}
            Operation::Read | Operation::Write => self.dirty.set(block, WHOLE),
            Operation::PartialWrite => self.dirty.set(block, held | dirty::pieces(reference.part)),
        }
        self.request.has_cold_blocks |= !is_hit;
        self.request.needs.extend((is_read && held != WHOLE).then_some(block));
        let first = *self.request.first.get_or_insert(block);
        if !reference.has_more {
            self.end_request(first.min(block)..=block, is_read);
        }
        outcome
    }

    fn tell_policy(&mut self, reference: Reference) -> Outcome {
        let is_written_around = self.write_mode == WriteMode::Around
            && reference.operation != Operation::Read
            && !self.policy.is_resident(reference.block);
        if is_written_around && !self.knows_future {
            return Outcome::Miss { victim: None, wrote_back: false };
        }
        let outcome = self.policy.feed(&[Event::Reference(reference)]);
        if is_written_around {
            self.policy.feed(&[Event::Discard { first: reference.block, count: 1 }]);
        }
        outcome.expect("an event has an outcome")
    }

    fn end_request(&mut self, blocks: RangeInclusive<u64>, is_read: bool) {
        let missed = !self.request.needs.is_empty();
        if is_read {
            self.totals.read_requests += 1;
            self.totals.waiting_reads += u64::from(missed);
            self.disk.read(&self.request.needs, true);
            if self.request.has_cold_blocks && *blocks.end() < LAST_PREFETCHED {
                self.prefetch(*blocks.start()..blocks.end() + 1, missed);
            }
        } else if self.write_mode != WriteMode::Back {
            self.dirty.flush(blocks, &mut self.disk);
        }
        self.dirty.write_back(&mut self.disk);
        self.request.needs.clear();
        (self.request.first, self.request.has_cold_blocks) = (None, false);
    }

    fn prefetch(&mut self, read: Range<u64>, missed: bool) {
        let Some(Ahead { predictor, blocks, fates, disk }) = &mut self.ahead else { return };
        let is_cached = |block: BlockId| {
            self.policy.is_resident(block)
                || blocks.find(block).is_some()
                || self.dirty.get(block.0).is_some()
        };
        let (disk, idle_depth) = (disk.clone(), usize::MAX);
        let read = Observation { blocks: read, missed, disk, idle_depth, is_cached: &is_cached };
        let mut wanted = predictor.predict(&read, *fates).blocks(is_cached);
        if wanted.is_empty() {
            return;
        }
        while let Some(oldest) = predictor.make_room(blocks.len().into(), wanted.len() as u64) {
            if let Some(slot) = blocks.find(oldest.block) {
                predictor.note_wasted(oldest);
                blocks.remove(slot);
                fates.wasted += 1;
            }
        }
        wanted.retain(|fetch| (!blocks.is_full()).then(|| blocks.insert(fetch.block)).is_some());
        self.disk.read(&Vec::from_iter(wanted.iter().map(|fetch| fetch.block.0)), false);
        predictor.note_started(wanted);
    }

    fn discard(&mut self, first: BlockId, count: u64) -> Option<Outcome> {
        if let Some(last) = count.checked_sub(1).map(|rest| first.0.saturating_add(rest)) {
            self.dirty.discard(first.0..=last);
            self.disk.discard(first.0..=last);
        }
        if let Some(Ahead { blocks, fates, .. }) = &mut self.ahead {
            for slot in blocks.within(first, count) {
                blocks.remove(slot);
                fates.wasted += 1;
            }
        }
        self.policy.feed(&[Event::Discard { first, count }])
    }
}

impl Ahead {
    /// Tells whether `block` was waiting.
    fn take(&mut self, block: u64) -> bool {
        let Some(slot) = self.blocks.find(BlockId(block)) else { return false };
        self.blocks.remove(slot);
        self.fates.used += 1;
        true
    }
}

impl Simulation for WholeCache {
    fn feed(&mut self, events: &[Event]) -> Option<Outcome> {
        let mut last = None;
        for &event in events {
            last = match event {
                Event::Reference(reference) => Some(self.refer(reference)),
                Event::Discard { first, count } => self.discard(first, count),
                Event::Flush => {
                    self.policy.feed(&[event]);
                    Some(Outcome::Flushed { blocks: self.dirty.flush(.., &mut self.disk) })
                }
            };
        }
        last
    }

    fn is_resident(&self, block: BlockId) -> bool {
        self.policy.is_resident(block)
    }

    fn report(&self) -> Report {
        let Report { resident_blocks, partitions, .. } = self.policy.report();
        let dirty_blocks = self.dirty.len() as u64;
        let mut report =
            Report { resident_blocks, partitions, dirty_blocks, ..self.totals.clone() };
        self.disk.add_to(&mut report);
        report
    }
}
