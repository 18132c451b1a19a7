//! Write-back: getting dirty blocks to the device, and making them durable there.
//!
//! - A flush covers every write that had finished before it began.
//! - A block is clean only once the device has it. After a failed write it stays dirty.
//! - Writers that outrun the device are slowed, and fail only if it takes nothing for a while.

mod background;
mod clean;
mod hooks;
mod store;
mod sync;
mod throttle;
mod writer;

use std::ops::Range;
use std::sync::Arc;

use tracing::Instrument;

#[cfg(all(test, not(feature = "shuttle")))]
pub(crate) use self::background::Steps;
pub(crate) use self::background::{Arrivals, Background};
use self::clean::Cleaner;
pub(crate) use self::hooks::Hooked;
pub use self::hooks::Hooks;
use self::store::Purpose;
use self::sync::Syncer;
pub(crate) use self::throttle::{Patience, Throttle};
use crate::Result;
use crate::dispatch::{Dispatcher, SubmitMode};
use crate::table::Table;

pub(crate) struct WriteBack {
    cleaner: Cleaner,
    syncer: Arc<Syncer>,
    pub(crate) throttle: Throttle,
}

impl WriteBack {
    pub(crate) fn new(table: &Arc<Table>, dispatcher: &Arc<Dispatcher>) -> Self {
        Self {
            cleaner: Cleaner::new(table, dispatcher),
            syncer: Arc::new(Syncer::new(dispatcher)),
            throttle: Throttle::new(table, dispatcher),
        }
    }

    /// Returns once the device has every finished change to `blocks`. They may not be durable.
    pub(crate) async fn write_out(&self, blocks: Range<u64>, mode: SubmitMode) -> Result<()> {
        self.cleaner.clean(blocks, Purpose::Demand, mode).await.map(drop)
    }

    /// Makes every finished change to `blocks` durable, discards and zeroings too.
    pub(crate) async fn flush(&self, blocks: Range<u64>, mode: SubmitMode) -> Result<()> {
        let span = tracing::debug_span!("flush", ?blocks);
        let flush = async {
            let written = self.write_out(blocks, mode).await;
            // Even if some blocks failed, the others should be safe.
            let disk = &self.cleaner.dispatcher.disk;
            let taken = disk.dirty.end_epoch();
            written.and(self.syncer.sync(mode).await.map(|()| disk.log.set_synced(taken)))
        };
        flush.instrument(span).await
    }

    /// Makes durable the `blocks` that the caller has just written. A device with FUA needs no sync
    /// for that, unless the background writer was quicker to some of them, or the size has changed.
    pub(crate) async fn flush_written(&self, blocks: Range<u64>, mode: SubmitMode) -> Result<()> {
        if !self.cleaner.dispatcher.limits.has_fua {
            return self.flush(blocks, mode).await;
        }
        // Queued, since only `submit` can carry FUA to the device.
        let count = blocks.end - blocks.start;
        if self.cleaner.clean(blocks, Purpose::Fua, SubmitMode::Queued).await? == count
            && self.syncer.is_size_durable()
        {
            self.syncer.check()
        } else {
            self.syncer.sync(mode).await
        }
    }
}
