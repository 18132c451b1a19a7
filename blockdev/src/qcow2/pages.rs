//! The image's tables, cached a page at a time.
//!
//! Any thread may read a page. Only the one that holds the allocator changes or writes any. A
//! changed page stays in memory until it is written, so nothing reaches the container out of turn.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind, IoSlice};
use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;

use super::container::{cut_short, number, put_number, read_bytes};
use super::memo::{Bytes, Memo};
use crate::BlockDevice;

const PAGE: u64 = 16 << 10;

/// What a page is part of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Structure {
    RefcountBlock,
    RefcountTable,
    Header,
    L2,
    L1,
}

/// What to do about a page that is not in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum OnMiss {
    Load,
    /// Fail with [`ErrorKind::WouldBlock`].
    Fail,
}

pub(super) struct Pages {
    pub(super) container: Arc<dyn BlockDevice>,
    pub(super) page_size: u64,
    clean: Memo,
    dirty: Mutex<BTreeMap<u64, (Structure, Bytes)>>,
}

impl Pages {
    pub(super) fn new(container: Arc<dyn BlockDevice>, cluster_size: u64, memory: u64) -> Self {
        let page_size = PAGE.max(container.alignment() as u64).min(cluster_size);
        Self { container, page_size, clean: Memo::new(memory / page_size), dirty: Mutex::default() }
    }

    /// The page that holds the byte at `host`, and where in it that is. The last page of the
    /// container may be short.
    pub(super) fn get(&self, host: u64, on_miss: OnMiss) -> io::Result<(Bytes, usize)> {
        let start = host - host % self.page_size;
        let dirty = self.dirty.lock().get(&start).map(|(_, page)| Arc::clone(page));
        let page = match (dirty, on_miss) {
            (Some(page), _) => page,
            (None, OnMiss::Fail) => self.clean.get(start).ok_or(ErrorKind::WouldBlock)?,
            (None, OnMiss::Load) => {
                let load = || read_bytes(&*self.container, start, self.page_size);
                self.clean.get_or_load(start, load)?
            }
        };
        Ok((page, (host - start) as usize))
    }

    /// The 64-bit entry at `host`.
    pub(super) fn entry(&self, host: u64, on_miss: OnMiss) -> io::Result<u64> {
        let (page, at) = self.get(host, on_miss)?;
        number(&page, at, 8).ok_or_else(|| cut_short("a table"))
    }

    /// Lets `edit` change the page that holds `host`, given where in the page that is.
    pub(super) fn change<T>(
        &self,
        host: u64,
        structure: Structure,
        edit: impl FnOnce(&mut [u8], usize) -> T,
    ) -> io::Result<T> {
        let (page, at) = self.get(host, OnMiss::Load)?;
        let mut dirty = self.dirty.lock();
        let page = Arc::make_mut(&mut dirty.entry(host - at as u64).or_insert((structure, page)).1);
        page.resize(self.page_size as usize, 0);
        Ok(edit(page, at))
    }

    pub(super) fn set_entry(&self, host: u64, structure: Structure, entry: u64) -> io::Result<()> {
        self.change(host, structure, |page, at| put_number(page, at, 8, entry))
    }

    /// Makes newly allocated clusters into a table of zeros.
    pub(super) fn create(&self, clusters: Range<u64>, structure: Structure) {
        let zeros = Arc::new(vec![0; self.page_size as usize]);
        let starts = clusters.step_by(self.page_size as usize);
        self.dirty.lock().extend(starts.map(|start| (start, (structure, Arc::clone(&zeros)))));
    }

    pub(super) fn dirty_bytes(&self) -> u64 {
        self.dirty.lock().len() as u64 * self.page_size
    }

    /// Writes the changed pages of one kind of table, and then calls `barrier`. They count as clean
    /// only once that has succeeded. Tells whether there were any.
    pub(super) fn write(
        &self,
        structure: Structure,
        barrier: impl FnOnce() -> io::Result<()>,
    ) -> io::Result<bool> {
        let pages: Vec<_> = (self.dirty.lock().iter())
            .filter(|(_, (kind, _))| *kind == structure)
            .map(|(&start, (_, page))| (start, Arc::clone(page)))
            .collect();
        if pages.is_empty() {
            return Ok(false);
        }
        for run in pages.chunk_by(|a, b| a.0 + self.page_size == b.0) {
            let buffers: Vec<_> = run.iter().map(|(_, page)| IoSlice::new(page)).collect();
            self.container.write_at(&buffers, run[0].0)?;
        }
        barrier()?;
        for (start, page) in pages {
            self.clean.insert(start, page);
            self.dirty.lock().remove(&start);
        }
        Ok(true)
    }
}
