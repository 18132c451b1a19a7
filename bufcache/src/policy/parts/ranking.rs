//! Declined victims, handled once for every policy.
//!
//! A policy that implements [`Ranking`] only names its next victim. [`Offers`] makes a [`Policy`]
//! of it: a declined victim waits in a queue, out of the ranking's way but with all that is known
//! of it. Each eviction tries one waiting block before it asks for a new victim, and a hit puts a
//! waiting block back. So a miss costs a few offers, amortised, however many frames are busy.

use super::{Links, List};
use crate::policy::{Access, BlockId, Claim, Configure, Partition, Policy, Settings, Setup, Slot};

/// A replacement order that need not think of busy frames. The methods without a description are
/// those of [`Policy`], and none of them is called for a slot that is out as a victim.
pub(crate) trait Ranking: Send {
    fn on_hit(&mut self, slot: Slot, access: &Access);

    fn on_miss(&mut self, _access: &Access) {}

    /// Takes the best victim out of the order, but keeps what is known of it. Either
    /// [`on_evict`](Self::on_evict) or [`restore`](Self::restore) follows, perhaps much later.
    /// `None` means that the order is empty.
    fn take_victim(&mut self, incoming: Option<&Access>) -> Option<Slot>;

    /// The victim in `slot`, which was `block`, has left the cache.
    fn on_evict(&mut self, _slot: Slot, _block: BlockId) {}

    /// Puts a victim back into the order, just before it is hit or removed.
    fn restore(&mut self, slot: Slot);

    fn on_insert(&mut self, slot: Slot, access: &Access);

    fn on_remove(&mut self, slot: Slot);

    fn resize(&mut self, capacity: u32);

    fn check(&self) -> Result<(), String>;

    fn partitions(&self) -> Vec<Partition> {
        Vec::new()
    }

    fn explain(&self) -> Option<String> {
        None
    }

    fn prefetch(&self, _block: BlockId, _slot: Option<Slot>) {}
}

/// The policy that offers the victims of a [`Ranking`].
#[derive(Debug)]
pub(crate) struct Offers<R> {
    ranking: R,
    /// Whether each slot waits. It takes no memory until a victim is declined.
    waits: Links<bool>,
    waiting: List,
}

impl<R: Ranking> Offers<R> {
    pub fn new(ranking: R) -> Self {
        Self { ranking, waits: Links::new(0), waiting: List::default() }
    }

    #[inline]
    fn restore_if_waiting(&mut self, slot: Slot) {
        if !self.waiting.is_empty() && self.waits.get(slot) == Some(&true) {
            self.stop_waiting(slot);
            self.ranking.restore(slot);
        }
    }

    #[cold]
    fn stop_waiting(&mut self, slot: Slot) {
        self.waits.unlink(&mut self.waiting, slot);
        self.waits[slot] = false;
    }

    /// Offers the `count` blocks that have waited longest, until one is taken.
    #[cold]
    fn offer_waiting(&mut self, count: u32, claim: &mut Claim<'_>) -> Option<(Slot, BlockId)> {
        for _ in 0..count {
            let slot = self.waiting.front()?;
            if let Some(block) = claim(slot) {
                self.stop_waiting(slot);
                return Some((slot, block));
            }
            self.waits.move_to_back(&mut self.waiting, slot);
        }
        None
    }

    #[inline]
    fn offer(&mut self, incoming: Option<&Access>, claim: &mut Claim) -> Option<(Slot, BlockId)> {
        let waited = self.waiting.len();
        if waited > 0
            && let Some(taken) = self.offer_waiting(1, claim)
        {
            return Some(taken);
        }
        while let Some(slot) = self.ranking.take_victim(incoming) {
            match claim(slot) {
                Some(block) => return Some((slot, block)),
                None => self.waits.insert(&mut self.waiting, slot, true),
            }
        }
        self.offer_waiting(waited.saturating_sub(1), claim)
    }
}

impl<R: Ranking + Configure> Configure for Offers<R> {
    fn configure(setup: &Setup, settings: &Settings) -> Self {
        Self::new(R::configure(setup, settings))
    }

    fn validate(settings: &Settings) -> Result<(), String> {
        R::validate(settings)
    }
}

impl<R: Ranking> Policy for Offers<R> {
    #[inline]
    fn on_hit(&mut self, slot: Slot, access: &Access) {
        self.restore_if_waiting(slot);
        self.ranking.on_hit(slot, access);
    }

    #[inline]
    fn on_miss(&mut self, access: &Access) {
        self.ranking.on_miss(access);
    }

    #[inline]
    fn evict(&mut self, incoming: Option<&Access>, claim: &mut Claim<'_>) -> Option<Slot> {
        let (slot, block) = self.offer(incoming, claim)?;
        self.ranking.on_evict(slot, block);
        Some(slot)
    }

    #[inline]
    fn on_insert(&mut self, slot: Slot, access: &Access) {
        self.ranking.on_insert(slot, access);
    }

    fn on_remove(&mut self, slot: Slot) {
        self.restore_if_waiting(slot);
        self.ranking.on_remove(slot);
    }

    fn resize(&mut self, capacity: u32) {
        self.ranking.resize(capacity);
    }

    fn check(&self) -> Result<(), String> {
        self.waits.check(&self.waiting, |&waits| waits)?;
        self.ranking.check()
    }

    fn partitions(&self) -> Vec<Partition> {
        self.ranking.partitions()
    }

    fn explain(&self) -> Option<String> {
        self.ranking.explain()
    }

    #[inline]
    fn prefetch(&self, block: BlockId, slot: Option<Slot>) {
        self.ranking.prefetch(block, slot);
    }
}
