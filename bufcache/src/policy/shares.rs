//! Reserved shares and ceilings, for a policy whose blocks belong to several disks.
//!
//! One policy ranks all the blocks, so room flows to the disk that makes the best use of it. A
//! victim is passed over if its disk would fall below its reserved share. A disk with a ceiling has
//! a second policy of that size, which names the victim whenever the disk is at its ceiling.

use std::collections::BTreeMap;

use super::{Access, BlockId, Claim, Partition, Policy, Slot};

/// A disk among several. The top 16 bits of a [`BlockId`] name it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct DiskId(pub(crate) u16);

impl DiskId {
    /// The most blocks that a disk among several can have.
    pub(crate) const BLOCKS: u64 = 1 << 48;

    #[inline]
    pub(crate) fn of(block: BlockId) -> Self {
        Self((block.0 / Self::BLOCKS) as u16)
    }

    #[inline]
    pub(crate) fn first_block(self) -> BlockId {
        BlockId(u64::from(self.0) * Self::BLOCKS)
    }

    #[inline]
    pub(crate) fn index(self) -> usize {
        self.0.into()
    }
}

/// What one disk may count on, and what it may not exceed, in blocks.
pub(crate) struct DiskShare {
    reserved: usize,
    held: usize,
    ceiling: Option<Ceiling>,
}

struct Ceiling {
    blocks: usize,
    policy: Box<dyn Policy>,
    /// For each slot of this policy, the block's slot in the common one.
    slots: Vec<Slot>,
    empty: Vec<Slot>,
}

impl DiskShare {
    pub(crate) fn new(reserved: usize) -> Self {
        Self { reserved, held: 0, ceiling: None }
    }

    /// `policy` is empty, and was built for `blocks`, at least 1.
    pub(crate) fn ceiling(self, blocks: usize, policy: Box<dyn Policy>) -> Self {
        let ceiling = Ceiling { blocks, policy, slots: Vec::new(), empty: Vec::new() };
        Self { ceiling: Some(ceiling), ..self }
    }

    fn reached_ceiling(&mut self) -> Option<&mut Ceiling> {
        self.ceiling.as_mut().filter(|ceiling| self.held >= ceiling.blocks)
    }
}

/// A [`Policy`] that keeps to the disks' shares. Its driver also calls [`evict`](Policy::evict)
/// while there are empty slots, if the missed block [is at its ceiling](Self::is_at_ceiling).
pub(crate) struct Shares {
    policy: Box<dyn Policy>,
    shares: BTreeMap<DiskId, DiskShare>,
    /// For each slot of a disk that has a share: the disk, and the slot in the policy of its ceiling.
    owners: Vec<Option<(DiskId, Slot)>>,
    /// The policy of a ceiling has heard of the latest miss.
    has_ceiling_missed: bool,
}

impl Shares {
    pub(crate) fn new(policy: Box<dyn Policy>) -> Self {
        Self { policy, shares: BTreeMap::new(), owners: Vec::new(), has_ceiling_missed: false }
    }

    /// Gives `disk` a share, or takes it away. The disk must hold no block.
    pub(crate) fn set(&mut self, disk: DiskId, share: Option<DiskShare>) {
        let before = match share {
            Some(share) => self.shares.insert(disk, share),
            None => self.shares.remove(&disk),
        };
        debug_assert!(before.is_none_or(|share| share.held == 0));
    }

    /// Lets every block be evicted, as when they are handed to another policy.
    pub(crate) fn drop_reservations(&mut self) {
        self.shares.values_mut().for_each(|share| share.reserved = 0);
    }

    #[inline]
    pub(crate) fn is_at_ceiling(&mut self, block: BlockId) -> bool {
        self.shares.get_mut(&DiskId::of(block)).and_then(DiskShare::reached_ceiling).is_some()
    }

    #[inline]
    fn tell_ceiling_of_hit(&mut self, slot: Slot, access: &Access) {
        if let Some(&Some((disk, own))) = self.owners.get(slot.index())
            && let Some(DiskShare { ceiling: Some(ceiling), .. }) = self.shares.get_mut(&disk)
        {
            ceiling.policy.on_hit(own, access);
        }
    }

    /// Takes `slot` off its disk's account, and returns the ceiling that counted it.
    fn disown(&mut self, slot: Slot) -> Option<(&mut Ceiling, Slot)> {
        let (disk, own) = self.owners.get_mut(slot.index())?.take()?;
        let share = self.shares.get_mut(&disk)?;
        share.held -= 1;
        let ceiling = share.ceiling.as_mut()?;
        ceiling.empty.push(own);
        Some((ceiling, own))
    }

