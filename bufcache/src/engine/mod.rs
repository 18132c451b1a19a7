//! Requests, from the frame table to the device and back.
//!
//! Whatever can wait is written once, as a future that needs no runtime; the blocking API runs the
//! same futures on the caller's thread. The device only ever sees frames that its request owns, so
//! any of these futures may be dropped at any point.

mod background;
mod batch;
mod clean;
mod curve;
mod disk;
mod load;
mod monitor;
mod read;
mod readahead;
mod steer;
mod streams;
mod sync;
mod wait;
mod write;
mod zero;

use std::future::Future;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use bufcache_blockdev::{BlockDevice, Extent};
use crossbeam_utils::CachePadded;
use tracing::Instrument;

pub(crate) use self::background::Background;
#[cfg(test)]
pub(crate) use self::background::Steps;
pub use self::curve::CurvePoint;
use self::disk::Disk;
pub(crate) use self::disk::Mode;
pub(crate) use self::monitor::Call;
use self::monitor::Monitor;
use self::readahead::ReadAhead;
pub(crate) use self::streams::ReadAheadLimits;
use self::sync::Syncer;
use self::wait::Waiters;
pub(crate) use self::zero::Erase;
use crate::policy::{Access, BlockId, Detector, Origin};
use crate::primitives::{AtomicBool, Mutex};
use crate::settings::{Plan, Settings};
use crate::signal::{self, Signal};
use crate::table::{Epoch, Geometry, Table};
use crate::{Error, Result, Stats};

/// The most that one request to the device carries, unless a block is larger.
const LONGEST_RUN_BYTES: u64 = 1 << 20;
/// The most buffers that Linux takes in one call.
const LONGEST_RUN_BLOCKS: u64 = 1024;

pub(crate) struct Engine {
    pub(crate) plan: Plan,
    /// The size and policy that are in force.
    settings: Mutex<Settings>,
    /// Held for the length of a change to them.
    steering: Mutex<()>,
    write_mode: AtomicU8,
    table: Arc<Table>,
    disk: Arc<Disk>,
    syncer: Arc<Syncer>,
    /// Present only if the policy wants patterns: every reference then passes through this lock.
    detector: CachePadded<Mutex<Option<Detector>>>,
    has_detector: AtomicBool,
    monitor: Option<Box<Monitor>>,
    readahead: Option<Box<CachePadded<Mutex<ReadAhead>>>>,
    waiters: Waiters,
    is_closing: AtomicBool,
    closed: Signal,
}

/// How far a read or write has come.
pub(crate) struct Cursor {
    pub(crate) bytes: Range<u64>,
    /// The blocks that are still to do.
    blocks: Range<u64>,
    origin: Origin,
    /// The reference to the first of them, once the detector has seen it.
    access: Option<Access>,
}

impl Cursor {
    #[inline]
    pub(crate) fn is_done(&self) -> bool {
        self.blocks.is_empty()
    }

    #[inline]
    fn advance(&mut self) {
        self.blocks.start += 1;
        self.access = None;
    }
}

impl Engine {
    pub(crate) fn new(
        settings: Settings,
        plan: Plan,
        device: Arc<dyn BlockDevice>,
    ) -> Result<Self> {
        let policies = settings.policies(plan.layout.geometry.shards())?;
        let syncer = Arc::new(Syncer::new(device.keeps_unflushed_data()));
        let engine = Self {
            settings: Mutex::new(settings.clone()),
            steering: Mutex::default(),
            write_mode: AtomicU8::new(settings.write_mode as u8),
            table: Arc::new(Table::new(&plan.layout, policies).map_err(Error::Resources)?),
            disk: Arc::new(Disk::new(device)),
            syncer,
            detector: CachePadded::default(),
            has_detector: AtomicBool::new(false),
            monitor: settings.is_monitored.then(Box::default),
            readahead: plan
                .readahead
                .map(|limits| Box::new(Mutex::new(ReadAhead::new(limits)).into())),
            waiters: Waiters::default(),
            is_closing: AtomicBool::new(false),
            closed: Signal::default(),
            plan,
        };
        if settings.is_preallocated {
            engine.table.populate(engine.plan.layout.capacity);
        }
        engine.set_detector(&settings);
        engine.adopt(settings);
        Ok(engine)
    }

    #[inline]
    pub(crate) fn geometry(&self) -> &Geometry {
        &self.table.geometry
    }

    fn longest_run(&self) -> u64 {
        self.geometry().blocks_in(LONGEST_RUN_BYTES).min(LONGEST_RUN_BLOCKS)
    }

    /// Runs `future` on this thread, which reaps completions instead of sleeping while it can.
    pub(crate) fn block_on<F: Future>(&self, future: F) -> F::Output {
        signal::block_on(future, || self.disk.with_device(|device| device.reap()) == Some(true))
    }

