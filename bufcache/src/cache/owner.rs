//! What the handles of a pool, and of one disk in it, keep alive; and what the last one closes.

use std::mem::ManuallyDrop;
use std::sync::Arc;

use crate::dispatch::SubmitMode;
use crate::engine::{Engine, PoolState};
use crate::primitives::{Mutex, thread};
use crate::tier::{SharedTier, Tier};
use crate::writeback::Background;
use crate::{Stats, signal};

pub(super) struct PoolOwner {
    pub(super) state: Arc<PoolState>,
    pub(super) ssd: Option<SharedTier>,
    pub(super) disks: Mutex<Disks>,
    /// Absent in tests that step the writers themselves.
    pub(super) _background: Option<Background>,
}

#[derive(Default)]
pub(super) struct Disks {
    /// Those that have blocks in the table.
    pub(super) present: Vec<(Arc<Engine>, Option<Arc<Tier>>)>,
    /// The counters of the others, so that the pool's totals never fall.
    pub(super) departed: Stats,
}

impl PoolOwner {
    /// Takes the blocks of closed disks out of the table, if there is or is about to be another disk
    /// that can use the room. A cache that was alone so closes quickly, and still shows what it held.
    pub(super) fn sweep(&self, is_one_joining: bool) {
        let mut disks = self.disks.lock();
        let Disks { present, departed } = &mut *disks;
        let is_needed = is_one_joining || present.len() > 1;
        let closed: Vec<_> =
            present.extract_if(.., |(engine, _)| is_needed && engine.is_released()).collect();
        for (engine, tier) in &closed {
            engine.add_stats(departed);
            if let Some(tier) = tier {
                departed.ssd.get_or_insert_default().add(&tier.stats(), false);
            }
        }
        (departed.resident_blocks, departed.dirty_blocks) = (0, 0);
        // Leaving wakes requests, which may run on the spot.
        drop(disks);
        closed.iter().for_each(|(engine, _)| engine.leave());
    }
}

pub(super) struct Owner {
    pub(super) engine: Arc<Engine>,
    pub(super) tier: Option<Arc<Tier>>,
    pub(super) pool: Arc<PoolOwner>,
}

impl Drop for Owner {
    fn drop(&mut self) {
        let (engine, tier) = (Arc::clone(&self.engine), self.tier.take());
        // If the close never runs, the writer stays, and still saves what is dirty.
        let pool = ManuallyDrop::new(Arc::clone(&self.pool));
        let close = move || {
            if let Err(error) = engine.block_on(engine.close(SubmitMode::Blocking)) {
                tracing::error!(%error, "the cache was dropped with changes that are not durable");
                engine.block_on(engine.abandon());
            }
            if let Some(Err(error)) = tier.filter(|it| !it.is_closed()).map(|it| it.close()) {
                tracing::error!(%error, "the cache was dropped, and its SSD tier did not close");
            }
            ManuallyDrop::into_inner(pool).sweep(false);
        };
        // A close waits for every request to end, and so would for the one that is completing here.
        if !signal::is_waking() {
            close();
        } else if let Err(error) = thread::Builder::new().name("bufcache-close".into()).spawn(close)
        {
            tracing::error!(%error, "the cache was dropped, and no thread can be had to flush it");
        }
    }
}
