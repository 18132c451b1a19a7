//! Requests, from the frame table to the device and back.
//!
//! [`Engine`] holds the parts of a cache together. Each kind of request has a file of its own:
//! [`read`], [`write`], [`erase`] and [`reconfigure`].
//!
//! Whatever can wait is written once, as a future that needs no runtime; the blocking API runs the
//! same futures on the caller's thread. Any of these futures may be dropped at any point.

mod cursor;
mod curve;
mod erase;
mod monitor;
mod observer;
mod read;
mod reconfigure;
mod write;

use std::future::Future;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use bufcache_blockdev::{BlockDevice, Class, Extent};

use self::cursor::Cursor;
pub use self::curve::CurvePoint;
pub(crate) use self::erase::{Erase, erase};
use self::monitor::Call;
use self::observer::Observer;
pub(crate) use self::read::Read;
pub(crate) use self::reconfigure::Reconfiguration;
pub(crate) use self::write::Write;
use crate::dispatch::{Dispatcher, Loader, SubmitMode};
use crate::policy::Origin;
use crate::prefetch::{self, Prefetcher};
use crate::primitives::{AtomicBool, Mutex};
use crate::settings::{Plan, Settings};
use crate::signal::Signal;
use crate::table::{Epoch, Geometry, Table};
use crate::writeback::WriteBack;
use crate::{Error, Result, Stats, WriteMode};

pub(crate) struct Engine {
    pub(crate) plan: Plan,
    pub(crate) table: Arc<Table>,
    pub(crate) writeback: Arc<WriteBack>,
    dispatcher: Arc<Dispatcher>,
    loader: Loader,
    prefetcher: Option<Box<Prefetcher>>,
    observer: Observer,
    /// The size and policy that are in force.
    settings: Mutex<Settings>,
    /// Held for the length of a change to them.
    reconfiguring: Mutex<()>,
    write_mode: AtomicU8,
    is_closing: AtomicBool,
    closed: Signal,
}

impl Engine {
    pub(crate) fn new(
        settings: Settings,
        plan: Plan,
        device: Arc<dyn BlockDevice>,
    ) -> Result<Self> {
        let policies = settings.policies(plan.layout.geometry.shards())?;
        let table = Arc::new(Table::new(&plan.layout, policies).map_err(Error::Resources)?);
        if settings.is_preallocated {
            table.populate(plan.layout.capacity);
        }
        let dispatcher = Arc::new(Dispatcher::new(device, plan.limits));
        let prefetcher = |limits| Box::new(Prefetcher::new(&table, &dispatcher, limits));
        Ok(Self {
            writeback: Arc::new(WriteBack::new(&table, &dispatcher)),
            loader: Loader::new(&table, &dispatcher, Class::Demand),
            prefetcher: plan.readahead.map(prefetcher),
            observer: Observer::new(&settings),
            write_mode: AtomicU8::new(settings.write_mode as u8),
            settings: Mutex::new(settings),
            reconfiguring: Mutex::default(),
            is_closing: AtomicBool::new(false),
            closed: Signal::default(),
            plan,
            table,
            dispatcher,
        })
    }

    #[inline]
    pub(crate) fn geometry(&self) -> &Geometry {
        &self.table.geometry
    }

    #[inline]
    fn write_mode(&self) -> WriteMode {
        WriteMode::ALL[usize::from(self.write_mode.load(Relaxed))]
    }

    pub(crate) fn set_write_mode(&self, mode: WriteMode) {
        self.write_mode.store(mode as u8, Relaxed);
    }

    /// Runs `future` on this thread.
    pub(crate) fn block_on<F: Future>(&self, future: F) -> F::Output {
        self.dispatcher.block_on(future)
    }

    /// Checks a request that would change the device.
    #[inline]
    fn cursor_for_change(&self, offset: u64, length: u64, origin: Origin) -> Result<Cursor> {
        if self.plan.is_read_only {
            return Err(Error::ReadOnly);
        }
        Cursor::new(&self.table, offset, length, origin)
    }

    /// Makes every finished change to a range durable.
    pub(crate) async fn flush(&self, offset: u64, length: u64, mode: SubmitMode) -> Result<()> {
        let _timer = self.observer.time(Call::Flush, 0);
        let cursor = Cursor::new(&self.table, offset, length, Origin::default())?;
        self.flush_blocks(cursor.blocks, mode).await
    }

    async fn flush_blocks(&self, blocks: Range<u64>, mode: SubmitMode) -> Result<()> {
        if self.plan.is_read_only { Ok(()) } else { self.writeback.flush(blocks, mode).await }
    }

    /// Flushes and lets go of the device. If the flush fails, the cache stays open with its data.
    pub(crate) async fn close(&self, mode: SubmitMode) -> Result<()> {
        struct Closing<'e>(&'e Engine);

        impl Drop for Closing<'_> {
            fn drop(&mut self) {
                self.0.table.set_closed(self.0.dispatcher.is_released());
                self.0.is_closing.store(false, SeqCst);
                self.0.closed.notify();
            }
        }

        while self.is_closing.swap(true, SeqCst) {
            self.closed.until(|| !self.is_closing.load(SeqCst)).await;
        }
        let _closing = Closing(self);
        if !self.dispatcher.is_released() {
            self.table.set_closed(true);
            self.table.free_of_range_locks().await;
            self.flush_blocks(0..self.geometry().blocks(), mode).await?;
            self.dispatcher.release().await;
            tracing::info!(device = self.plan.device, "closed");
        }
        Ok(())
    }

    /// The device's answer, except that dirty blocks are data whatever lies under them.
    pub(crate) fn extent(&self, offset: u64, length: u64) -> Result<Extent> {
        let Cursor { bytes, blocks, .. } =
            Cursor::new(&self.table, offset, length, Origin::default())?;
        if blocks.is_empty() {
            return Ok(Extent::data(0));
        }
        // Dirty blocks first: one that is cleaned after this is on the device before it is asked.
        let mut unseen = blocks.clone();
        let dirty = self.table.next_dirty(&mut unseen, Epoch::LAST);
        let length_until = |block| self.geometry().start_of(block).min(bytes.end) - offset;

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
    pub(crate) fn preload(&self, blocks: &[u64]) -> Result<u64> {
        let preload = |blocks| prefetch::preload(&self.table, &self.dispatcher, blocks);
        blocks.chunks(self.plan.read_window).map(preload).sum()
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
        self.dispatcher.add_stats(&mut stats);
        self.observer.add_stats(&mut stats);
        stats
    }

    pub(crate) fn miss_ratio_curve(&self) -> Vec<CurvePoint> {
        self.observer.curve().map_or(Vec::new(), |curve| curve.points(&self.stats()))
    }
}
