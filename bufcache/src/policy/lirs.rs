//! LIRS (Jiang and Zhang, "LIRS: An Efficient Low Inter-reference Recency Set Replacement Policy to
//! Improve Buffer Cache Performance", SIGMETRICS 2002).
//!
//! Blocks with a low inter-reference recency (LIR) hold most of the cache. The others (HIR) pass
//! through the small queue Q, and become LIR if they are referred to again while in the stack S.
//!
//! S is not stored. It is in order of recency and its bottom is the oldest LIR block, so a block is
//! in S exactly if its last reference is later than that block's. This makes the same decisions with
//! one list node a block, and pruning costs nothing.
//!
//! As in the authors' program, blocks become LIR while the cache fills, and an immediate repeat of
//! a reference changes nothing.

use super::parts::{GhostLog, Links, List};
use super::prelude::*;

pub(super) const INFO: PolicyInfo = PolicyInfo::new::<Offers<Lirs>>(
    "lirs",
    "Loops, scans and mixed loads; slow to follow a working set that drifts",
    &[
        Parameter::new(
            "hir",
            "1%",
            Range::Percent(0.0, 100.0),
            "Share of the cache for blocks on trial (resident HIR), at least 2 blocks",
        ),
        Parameter::new(
            "history",
            "auto",
            Range::Number(0.0, 10_000.0),
            "Evictions remembered, as a multiple of the capacity; auto is 2, and at least 4096 blocks",
        ).or(&["auto"]),
    ],
);

/// With 16 bytes a resident block and 20 a ghost, this makes 56 bytes a frame.
const AUTO_HISTORY: Share = Share::percent(200);
/// Over all shards. More history finds longer loops, and in a small cache it costs next to nothing.
const LEAST_AUTO_HISTORY: u32 = 4096;

/// The time of a block's last reference, and in the lowest bit whether it is LIR.
#[derive(Clone, Copy, Default)]
struct State(u64);

impl State {
    fn new(time: u64, is_lir: bool) -> Self {
        Self(time << 1 | u64::from(is_lir))
    }

    fn time(self) -> u64 {
        self.0 >> 1
    }

    fn is_lir(self) -> bool {
        self.0 & 1 == 1
    }
}

struct Lirs {
    blocks: Links<State>,
    /// The LIR blocks, from the bottom of S.
    lir: List,
    /// Q: the resident HIR blocks.
    queue: List,
    /// The non-resident HIR blocks, with the low half of the time of their last reference.
    ghosts: GhostLog<u32>,
    now: u64,
    resident: u32,
    lir_limit: u32,
    hir_share: Share,
    history: Share,
    least_history: u32,
    setup: Setup,
}

impl Configure for Lirs {
    fn configure(setup: &Setup, settings: &Settings) -> Self {
        let (history, least_history) = match settings.word("history") {
            Some(_) => (AUTO_HISTORY, LEAST_AUTO_HISTORY / setup.parts()),
            None => (settings.share("history"), 0),
        };
        let mut lirs = Self {
            blocks: Links::new(setup.capacity),
            lir: List::default(),
            queue: List::default(),
            ghosts: GhostLog::new(history.of(setup.capacity).max(least_history)),
            now: 0,
            resident: 0,
            lir_limit: 0,
            hir_share: settings.share("hir"),
            history,
            least_history,
            setup: *setup,
        };
        lirs.resize(setup.capacity);
        lirs
    }
}

impl Lirs {
    #[inline]
    fn is_in_stack(&self, time: u64) -> bool {
        self.lir.front().is_some_and(|bottom| time > self.blocks[bottom].time())
    }

    /// A ghost that outlives 2^32 references seems younger than it is. At worst it turns LIR early.
    #[inline]
    fn is_ghost_in_stack(&self, time: u32) -> bool {
        self.is_in_stack(self.now - u64::from((self.now as u32).wrapping_sub(time)))
    }