    fn remove_from_share(&mut self, slot: Slot) {
        if let Some((ceiling, own)) = self.disown(slot) {
            ceiling.policy.on_remove(own);
        }
    }

    fn evict_own(&mut self, access: &Access, claim: &mut Claim<'_>) -> Option<Slot> {
        let share = self.shares.get_mut(&DiskId::of(access.block))?;
        let Ceiling { policy, slots, .. } = share.ceiling.as_mut()?;
        let own = policy.evict(Some(access), &mut |own| claim(slots[own.index()]))?;
        let slot = slots[own.index()];
        self.disown(slot);
        self.has_ceiling_missed = true;
        self.policy.on_remove(slot);
        self.policy.on_miss(access);
        Some(slot)
    }
}

impl Policy for Shares {
    #[inline]
    fn on_hit(&mut self, slot: Slot, access: &Access) {
        self.policy.on_hit(slot, access);
        self.tell_ceiling_of_hit(slot, access);
    }

    #[inline]
    fn on_hits(&mut self, hits: &[(Slot, Access)]) {
        self.policy.on_hits(hits);
        if !self.shares.is_empty() {
            hits.iter().for_each(|(slot, access)| self.tell_ceiling_of_hit(*slot, access));
        }
    }

    #[inline]
    fn on_miss(&mut self, access: &Access) {
        match self.shares.get_mut(&DiskId::of(access.block)).and_then(DiskShare::reached_ceiling) {
            Some(ceiling) => ceiling.policy.on_miss(access),
            None => self.policy.on_miss(access),
        }
    }

    #[inline]
    fn evict(&mut self, incoming: Option<&Access>, claim: &mut Claim<'_>) -> Option<Slot> {
        if self.shares.is_empty() {
            return self.policy.evict(incoming, claim);
        }
        if let Some(access) = incoming.filter(|access| self.is_at_ceiling(access.block)) {
            return self.evict_own(access, claim);
        }
        let newcomer = incoming.map(|access| DiskId::of(access.block));
        let is_reserved = |slot: Slot| {
            let Some(&Some((disk, _))) = self.owners.get(slot.index()) else { return false };
            let DiskShare { held, reserved, .. } = self.shares[&disk];
            held + usize::from(newcomer == Some(disk)) <= reserved
        };
        let mut claim = |slot| if is_reserved(slot) { None } else { claim(slot) };
        let slot = self.policy.evict(incoming, &mut claim)?;
        self.remove_from_share(slot);
        Some(slot)
    }

    #[inline]
    fn on_insert(&mut self, slot: Slot, access: &Access) {
        self.policy.on_insert(slot, access);
        let disk = DiskId::of(access.block);
        let Some(share) = self.shares.get_mut(&disk) else { return };
        share.held += 1;
        let mut own = slot;
        if let Some(Ceiling { policy, slots, empty, .. }) = &mut share.ceiling {
            own = empty.pop().unwrap_or(Slot(slots.len() as u32));
            slots.resize(slots.len().max(own.index() + 1), slot);
            slots[own.index()] = slot;
            if !std::mem::take(&mut self.has_ceiling_missed) {
                policy.on_miss(access);
            }
            policy.on_insert(own, access);
        }
        self.owners.resize(self.owners.len().max(slot.index() + 1), None);
        self.owners[slot.index()] = Some((disk, own));
    }

    fn on_remove(&mut self, slot: Slot) {
        self.policy.on_remove(slot);
        self.remove_from_share(slot);
    }

    fn resize(&mut self, capacity: u32) {
        self.policy.resize(capacity);
    }

    fn check(&self) -> Result<(), String> {
        for (&disk, share) in &self.shares {
            let held = self.owners.iter().flatten().filter(|(owner, _)| *owner == disk).count();
            let most = share.ceiling.as_ref().map_or(usize::MAX, |ceiling| ceiling.blocks);
            if held != share.held || held > most {
                return Err(format!("{disk:?} holds {held} of {most}, and counts {}", share.held));
            }
            share.ceiling.iter().try_for_each(|ceiling| ceiling.policy.check())?;
        }
        self.policy.check()
    }

    fn partitions(&self) -> Vec<Partition> {
        self.policy.partitions()
    }

    fn explain(&self) -> Option<String> {
        self.policy.explain()
    }

    #[inline]
    fn prefetch(&self, block: BlockId, slot: Option<Slot>) {
        self.policy.prefetch(block, slot);
    }
}