    /// Checks a request, before anything is read or changed.
    #[inline]
    pub(crate) fn begin(&self, offset: u64, length: u64, origin: Origin) -> Result<Cursor> {
        let size = self.geometry().size;
        if self.table.is_closed() {
            return Err(Error::Closed);
        }
        let Some(end) = offset.checked_add(length).filter(|&end| end <= size) else {
            return Err(Error::OutOfRange { offset, length, size });
        };
        let bytes = offset..end;
        Ok(Cursor { blocks: self.geometry().blocks_of(&bytes), bytes, origin, access: None })
    }

    #[inline]
    pub(crate) fn begin_change(&self, offset: u64, length: u64, origin: Origin) -> Result<Cursor> {
        if self.plan.is_read_only {
            return Err(Error::ReadOnly);
        }
        self.begin(offset, length, origin)
    }

    /// The first byte of block number `block`, or a byte that is out of range as the block is.
    #[inline]
    pub(crate) fn offset_of(&self, block: u64) -> u64 {
        block.saturating_mul(self.geometry().block_size() as u64)
    }

    #[inline]
    fn observe(&self, block: BlockId, origin: Origin) -> Access {
        if let Some(monitor) = &self.monitor {
            monitor.curve.observe(block, origin);
        }
        if self.has_detector.load(Relaxed)
            && let Some(detector) = &mut *self.detector.lock()
        {
            return Access::new(block, detector.observe(block, origin));
        }
        Access::new(block, origin.into())
    }

    /// The reference to the cursor's next block.
    #[inline]
    fn access(&self, cursor: &mut Cursor) -> Access {
        let (block, origin) = (BlockId(cursor.blocks.start), cursor.origin);
        *cursor.access.get_or_insert_with(|| self.observe(block, origin))
    }

    /// Makes every finished write to `bytes` durable.
    pub(crate) async fn flush(&self, bytes: Range<u64>, mode: Mode) -> Result<()> {
        if self.plan.is_read_only {
            return Ok(());
        }
        let span = tracing::debug_span!("flush", from = bytes.start, to = bytes.end);
        let flush = async {
            let written = self.clean(self.geometry().blocks_of(&bytes), mode).await;
            // Even if some blocks failed, the others should be safe.
            let synced = self.syncer.sync(&self.disk, mode).await;
            written.and(synced)
        };
        flush.instrument(span).await
    }

    /// Flushes and lets go of the device. If the flush fails, the cache stays open with its data.
    pub(crate) async fn close(&self, mode: Mode) -> Result<()> {
        struct Closing<'e>(&'e Engine);

        impl Drop for Closing<'_> {
            fn drop(&mut self) {
                self.0.table.set_closed(self.0.disk.is_released());
                self.0.is_closing.store(false, SeqCst);
                self.0.closed.notify();
            }
        }

        while self.is_closing.swap(true, SeqCst) {
            self.closed.until(|| !self.is_closing.load(SeqCst)).await;
        }
        let _closing = Closing(self);
        if !self.disk.is_released() {
            self.table.set_closed(true);
            self.table.free_of_fences().await;
            self.flush(0..self.geometry().size, mode).await?;
            self.disk.release().await;
            tracing::info!(device = self.plan.device, "closed");
        }
        Ok(())
    }

    /// The device's answer, except that dirty blocks are data whatever lies under them.
    pub(crate) fn extent(&self, cursor: &Cursor) -> Result<Extent> {
        let Range { start: offset, end } = cursor.bytes;
        // Dirty blocks first: one that is cleaned after this is on the device before it is asked.
        let mut unseen = cursor.blocks.clone();
        let dirty = self.table.next_dirty(&mut unseen, Epoch::LAST);
        let length_until = |block| self.offset_of(block).min(end) - offset;

        let first = cursor.blocks.start;
        let run = dirty.iter().zip(first..).take_while(|&(&dirty, next)| dirty == next).count();
        if run > 0 || cursor.is_done() {
            return Ok(Extent::data(if run > 0 { length_until(first + run as u64) } else { 0 }));
        }
        let length = length_until(dirty.first().copied().unwrap_or(unseen.start));
        let extent = self.disk.with_device(|device| device.extent(offset, length));
        extent.ok_or(Error::Closed)?.map_err(|cause| Error::Read { offset, cause })
    }

    pub(crate) fn stats(&self) -> Stats {
        let block_size = self.geometry().block_size() as u64;
        let settings = self.settings.lock().clone();
        let mut stats = Stats {
            policy: settings.policy.to_string(),
            write_mode: self.write_mode(),
            capacity_bytes: settings.frames() * block_size,
            block_size,
            shards: self.geometry().shards() as u64,
            ..Stats::default()
        };
        self.table.add_stats(&mut stats);
        self.disk.add_stats(&mut stats);
        self.monitor.iter().for_each(|monitor| monitor.add_stats(&mut stats));
        stats
    }

    pub(crate) fn miss_ratio_curve(&self) -> Vec<CurvePoint> {
        let Some(monitor) = &self.monitor else { return Vec::new() };
        let stats = self.stats();
        monitor.curve.points(stats.hits + stats.misses, stats.block_size)
    }

    #[cfg(test)]
    pub(crate) fn check(&self) {
        self.table.check();
    }
}