    /// Puts a block that is in no list on top of S, and if it is HIR at the end of Q.
    #[inline(always)]
    fn put_on_top(&mut self, slot: Slot, is_lir: bool) {
        self.now += 1;
        let state = State::new(self.now, is_lir);
        if is_lir {
            self.blocks.insert(&mut self.lir, slot, state);
            if self.lir.len() > self.lir_limit {
                self.demote_bottom();
            }
        } else {
            self.blocks.insert(&mut self.queue, slot, state);
        }
    }

    #[inline]
    fn demote_bottom(&mut self) {
        if let Some(bottom) = self.blocks.pop_front(&mut self.lir) {
            self.blocks[bottom] = State::new(self.blocks[bottom].time(), false);
            self.blocks.push_back(&mut self.queue, bottom);
        }
    }

    #[inline]
    fn unlink(&mut self, slot: Slot) {
        let list = if self.blocks[slot].is_lir() { &mut self.lir } else { &mut self.queue };
        self.blocks.unlink(list, slot);
    }
}

impl Ranking for Lirs {
    #[inline]
    fn on_hit(&mut self, slot: Slot, _: &Access) {
        let state = self.blocks[slot];
        if state.time() != self.now {
            let is_lir = state.is_lir() || self.is_in_stack(state.time());
            self.unlink(slot);
            self.put_on_top(slot, is_lir);
        }
    }

    #[inline]
    fn take_victim(&mut self, _: Option<&Access>) -> Option<Slot> {
        if self.queue.is_empty() {
            self.demote_bottom();
        }
        self.blocks.pop_front(&mut self.queue)
    }

    #[inline]
    fn on_evict(&mut self, slot: Slot, block: BlockId) {
        self.resident -= 1;
        // Ghosts that pruning has cut off are the oldest. Dropping them keeps a long history small.
        if self.ghosts.oldest().is_some_and(|time| !self.is_ghost_in_stack(time)) {
            self.ghosts.pop();
        }
        let time = self.blocks[slot].time();
        if self.is_in_stack(time) {
            self.ghosts.push(block, time as u32);
        }
    }

    fn restore(&mut self, slot: Slot) {
        self.blocks.push_front(&mut self.queue, slot);
    }

    #[inline]
    fn on_insert(&mut self, slot: Slot, access: &Access) {
        let is_filling = self.resident < self.lir_limit;
        let in_stack =
            self.ghosts.remove(access.block).is_some_and(|time| self.is_ghost_in_stack(time));
        self.resident += 1;
        self.put_on_top(slot, is_filling || in_stack || self.lir.is_empty());
    }

    fn on_remove(&mut self, slot: Slot) {
        self.resident -= 1;
        self.unlink(slot);
    }

    fn resize(&mut self, capacity: u32) {
        let hir_limit =
            self.hir_share.of(capacity).max(2).saturating_add(self.setup.queue_slack(capacity));
        self.lir_limit = capacity.saturating_sub(hir_limit).max(1);
        self.blocks.reserve(capacity);
        let history = self.history.of(capacity).max(self.least_history);
        self.ghosts.set_limit(history, AUTO_HISTORY.of(capacity));
        while self.lir.len() > self.lir_limit {
            self.demote_bottom();
        }
    }

    fn check(&self) -> Result<(), String> {
        self.blocks.check(&self.lir, |state| state.is_lir())?;
        self.blocks.check(&self.queue, |state| !state.is_lir())?;
        let times = self.blocks.iter(&self.lir).map(|slot| self.blocks[slot].time());
        ensure(times.is_sorted(), "the stack is out of order")?;
        ensure(self.lir.len() <= self.lir_limit, "there are too many LIR blocks")?;
        ensure(self.lir.len() + self.queue.len() <= self.resident, "a block is not counted")?;
        self.ghosts.check()
    }

    #[inline]
    fn prefetch(&self, block: BlockId, slot: Option<Slot>) {
        match slot {
            Some(slot) => self.blocks.prefetch(slot),
            None => self.ghosts.prefetch(block),
        }
    }
}
