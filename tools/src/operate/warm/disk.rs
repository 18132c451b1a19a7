//! One disk's part in a warm restart: its preload, and what is saved of it.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use bufcache::{Cache, Error};
use parking_lot::Mutex;

use super::format::{BlockList, Image};
use super::plan::Plan;
use super::start::{StartLog, first_uses};
use crate::operate::status::Preload;
use crate::support::message::note;

/// How a list is preloaded. A chunk is also the most that a real request can wait behind.
struct Pace {
    chunk_bytes: usize,
    chunk_runs: usize,
    read: fn(&Cache, &[u64]) -> bufcache::Result<u64>,
}

/// A reader is close behind.
const START: Pace = Pace { chunk_bytes: 2 << 20, chunk_runs: 32, read: Cache::preload_now };
const OTHERS: Pace = Pace { chunk_bytes: 512 << 10, chunk_runs: 128, read: Cache::preload };

pub(crate) struct WarmDisk {
    pub(super) name: String,
    image: Image,
    cache: Cache,
    /// What the file had of this disk. `None` after a cold start, and so is `progress`.
    saved: Option<BlockList>,
    progress: Mutex<Option<Preload>>,
    start: StartLog,
    /// Held while a chunk is read, so that nothing arrives after a cancellation has returned.
    loading: Mutex<()>,
    is_cancelled: AtomicBool,
}

impl WarmDisk {
    /// Leaves the preload of what was `saved` to a thread.
    pub(super) fn start(
        name: &str,
        image: Image,
        cache: &Cache,
        saved: Option<BlockList>,
    ) -> io::Result<Arc<Self>> {
        let planned =
            |list| Preload { planned_blocks: plan(list, cache).size(), ..Preload::default() };
        let disk = Arc::new(Self {
            name: name.to_owned(),
            image,
            cache: cache.clone(),
            progress: Mutex::new(saved.as_ref().map(planned)),
            saved,
            start: StartLog::default(),
            loading: Mutex::new(()),
            is_cancelled: AtomicBool::new(false),
        });
        if disk.saved.is_some() {
            let (disk, thread) = (Arc::clone(&disk), std::thread::Builder::new());
            thread.name("bufcache-preload".into()).spawn(move || disk.preload())?;
        }
        Ok(disk)
    }

    /// Hears of each read that a client makes, hit or not.
    #[inline]
    pub(crate) fn note_read(&self, bytes: &Range<u64>) {
        self.start.note(bytes);
    }

    pub(crate) fn progress(&self) -> Option<Preload> {
        *self.progress.lock()
    }

    pub(crate) fn cancel_preload(&self) {
        self.is_cancelled.store(true, Relaxed);
        drop(self.loading.lock());
    }

    /// Numbers of which one changes whenever the [list](Self::list) may have.
    pub(super) fn state(&self) -> [u64; 4] {
        let stats = self.cache.stats();
        [stats.misses, stats.evictions, stats.resident_blocks, self.start.len() as u64]
    }

    /// What to save. While the preload is unfinished the old list knows more, and so does its start
    /// until the disk has been read.
    pub(super) fn list(&self) -> BlockList {
        let mut reads = self.start.reads();
        match &self.saved {
            Some(saved) if self.progress().is_some_and(|at| !at.done) => return saved.clone(),
            Some(saved) if reads.is_empty() => reads.extend(saved.start()),
            _ => {}
        }
        let (size, block_size) = (self.image.size, self.cache.block_size() as u64);
        let start = first_uses(reads.into_iter().filter(|bytes| bytes.end <= size), block_size);
        let mut cached = self.cache.hot_blocks();
        cached.retain(|&block| block < size.div_ceil(block_size));
        BlockList::new(&self.name, self.image, block_size as u32, &cached, &start)
    }

    fn preload(&self) {
        let Some(plan) = self.saved.as_ref().map(|list| plan(list, &self.cache)) else { return };
        let (start, rest_of_start) = plan.start();
        self.cache.expect_reads(rest_of_start);
        let outcome = self.load(start.iter().cloned().flatten(), &START);
        match outcome.and_then(|()| self.load(plan.other_blocks(), &OTHERS)) {
            Ok(()) => {}
            Err(Error::Closed) => return,
            Err(error) => note(format_args!("warning: the preload ends early: {error}")),
        }
        self.progress.lock().get_or_insert_default().done = true;
    }

    fn load(&self, blocks: impl Iterator<Item = u64>, pace: &Pace) -> bufcache::Result<()> {
        let most_blocks = (pace.chunk_bytes / self.cache.block_size()).max(1);
        let mut blocks = blocks.fuse();
        loop {
            let (mut chunk, mut runs) = (Vec::new(), 0);
            while chunk.len() < most_blocks
                && runs < pace.chunk_runs
                && let Some(block) = blocks.next()
            {
                runs += usize::from(chunk.last().is_none_or(|last| last + 1 != block));
                chunk.push(block);
            }
            let _loading = self.loading.lock();
            if chunk.is_empty() || self.is_cancelled.load(Relaxed) {
                return Ok(());
            }
            let loaded = (pace.read)(&self.cache, &chunk)?;
            self.progress.lock().get_or_insert_default().loaded_blocks += loaded;
        }
    }
}

fn plan<'l>(list: &'l BlockList, cache: &Cache) -> Plan<'l> {
    let block_size = cache.block_size() as u64;
    Plan::new(list, block_size, cache.capacity() / block_size)
}
