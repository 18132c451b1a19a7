//! Warm restart: a file remembers which blocks were cached, and the next start reads them again.
//!
//! The file holds block numbers and never data, so the worst that a wrong one can do is waste
//! reads. Nothing that goes wrong here stops the cache.

mod file;
pub(crate) mod format;
pub(crate) mod plan;

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bufcache::{Cache, Error};
use parking_lot::Mutex;

pub(crate) use self::file::WarmFile;
use self::plan::Plan;
use crate::operate::status::Preload;
use crate::support::message::note;

/// How much is preloaded at a time, which is also the most that a real request can wait behind.
const CHUNK_BYTES: usize = 512 << 10;

pub(crate) struct Warmer {
    cache: Cache,
    /// Taken by the last save.
    file: Mutex<Option<WarmFile>>,
    /// `None` after a cold start.
    progress: Mutex<Option<Preload>>,
    /// Held while a chunk is read, so that nothing arrives after a cancellation has returned.
    loading: Mutex<()>,
    is_cancelled: AtomicBool,
}

impl Warmer {
    /// Reads the file, and leaves the preload and the regular saves to a thread.
    pub(crate) fn start(file: WarmFile, cache: &Cache, every: Duration) -> io::Result<Arc<Self>> {
        let list = file.load().unwrap_or_else(|error| {
            note(format_args!("warning: starting cold: {error:#}"));
            None
        });
        let block_size = cache.block_size() as u64;
        let room = cache.stats().capacity_bytes / block_size;
        let plan = list.map(|list| Plan::new(list, block_size, room));
        let progress =
            plan.as_ref().map(|plan| Preload { planned_blocks: plan.size(), ..Preload::default() });
        let warmer = Arc::new(Self {
            cache: cache.clone(),
            file: Mutex::new(Some(file)),
            progress: Mutex::new(progress),
            loading: Mutex::new(()),
            is_cancelled: AtomicBool::new(false),
        });

        let worker = Arc::clone(&warmer);
        std::thread::Builder::new().name("bufcache-warm".into()).spawn(move || {
            if let Some(plan) = plan {
                worker.preload(plan);
            }
            worker.keep_saving(every);
        })?;
        Ok(warmer)
    }

    pub(crate) fn progress(&self) -> Option<Preload> {
        *self.progress.lock()
    }

    pub(crate) fn cancel_preload(&self) {
        self.is_cancelled.store(true, Relaxed);
        drop(self.loading.lock());
    }

    /// Saves for the last time, unless the preload is unfinished and the file still knows more.
    pub(crate) fn finish(&self) {
        let file = self.file.lock().take().filter(|_| self.progress().is_none_or(|at| at.done));
        if let Some(Err(error)) = file.map(|file| self.save(&file)) {
            note(format_args!("warning: {error:#}"));
        }
    }

    fn preload(&self, plan: Plan) {
        let chunk_size = (CHUNK_BYTES / self.cache.block_size()).max(1);
        let mut blocks = plan.blocks();
        loop {
            let chunk: Vec<_> = blocks.by_ref().take(chunk_size).collect();
            let _loading = self.loading.lock();
            if chunk.is_empty() || self.is_cancelled.load(Relaxed) {
                break;
            }
            match self.cache.preload(&chunk) {
                Ok(loaded) => self.progress.lock().get_or_insert_default().loaded_blocks += loaded,
                Err(Error::Closed) => return,
                Err(error) => {
                    note(format_args!("warning: the preload ends early: {error}"));
                    break;
                }
            }
        }
        self.progress.lock().get_or_insert_default().done = true;
    }

    fn keep_saving(&self, every: Duration) {
        let (mut saved_at, mut has_complained) = (None, false);
        loop {
            std::thread::sleep(every);
            // An idle cache should let its disks sleep.
            let stats = self.cache.stats();
            let state = Some((stats.misses, stats.evictions, stats.resident_blocks));
            if state == saved_at {
                continue;
            }
            let Some(file) = &*self.file.lock() else { return };
            match self.save(file) {
                Ok(()) => (saved_at, has_complained) = (state, false),
                Err(_) if std::mem::replace(&mut has_complained, true) => {}
                Err(error) => note(format_args!("warning: {error:#}")),
            }
        }
    }

    fn save(&self, file: &WarmFile) -> anyhow::Result<()> {
        file.save(self.cache.block_size() as u32, &self.cache.hot_blocks())
    }
}
