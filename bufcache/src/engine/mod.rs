//! Requests, from the frame table to the device and back.
//!
//! [`Engine`] holds the parts of one disk together, and [`PoolState`] what all disks share. Each kind
//! of request has a file of its own: [`hit`], [`read`], [`write`], [`erase`], [`resize`] and [`reconfigure`].
//!
//! Whatever can wait is written once, as a future that needs no runtime; the blocking API runs the
//! same futures on the caller's thread. Any of these futures may be dropped at any point.

mod advice;
mod cursor;
mod curve;
mod erase;
mod hit;
mod monitor;
mod observer;
mod pool;
mod read;
mod reconfigure;
mod resize;
mod write;

use std::future::Future;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU8, AtomicU64};

use bufcache_blockdev::{BlockDevice, Class, Extent, Limits};
use crossbeam_utils::CachePadded;

pub use self::advice::Advice;
use self::cursor::Cursor;
pub use self::curve::CurvePoint;
pub(crate) use self::erase::{Erase, erase};
use self::monitor::{Call, Monitor, Timer};
use self::observer::Observer;
use self::pool::Member;
pub(crate) use self::pool::PoolState;
pub(crate) use self::read::Read;
pub(crate) use self::reconfigure::Reconfiguration;
pub(crate) use self::resize::{Resize, resize};
pub(crate) use self::write::{Edit, Write};
use crate::dispatch::{Dispatcher, Loader, SubmitMode};
use crate::policy::{BlockId, Origin};
use crate::prefetch;
use crate::primitives::AtomicBool;
use crate::settings::Quota;
use crate::signal::Signal;
use crate::table::{Blocked, Disk, Epoch, Geometry, RangeLock, Table};
use crate::writeback::{Patience, WriteBack};
use crate::{Error, Result, Stats, WriteMode};

/// One disk's settings, and what is known of its device.
pub(crate) struct DiskPlan {
    pub(crate) device: String,
    pub(crate) limits: Limits,
    pub(crate) is_read_only: bool,
    pub(crate) write_mode: WriteMode,
    pub(crate) quota: Quota,
    pub(crate) has_hooks: bool,
}

pub(crate) struct Engine {
    pub(crate) plan: DiskPlan,
    pub(crate) pool: Arc<PoolState>,
    pub(crate) table: Arc<Table>,
    pub(crate) disk: Arc<Disk>,
    writeback: Arc<WriteBack>,
    dispatcher: Arc<Dispatcher>,
    loader: Loader,
    ahead_loader: Loader,
    observer: Arc<Observer>,
    monitor: Option<Monitor>,
    waiting_reads: CachePadded<AtomicU64>,
    write_mode: AtomicU8,
    /// A close or a change of size is under way.
    is_reshaping: AtomicBool,
    reshaped: Signal,
}

/// The sole right to close a disk or to change its size.
struct Turn<'e>(&'e Engine);

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.0.is_reshaping.store(false, SeqCst);
        self.0.reshaped.notify();
    }
}

fn check_size(disk: &Disk, size: u64) -> Result<()> {
    if size.div_ceil(disk.geometry().block_size() as u64) <= disk.span.end - disk.span.start {
        return Ok(());
    }
    Err(Error::Setting(format!("a disk in a pool has at most 2^48 blocks, so not {size} bytes")))
}

impl Engine {
    /// Brings `device`, which must be prompt, into the pool under the account `disk`.
    pub(crate) fn join(
        pool: &Arc<PoolState>,
        disk: Arc<Disk>,
        device: Arc<dyn BlockDevice>,
        plan: DiskPlan,
    ) -> Result<Self> {
        let (table, size) = (Arc::clone(&pool.table), device.size());
        check_size(&disk, size)?;
        let dispatcher = Arc::new(Dispatcher::new(Arc::clone(&disk), device, plan.limits));
        let writeback = Arc::new(WriteBack::new(&table, &dispatcher));
        let member = Member {
            disk: Arc::clone(&disk),
            quota: plan.quota,
            writeback: Arc::clone(&writeback),
        };
        pool.join(member, size)?;
        Ok(Self {
            pool: Arc::clone(pool),
            loader: Loader::new(&table, &dispatcher, Class::Demand),
            ahead_loader: Loader::new(&table, &dispatcher, Class::Prefetch),
            observer: Arc::clone(&pool.observer),
            monitor: pool.settings().is_monitored.then(Monitor::default),
            waiting_reads: CachePadded::default(),
            write_mode: AtomicU8::new(plan.write_mode as u8),
            is_reshaping: AtomicBool::new(false),
            reshaped: Signal::default(),
            plan,
            table,
            disk,
            writeback,
            dispatcher,
        })
    }

