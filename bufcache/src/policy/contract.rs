//! The contract between a replacement policy and the cache or simulator that drives it.

use super::{Access, BlockId, Slot};

/// Answers a policy's offer of a victim: the block that leaves, or `None` if the slot is busy.
pub type Claim<'a> = dyn FnMut(Slot) -> Option<BlockId> + 'a;

/// Decides which block leaves a full cache.
///
/// A policy is a deterministic state machine, with no I/O, lock or clock inside. Each reference is
/// either one [`on_hit`](Self::on_hit), or this sequence with nothing in between:
///
/// 1. [`on_miss`](Self::on_miss);
/// 2. [`evict`](Self::evict), if every slot is taken;
/// 3. [`on_insert`](Self::on_insert), unless every victim was declined.
pub trait Policy: Send {
    /// The block in `slot` was referred to.
    fn on_hit(&mut self, slot: Slot, access: &Access);

    /// The blocks in these slots were referred to, in this order. One dynamic call serves a batch.
    fn on_hits(&mut self, hits: &[(Slot, Access)]) {
        for (slot, access) in hits {
            self.prefetch(access.block, Some(*slot));
        }
        for (slot, access) in hits {
            self.on_hit(*slot, access);
        }
    }

    /// A block that is not resident was referred to.
    fn on_miss(&mut self, _access: &Access) {}

    /// Offers victims to `claim`, best first, until it takes one, and returns that slot, which is
    /// then empty. `incoming` is the miss that needs the room; there is none after a shrink.
    ///
    /// A declined block stays resident and keeps its standing, but the next call should not start
    /// with all the same offers, or every miss would walk past all the busy blocks. `None` means
    /// that every resident block was offered and declined.
    fn evict(&mut self, incoming: Option<&Access>, claim: &mut Claim<'_>) -> Option<Slot>;

    /// The block of the latest miss now occupies `slot`.
    fn on_insert(&mut self, slot: Slot, access: &Access);

    /// The block in `slot` was dropped, by a discard or a failed read. It leaves no history.
    fn on_remove(&mut self, slot: Slot);

    /// The capacity is now `capacity` blocks, at least 1. After a shrink the caller evicts the
    /// excess, though busy blocks may keep it above the capacity for a while.
    fn resize(&mut self, capacity: u32);

    /// Checks every invariant, in any time that it takes, and names the first broken one.
    fn check(&self) -> Result<(), String> {
        Ok(())
    }

    /// The parts that the policy divides the cache into, if it reports any.
    fn partitions(&self) -> Vec<Partition> {
        Vec::new()
    }

    /// What a policy that tunes itself has chosen and why, in one short sentence for an operator.
    fn explain(&self) -> Option<String> {
        None
    }

    /// `block`, which may be resident in `slot`, will soon be referred to. A policy can start to
    /// load what it knows of the block into the processor's cache. The slot is only a guess.
    fn prefetch(&self, _block: BlockId, _slot: Option<Slot>) {}
}

/// One part of a partitioned cache.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Partition {
    /// What the part holds, such as `looping`.
    pub name: &'static str,
    /// The references that were classed as its own.
    pub references: u64,
    /// The blocks that it holds now.
    pub blocks: u64,
}

impl Partition {
    /// A part called `name`.
    pub fn new(name: &'static str, references: u64, blocks: u64) -> Self {
        Self { name, references, blocks }
    }
}
