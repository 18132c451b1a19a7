//! The simulator's inner loop. It is compiled once for each built-in policy, so that a batch costs
//! one dynamic call and the policy's code is inlined.

use super::{Event, Operation, Outcome, Reference, Report};
use crate::policy::parts::{Residents, SlotTable};
use crate::policy::{Access, BlockId, Detector, Policy, Slot};

/// With fewer resident blocks all tables fit the processor's caches, and prefetching only costs.
const PREFETCH_FROM: u32 = 1 << 14;
/// How many events ahead a block's bucket is loaded, and then what the bucket points to.
const BUCKET_LOOKAHEAD: usize = 16;
const ENTRY_LOOKAHEAD: usize = 8;

/// A [`Model`] of any policy.
pub(crate) trait Simulation: Send {
    /// Runs `events`, and returns the outcome of the last.
    fn feed(&mut self, events: &[Event]) -> Option<Outcome>;

    /// The totals since the first event.
    fn report(&self) -> Report;

    fn is_resident(&self, block: BlockId) -> bool;
}

/// The dirty slots. A flush cleans all of them at once, by starting a new epoch.
#[derive(Debug)]
struct DirtySlots {
    written_in: SlotTable<u64>,
    epoch: u64,
    len: u64,
}

impl DirtySlots {
    #[inline]
    fn insert(&mut self, slot: Slot) {
        self.len += u64::from(self.written_in.get(slot) != Some(&self.epoch));
        self.written_in.set(slot, self.epoch);
    }

    /// Returns whether `slot` was dirty.
    #[inline]
    fn remove(&mut self, slot: Slot) -> bool {
        let was_dirty =
            self.len > 0 && self.written_in.get_mut(slot).map(std::mem::take) == Some(self.epoch);
        self.len -= u64::from(was_dirty);
        was_dirty
    }

    fn clear(&mut self) -> u64 {
        self.epoch += 1;
        std::mem::take(&mut self.len)
    }
}

/// A write-back cache that holds no data.
pub(crate) struct Model<P: ?Sized> {
    policy: Box<P>,
    detector: Option<Detector>,
    residents: Residents,
    dirty: DirtySlots,
    totals: Report,
}

impl<P: Policy + ?Sized + 'static> Model<P> {
    pub fn boxed(policy: Box<P>, capacity: u32, detector: Option<Detector>) -> Box<dyn Simulation> {
        Box::new(Self {
            policy,
            detector,
            residents: Residents::new(capacity),
            dirty: DirtySlots { written_in: SlotTable::new(capacity), epoch: 1, len: 0 },
            totals: Report::default(),
        })
    }

    #[inline]
    fn prefetch(&self, ahead: &[Event; BUCKET_LOOKAHEAD + 1]) {
        if let Event::Reference(far) = &ahead[BUCKET_LOOKAHEAD] {
            self.residents.prefetch(far.block);
        }
        if let Event::Reference(near) = &ahead[ENTRY_LOOKAHEAD] {
            self.policy.prefetch(near.block, self.residents.guess(near.block));
        }
    }

    #[inline(always)]
    fn apply(&mut self, event: &Event) -> Outcome {
        match event {
            Event::Reference(reference) => self.refer(reference),
            &Event::Discard { first, count } => self.discard(first, count),
            Event::Flush => self.flush(),
        }
    }

    #[inline(always)]
    fn refer(&mut self, &Reference { block, origin, operation, .. }: &Reference) -> Outcome {
        let hint = match &mut self.detector {
            Some(detector) => detector.observe(block, origin),
            None => origin.into(),
        };
        let access = Access::new(block, hint);
        self.totals.references += 1;
        let (slot, outcome) = match self.residents.find(block) {
            Some(slot) => {
                self.totals.hits += 1;
                self.policy.on_hit(slot, &access);
                (slot, Outcome::Hit)
            }
            None => {
                self.totals.disk_reads += u64::from(operation != Operation::Write);
                self.admit(&access)
            }
        };
        if operation != Operation::Read {
            self.totals.writes += 1;
            self.dirty.insert(slot);
        }
        outcome
    }

    #[inline(always)]
    fn admit(&mut self, access: &Access) -> (Slot, Outcome) {
        self.policy.on_miss(access);
        let (slot, victim) = if self.residents.is_full() {
            let residents = &self.residents;
            let slot = self.policy.evict(Some(access), &mut |slot| Some(residents.block(slot)));
            let slot = slot.expect("a policy must evict when no victim is declined");
            (slot, Some(self.residents.replace(slot, access.block)))
        } else {
            (self.residents.insert(access.block), None)
        };
        let wrote_back = self.dirty.remove(slot);
        self.totals.write_backs += u64::from(wrote_back);
        self.policy.on_insert(slot, access);
        (slot, Outcome::Miss { victim, wrote_back })
    }

    #[cold]
    fn discard(&mut self, first: BlockId, count: u64) -> Outcome {
        let slots = self.residents.within(first, count);
        for &slot in &slots {
            self.policy.on_remove(slot);
            self.residents.remove(slot);
            self.dirty.remove(slot);
        }
        Outcome::Discarded { blocks: slots.len() as u64 }
    }

    fn flush(&mut self) -> Outcome {
        let blocks = self.dirty.clear();
        self.totals.write_backs += blocks;
        Outcome::Flushed { blocks }
    }
}

impl<P: Policy + ?Sized + 'static> Simulation for Model<P> {
    fn feed(&mut self, events: &[Event]) -> Option<Outcome> {
        let (last, earlier) = events.split_last()?;
        // To keep each outcome, in case it is the last, would take a quarter of the time.
        for (at, event) in earlier.iter().enumerate() {
            if self.residents.len() >= PREFETCH_FROM
                && let Some(ahead) = events[at..].first_chunk()
            {
                self.prefetch(ahead);
            }
            self.apply(event);
        }
        Some(self.apply(last))
    }

    fn is_resident(&self, block: BlockId) -> bool {
        self.residents.find(block).is_some()
    }

    fn report(&self) -> Report {
        Report {
            dirty_blocks: self.dirty.len,
            resident_blocks: self.residents.len().into(),
            partitions: self.policy.partitions(),
            ..self.totals.clone()
        }
    }
}