    #[inline]
    pub(crate) fn geometry(&self) -> Geometry {
        self.disk.geometry()
    }

    /// Starts to time a request, if the cache is monitored.
    #[inline(always)]
    fn time(&self, call: Call, bytes: u64) -> Option<Timer<'_>> {
        self.monitor.as_ref().map(|monitor| monitor.time(call, bytes))
    }

    fn try_turn(&self) -> Option<Turn<'_>> {
        (!self.is_reshaping.swap(true, SeqCst)).then(|| Turn(self))
    }

    /// Waits for the end of a change of size. A close is not waited for, since that may be waiting
    /// for the caller's write guard.
    async fn resize_ended(&self) {
        self.reshaped.until(|| !self.is_reshaping.load(SeqCst) || self.disk.is_closed()).await;
    }

    #[inline]
    pub(crate) fn write_mode(&self) -> WriteMode {
        WriteMode::ALL[usize::from(self.write_mode.load(Relaxed))]
    }

    pub(crate) fn set_write_mode(&self, mode: WriteMode) {
        self.write_mode.store(mode as u8, Relaxed);
    }

    /// Runs `future` on this thread.
    pub(crate) fn block_on<F: Future>(&self, future: F) -> F::Output {
        self.dispatcher.block_on(future)
    }

    /// Returns when `block` is worth another try.
    async fn wait(&self, why: Blocked, block: BlockId, patience: &mut Patience) -> Result<()> {
        // Among several disks, read-ahead that nobody uses may have all the frames that this one may take.
        if let (Blocked::Full(_), Some(prefetcher)) = (why, &self.pool.prefetcher)
            && self.table.budget.is_shared()
            && !self.writeback.throttle.will_free_frames()
        {
            prefetcher.give_up_all();
        }
        self.writeback.throttle.wait(why, block, patience).await
    }

    /// Checks a request that would change the device.
    #[inline]
    fn cursor_for_change(&self, offset: u64, length: u64, origin: Origin) -> Result<Cursor> {
        if self.plan.is_read_only {
            return Err(Error::ReadOnly);
        }
        Cursor::new(&self.disk, offset, length, origin)
    }

    pub(crate) async fn write_out(&self, offset: u64, length: u64, mode: SubmitMode) -> Result<()> {
        let cursor = Cursor::new(&self.disk, offset, length, Origin::default())?;
        self.writeback.write_out(cursor.blocks, mode).await
    }

    /// Makes every finished change to a range durable.
    pub(crate) async fn flush(&self, offset: u64, length: u64, mode: SubmitMode) -> Result<()> {
        let _timer = self.time(Call::Flush, 0);
        let cursor = Cursor::new(&self.disk, offset, length, Origin::default())?;
        self.flush_blocks(cursor.blocks, mode).await
    }

    /// The same for the whole disk, whatever size that has by now.
    pub(crate) async fn flush_all(&self, mode: SubmitMode) -> Result<()> {
        let _timer = self.time(Call::Flush, 0);
        let geometry = Cursor::new(&self.disk, 0, 0, Origin::default())?.geometry;
        self.flush_blocks(geometry.blocks(), mode).await
    }

    async fn flush_blocks(&self, blocks: Range<u64>, mode: SubmitMode) -> Result<()> {
        if self.plan.is_read_only { Ok(()) } else { self.writeback.flush(blocks, mode).await }
    }

    /// Flushes and lets go of the device. If the flush fails, the cache stays open with its data.
    pub(crate) async fn close(&self, mode: SubmitMode) -> Result<()> {
        struct Closing<'e>(&'e Engine);

        impl Drop for Closing<'_> {
            fn drop(&mut self) {
                self.0.table.set_closed(&self.0.disk, self.0.is_released());
            }
        }

        let _turn = loop {
            match self.try_turn() {
                Some(turn) => break turn,
                None => self.reshaped.until(|| !self.is_reshaping.load(SeqCst)).await,
            }
        };
        let _closing = Closing(self);
        if !self.is_released() {
            self.table.set_closed(&self.disk, true);
            self.reshaped.notify();
            self.disk.free_of_range_locks().await;
            self.flush_blocks(self.geometry().blocks(), mode).await?;
            self.dispatcher.release().await;
            tracing::info!(device = self.plan.device, "closed");
        }
        Ok(())
    }

    /// Lets go of the device after a close that failed. What it does not have is lost.
    pub(crate) async fn abandon(&self) {
        self.table.set_closed(&self.disk, true);
        RangeLock::acquire(&self.table, &self.disk, self.disk.span.clone()).await.drop_blocks(true);
        self.dispatcher.release().await;
    }

    /// Whether it has closed for good.
    pub(crate) fn is_released(&self) -> bool {
        self.dispatcher.is_released()
    }

    /// Gives the frames and the shares of a disk that has closed back to the pool.
    pub(crate) fn leave(&self) {
        self.pool.leave(&self.disk);
    }

    /// The device's answer, except that dirty blocks are data whatever lies under them.
    pub(crate) fn extent(&self, offset: u64, length: u64) -> Result<Extent> {
        let Cursor { geometry, bytes, blocks, .. } =
            Cursor::new(&self.disk, offset, length, Origin::default())?;
        if blocks.is_empty() {
            return Ok(Extent::data(0));
        }
        // Dirty blocks first: one that is cleaned after this is on the device before it is asked.
        let mut unseen = blocks.clone();
        let dirty = self.table.next_dirty(&mut unseen, Epoch::LAST);
        let length_until = |block| geometry.bytes_of(&(block..block)).start.min(bytes.end) - offset;

        let first = blocks.start;
        let run = dirty.iter().zip(first..).take_while(|&(&dirty, next)| dirty == next).count();
        if run > 0 {
            return Ok(Extent::data(length_until(first + run as u64)));
        }
        let length = length_until(dirty.first().copied().unwrap_or(unseen.start));
        let extent = self.dispatcher.with_device(|device| device.extent(offset, length));
        extent.ok_or(Error::Closed)?.map_err(|cause| Error::Read { offset, cause })
    }

    /// Reads `blocks` into empty slots, a few at a time, and returns how many it read.
    pub(crate) fn preload(&self, blocks: &[u64], gives_way: bool) -> Result<u64> {
        let preload = |blocks| {
            if gives_way {
                prefetch::give_way(&self.dispatcher);
            }
            prefetch::preload(&self.table, &self.dispatcher, blocks)
        };
        blocks.chunks(self.pool.read_window()).map(preload).sum()
    }

    /// Tells the prefetcher of an order of `reads`, each a range of block numbers.
    pub(crate) fn expect_reads(&self, reads: &[Range<u64>]) {
        let (Some(prefetcher), geometry) = (&self.pool.prefetcher, self.geometry()) else { return };
        prefetcher.expect(reads.iter().filter(|read| !read.is_empty()).filter_map(|read| {
            Some(geometry.numbered(read.start)?.0..geometry.numbered(read.end - 1)?.0 + 1)
        }));
    }

    /// Adds this disk's counters to those that `stats` has.
    pub(crate) fn add_stats(&self, stats: &mut Stats) {
        self.table.add_disk_stats(&self.disk, stats);
        self.dispatcher.add_stats(stats);
        stats.waiting_reads += self.waiting_reads.load(Relaxed);
        self.monitor.iter().for_each(|monitor| monitor.add_stats(stats));
    }
}
