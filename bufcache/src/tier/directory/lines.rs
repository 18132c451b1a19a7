//! A replacement policy, run over *lines*: aligned runs of 32 blocks.
//!
//! A policy takes some 60 bytes for each thing that it tracks, which would be too much for every
//! block of an SSD. So it tracks as many lines as would fill the tier. The blocks that were used
//! while it held their line are *favoured*. Only those take room, not their whole line.

use crate::policy::parts::{Residents, SlotTable};
use crate::policy::{
    Access, BlockId, Detector, DiskId, Origin, Policy, PolicySpec, Setup, Slot, SpecError,
};

const LINE_BLOCKS: u64 = u32::BITS as u64;

/// References to one of this many latest lines are taken for parts of one use.
const CORRELATED: usize = 4;

pub(super) struct Lines {
    policy: Box<dyn Policy>,
    detector: Option<Detector>,
    residents: Residents,
    /// For each resident line, a bit for each favoured block.
    favoured: SlotTable<u32>,
    latest: [Option<Slot>; CORRELATED],
}

impl Lines {
    pub(super) fn new(spec: &PolicySpec, blocks: u64) -> Result<Self, SpecError> {
        let capacity = (blocks / LINE_BLOCKS).max(1) as u32;
        Ok(Self {
            policy: spec.build(Setup::new(capacity))?,
            detector: spec.detector(capacity.into()),
            residents: Residents::new(capacity),
            favoured: SlotTable::new(capacity),
            latest: [None; CORRELATED],
        })
    }

    pub(super) fn is_full(&self) -> bool {
        self.residents.is_full()
    }

    /// Favours `block`, and returns the blocks that lose favour in its place.
    pub(super) fn refer(&mut self, block: u64) -> impl Iterator<Item = u64> + use<> {
        let first = DiskId::of(BlockId(block)).first_block().0;
        let line = BlockId(first + (block - first) / LINE_BLOCKS);
        let (slot, victim, mut lost) = match self.residents.find(line) {
            Some(slot) => (slot, line, self.hit(line, slot)),
            None => self.miss(line),
        };
        self.favoured[slot] |= 1 << (block % LINE_BLOCKS);
        let first = DiskId::of(victim).first_block().0;
        std::iter::from_fn(move || {
            let place = (lost != 0).then(|| lost.trailing_zeros())?;
            lost &= lost - 1;
            Some(first + (victim.0 - first) * LINE_BLOCKS + u64::from(place))
        })
    }

    /// Returns the favoured blocks that were lost: none.
    fn hit(&mut self, line: BlockId, slot: Slot) -> u32 {
        if !self.latest.contains(&Some(slot)) {
            let access = self.access(line);
            self.policy.on_hit(slot, &access);
            self.remember(slot);
        }
        0
    }

    /// Returns the line's slot, and the line that was there with its favoured blocks.
    fn miss(&mut self, line: BlockId) -> (Slot, BlockId, u32) {
        let access = self.access(line);
        self.policy.on_miss(&access);
        let (slot, victim, lost) = if self.residents.is_full() {
            let residents = &self.residents;
            let slot = self.policy.evict(Some(&access), &mut |slot| Some(residents.block(slot)));
            let slot = slot.expect("a policy must evict when no victim is declined");
            (slot, self.residents.replace(slot, line), self.favoured[slot])
        } else {
            (self.residents.insert(line), line, 0)
        };
        self.favoured.set(slot, 0);
        self.policy.on_insert(slot, &access);
        self.remember(slot);
        (slot, victim, lost)
    }

    fn access(&mut self, line: BlockId) -> Access {
        let hint = self.detector.as_mut().map(|detector| detector.observe(line, Origin::default()));
        Access::new(line, hint.unwrap_or_default())
    }

    fn remember(&mut self, slot: Slot) {
        self.latest.rotate_right(1);
        self.latest[0] = Some(slot);
    }
}
