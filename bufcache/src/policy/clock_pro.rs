//! CLOCK-Pro (Jiang, Chen and Zhang, "CLOCK-Pro: An Effective Improvement of the CLOCK Replacement",
//! USENIX 2005).
//!
//! Hot, resident cold and non-resident cold blocks share one ring, and a hit only sets a bit. A cold
//! block that is referred to in its test period, which lasts until the hot hand passes it, turns hot.
//! The cold share grows when a non-resident block returns in its test period, and shrinks when one
//! does not.
//!
//! The ring is stored as one list for each kind of block, and each block has its position on the
//! ring. The fronts of the lists are the hot, cold and test hands. So no hand walks past blocks that
//! are not its own, and none can circle for ever.
//!
//! As in the authors' program, blocks become hot while the cache fills, an immediate repeat changes
//! nothing, and the shares move by one block at a time, when the cold hand meets a reused block.

use std::cmp::Ordering;

use super::parts::{GhostList, Links, List};
use super::prelude::*;

pub(super) const INFO: PolicyInfo = PolicyInfo::new::<Offers<ClockPro>>(
    "clock-pro",
    "Loops and scans, like LIRS, with hits that only set a bit and a share that adapts",
    &[Parameter::new(
        "cold",
        "auto",
        Range::Percent(0.0, 100.0),
        "Share of the cache for cold blocks, at least 2 blocks; auto starts at 1% and adapts",
    )
    .or(&["auto"])],
);

const ADAPTIVE_COLD: (Share, Share) = (Share::percent(1), Share::percent(99));

/// A block's position on the ring, which only ever counts up, above three flags.
#[derive(Clone, Copy, Default)]
struct Page(u64);

impl Page {
    const HOT: u64 = 1;
    /// A cold block that began a test period. It may have ended since.
    const TESTED: u64 = 2;
    const REFERENCED: u64 = 4;

    fn new(position: u64, flags: u64) -> Self {
        Self(position << 3 | flags)
    }

    fn position(self) -> u64 {
        self.0 >> 3
    }

    fn is(self, flag: u64) -> bool {
        self.0 & flag != 0
    }
}

struct ClockPro {
    pages: Links<Page>,
    hot: List,
    cold: List,
    /// The positions of the non-resident cold blocks.
    ghosts: GhostList<u64>,
    /// The position of the newest block.
    head: u64,
    last_referenced: Option<Slot>,
    resident: u32,
    /// How many blocks the cold share is still to grow by, or if negative to shrink by.
    credit: i64,
    least_hot: u32,
    most_hot: u32,
    cold_range: (Share, Share),
    setup: Setup,
}

impl Configure for ClockPro {
    fn configure(&setup: &Setup, settings: &Settings) -> Self {
        let capacity = setup.capacity;
        let mut policy = Self {
            pages: Links::new(capacity),
            hot: List::default(),
            cold: List::default(),
            ghosts: GhostList::new(capacity),
            head: 0,
            last_referenced: None,
            resident: 0,
            credit: 0,
            least_hot: 0,
            most_hot: 0,
            setup,
            cold_range: match settings.word("cold") {
                Some(_) => ADAPTIVE_COLD,
                None => (settings.share("cold"), settings.share("cold")),
            },
        };
        policy.resize(capacity);
        policy
    }
}

impl ClockPro {
    /// Puts a block that is in no list at the head of the ring.
    #[inline]
    fn push(&mut self, slot: Slot, flags: u64) {
        self.head += 1;
        let list = if flags & Page::HOT != 0 { &mut self.hot } else { &mut self.cold };
        self.pages.insert(list, slot, Page::new(self.head, flags));
    }

    #[inline]
    fn hot_hand_has_passed(&self, position: u64) -> bool {
        self.hot.front().is_some_and(|hand| self.pages[hand].position() > position)
    }

    #[inline]
    fn is_in_test(&self, page: Page) -> bool {
        page.is(Page::TESTED) && !self.hot_hand_has_passed(page.position())
    }

    /// Moves the hot hand on by one hot block, and returns whether that block turned cold.
    #[inline]
    fn step_hot_hand(&mut self) -> bool {
        let Some(slot) = self.pages.pop_front(&mut self.hot) else { return true };
        let stays_hot = self.pages[slot].is(Page::REFERENCED);
        self.push(slot, if stays_hot { Page::HOT } else { 0 });
        !stays_hot
    }

    /// Looks for a hot block to turn cold in favour of the reused cold block at `position`. It fails
    /// if the hand gets there first, since then every hot block was reused sooner.
    #[inline]
    fn run_hot_hand(&mut self, position: u64) -> bool {
        let mut demoted = false;
        while !demoted && !self.hot_hand_has_passed(position) {
            demoted = self.step_hot_hand();
        }
        while self.ghosts.oldest().is_some_and(|ghost| self.hot_hand_has_passed(ghost)) {
            self.ghosts.pop();
            self.credit -= 1;
        }
        demoted
    }

