//! S3-FIFO (Yang et al., "FIFO Queues are All You Need for Cache Eviction", SOSP 2023).
//!
//! A new block enters the small queue. At its end it moves to the main queue if it was hit often
//! enough, and otherwise to the ghost queue, from where a miss leads straight to the main queue. The
//! main queue gives a block one more turn for each hit, up to three.
//!
//! As in the authors' libCacheSim, blocks overflow into the main queue while the cache first fills.

use super::parts::{GhostList, Segments};
use super::prelude::*;

pub(super) const INFO: PolicyInfo = PolicyInfo::new::<Offers<S3Fifo>>(
    "s3-fifo",
    "Loads where most blocks are used once; a good all-rounder except on long loops",
    &[
        Parameter::new(
            "small",
            "10%",
            Range::Percent(0.0, 100.0),
            "Share of the cache for new blocks",
        ),
        Parameter::new(
            "ghost",
            "90%",
            Range::Percent(0.0, 1000.0),
            "Evicted new blocks remembered, as a share of the capacity",
        ),
        Parameter::new(
            "promote",
            "2",
            Range::Integer(1, MOST_HITS as u32),
            "Hits that move a new block to the main queue",
        ),
    ],
);

const SMALL: usize = 0;
const MAIN: usize = 1;
const MOST_HITS: u8 = 3;

struct S3Fifo {
    hits: Segments<2, u8>,
    ghosts: GhostList,
    was_ghost: bool,
    has_evicted: bool,
    small_limit: u32,
    main_limit: u32,
    small_share: Share,
    ghost_share: Share,
    promote: u8,
}

impl Configure for S3Fifo {
    fn configure(&Setup { capacity, .. }: &Setup, settings: &Settings) -> Self {
        let ghost_share = settings.share("ghost");
        let mut policy = Self {
            hits: Segments::new(capacity),
            ghosts: GhostList::new(ghost_share.of(capacity)),
            was_ghost: false,
            has_evicted: false,
            small_limit: 0,
            main_limit: 0,
            small_share: settings.share("small"),
            ghost_share,
            promote: settings.number("promote") as u8,
        };
        policy.resize(capacity);
        policy
    }
}

impl S3Fifo {
    #[inline]
    fn victim_from_small(&mut self) -> Option<Slot> {
        loop {
            let slot = self.hits.pop(SMALL)?;
            if self.hits[slot] < self.promote {
                return Some(slot);
            }
            self.hits.insert(MAIN, slot, 0);
        }
    }

    #[inline]
    fn victim_from_main(&mut self) -> Option<Slot> {
        loop {
            let slot = self.hits.pop(MAIN)?;
            match self.hits[slot] {
                0 => return Some(slot),
                hits => self.hits.insert(MAIN, slot, hits - 1),
            }
        }
    }
}

impl Ranking for S3Fifo {
    #[inline]
    fn on_hit(&mut self, slot: Slot, _: &Access) {
        let hits = &mut self.hits[slot];
        *hits = MOST_HITS.min(*hits + 1);
    }

    #[inline]
    fn on_miss(&mut self, access: &Access) {
        self.was_ghost = self.ghosts.remove(access.block).is_some();
    }

    #[inline]
    fn take_victim(&mut self, _: Option<&Access>) -> Option<Slot> {
        self.has_evicted = true;
        let small_gives = self.hits.len(MAIN) <= self.main_limit;
        let victim = if small_gives { self.victim_from_small() } else { None };
        victim.or_else(|| self.victim_from_main())
    }

    #[inline]
    fn on_evict(&mut self, slot: Slot, block: BlockId) {
        if self.hits.queue_of(slot) == SMALL {
            self.ghosts.push(block, ());
        }
    }

    fn restore(&mut self, slot: Slot) {
        self.hits.restore(slot);
    }

    #[inline]
    fn on_insert(&mut self, slot: Slot, _: &Access) {
        let overflows = !self.has_evicted && self.hits.len(SMALL) >= self.small_limit;
        self.hits.insert(if self.was_ghost || overflows { MAIN } else { SMALL }, slot, 0);
    }

    fn on_remove(&mut self, slot: Slot) {
        self.hits.remove(slot);
    }

    fn resize(&mut self, capacity: u32) {
        self.small_limit = self.small_share.of(capacity).max(1);
        self.main_limit = capacity.saturating_sub(self.small_limit);
        self.hits.reserve(capacity);
        self.ghosts.set_limit(self.ghost_share.of(capacity));
    }

    fn check(&self) -> Result<(), String> {
        self.hits.check()?;
        self.ghosts.check()
    }

    #[inline]
    fn prefetch(&self, block: BlockId, slot: Option<Slot>) {
        match slot {
            Some(slot) => self.hits.prefetch(slot),
            None => self.ghosts.prefetch(block),
        }
    }
}