    /// Makes room among the hot blocks for the reused cold block at `position`, if it deserves it.
    #[inline]
    fn make_hot_room(&mut self, position: u64) -> bool {
        self.hot.len() < self.least_hot || self.run_hot_hand(position)
    }

    /// The cold hand has taken a block that was reused in its test period. Returns whether the block
    /// goes back on the ring.
    fn reconsider(&mut self, slot: Slot) -> bool {
        let (position, hot) = (self.pages[slot].position(), self.hot.len());
        if (self.credit > 0 && hot <= self.least_hot) || (self.credit < 0 && hot >= self.most_hot) {
            self.credit = 0;
        }
        match self.credit.cmp(&0) {
            // The hot share grows: a promotion without a demotion.
            Ordering::Less => {
                self.credit += 1;
                self.push(slot, Page::HOT);
            }
            Ordering::Equal if self.make_hot_room(position) => self.push(slot, Page::HOT),
            Ordering::Equal => return false,
            // The cold share grows: a demotion without a promotion.
            Ordering::Greater => {
                let demoted = self.run_hot_hand(position);
                self.credit -= i64::from(demoted);
                if self.hot_hand_has_passed(position) {
                    return false;
                }
                self.push(slot, Page::TESTED);
            }
        }
        true
    }
}

impl Ranking for ClockPro {
    #[inline]
    fn on_hit(&mut self, slot: Slot, _: &Access) {
        if self.last_referenced.replace(slot) != Some(slot) {
            self.pages[slot].0 |= Page::REFERENCED;
        }
    }

    #[inline]
    fn take_victim(&mut self, _: Option<&Access>) -> Option<Slot> {
        loop {
            let Some(slot) = self.pages.pop_front(&mut self.cold) else {
                self.hot.front()?;
                self.step_hot_hand();
                continue;
            };
            let page = self.pages[slot];
            if !(page.is(Page::REFERENCED) && self.is_in_test(page) && self.reconsider(slot)) {
                return Some(slot);
            }
        }
    }

    #[inline]
    fn on_evict(&mut self, slot: Slot, block: BlockId) {
        self.resident -= 1;
        let page = self.pages[slot];
        if self.is_in_test(page) && self.ghosts.push(block, page.position()).is_some() {
            self.credit -= 1;
        }
    }

    fn restore(&mut self, slot: Slot) {
        self.pages.push_front(&mut self.cold, slot);
    }

    #[inline]
    fn on_insert(&mut self, slot: Slot, access: &Access) {
        let is_filling = self.resident < self.most_hot;
        let is_hot = match self.ghosts.remove(access.block) {
            _ if is_filling && self.hot.len() < self.most_hot => true,
            Some(position) => {
                let promoted = self.make_hot_room(position);
                self.credit += i64::from(promoted) - i64::from(self.hot_hand_has_passed(position));
                promoted
            }
            None => false,
        };
        self.resident += 1;
        self.last_referenced = Some(slot);
        self.push(slot, if is_hot { Page::HOT } else { Page::TESTED });
    }

    fn on_remove(&mut self, slot: Slot) {
        self.resident -= 1;
        let list = if self.pages[slot].is(Page::HOT) { &mut self.hot } else { &mut self.cold };
        self.pages.unlink(list, slot);
    }

    fn resize(&mut self, capacity: u32) {
        let shared = capacity - self.setup.queue_slack(capacity);
        let hot_beside = |cold: Share| shared.saturating_sub(cold.of(capacity).max(2)).max(1);
        self.most_hot = hot_beside(self.cold_range.0);
        self.least_hot = hot_beside(self.cold_range.1);
        self.credit = 0;
        self.pages.reserve(capacity);
        self.ghosts.set_limit(capacity);
        while self.hot.len() > self.most_hot {
            self.step_hot_hand();
        }
    }

    fn check(&self) -> Result<(), String> {
        self.pages.check(&self.hot, |page| page.is(Page::HOT))?;
        self.pages.check(&self.cold, |page| !page.is(Page::HOT))?;
        let positions = self.pages.iter(&self.hot).map(|slot| self.pages[slot].position());
        ensure(positions.is_sorted(), "the ring is out of order")?;
        ensure(self.hot.len() <= self.most_hot, "the cold share is under its minimum")?;
        ensure(self.hot.len() + self.cold.len() <= self.resident, "a block is not counted")?;
        self.ghosts.check()
    }

    #[inline]
    fn prefetch(&self, block: BlockId, slot: Option<Slot>) {
        match slot {
            Some(slot) => self.pages.prefetch(slot),
            None => self.ghosts.prefetch(block),
        }
    }
}
