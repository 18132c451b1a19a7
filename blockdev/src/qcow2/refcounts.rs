//! Counts the references to each host cluster, and hands out the clusters that have none.
//!
//! A damaged image may count a cluster as free although a table is in it. So the clusters of all
//! tables are listed when the image is opened, and none of them is ever given out or written to.
//!
//! A table takes its space in the container before it is changed. A full disk then fails a write,
//! which can be tried again, and not the commit.

use std::collections::HashSet;
use std::io::{self, ErrorKind, IoSlice};
use std::ops::Range;
use std::sync::Arc;

use parking_lot::RwLock;

use super::container::{cut_short, damaged, number, put_number, read_bytes};
use super::header::{LARGEST_REFCOUNT_TABLE, REFCOUNT_TABLE_FIELD};
use super::map::{COPIED, Map, OFFSET, Place};
use super::pages::{OnMiss, Structure};
use crate::Zeroing;
use crate::device::write_zero_bytes;

/// A file grows by an eighth at a time, within these bounds. The new part takes no space yet.
const GROWTH: Range<u64> = 1 << 20..64 << 20;

/// The host clusters that hold the header and the tables.
pub(super) struct Metadata {
    cluster_size: u64,
    clusters: RwLock<HashSet<u64>>,
}

impl Metadata {
    fn clusters(&self, bytes: &Range<u64>) -> Range<u64> {
        bytes.start / self.cluster_size..bytes.end.div_ceil(self.cluster_size)
    }

    /// Refuses host bytes that belong to a table.
    pub(super) fn check_apart(&self, bytes: &Range<u64>) -> io::Result<()> {
        let taken = self.clusters.read();
        if self.clusters(bytes).any(|cluster| taken.contains(&cluster)) {
            let why = "one of its tables is also used for something else; run `qemu-img check`";
            return Err(damaged(why));
        }
        Ok(())
    }

    pub(super) fn add(&self, bytes: &Range<u64>) -> io::Result<()> {
        self.check_apart(bytes)?;
        self.clusters.write().extend(self.clusters(bytes));
        Ok(())
    }

    fn remove(&self, bytes: &Range<u64>) {
        self.clusters.write().retain(|cluster| !self.clusters(bytes).contains(cluster));
    }
}

pub(super) struct Refcounts {
    pub(super) metadata: Arc<Metadata>,
    /// Host bytes that lose a reference once the tables in memory are durable.
    pub(super) unlinked: Vec<Range<u64>>,
    table: Range<u64>,
    cluster_size: u64,
    bits: u64,
    /// No cluster before this one is free.
    cursor: u64,
    tables_may_have_holes: bool,
}

impl Refcounts {
    /// Checks the tables that writing depends on.
    pub(super) fn new(map: &Map) -> io::Result<Self> {
        let (header, size) = (&map.header, map.pages.container.size());
        let cluster_size = header.cluster_size;
        let metadata = Metadata { cluster_size, clusters: RwLock::default() };
        metadata.add(&(0..cluster_size))?;
        for (table, flags) in [(&header.l1_table, COPIED), (&header.refcount_table, 0)] {
            metadata.add(table)?;
            for slot in table.clone().step_by(8) {
                let entry = map.pages.entry(slot, OnMiss::Load)?;
                let Some(host) = map.cluster(entry)? else { continue };
                if host + cluster_size > size {
                    return Err(cut_short("a table"));
                }
                if entry != host | flags {
                    return Err(damaged(format_args!("the table entry {entry:#x} is invalid")));
                }
                metadata.add(&(host..host + cluster_size))?;
            }
        }
        let refcounts = Self {
            metadata: Arc::new(metadata),
            unlinked: Vec::new(),
            table: header.refcount_table.clone(),
            cluster_size,
            bits: header.refcount_bits,
            cursor: 0,
            tables_may_have_holes: true,
        };
        if refcounts.end_of_use(map)? > size {
            check_all_present(map)?;
        }
        Ok(refcounts)
    }

    fn per_block(&self) -> u64 {
        self.cluster_size * 8 / self.bits
    }

    fn blocks(&self) -> u64 {
        (self.table.end - self.table.start) / 8
    }

    fn bytes(&self, clusters: Range<u64>) -> Range<u64> {
        clusters.start * self.cluster_size..clusters.end * self.cluster_size
    }

    /// The host offset of the byte in which the count of `cluster` starts, if it has a block.
    fn slot(&self, map: &Map, cluster: u64) -> io::Result<Option<u64>> {
        let index = cluster / self.per_block();
        if index >= self.blocks() {
            return Ok(None);
        }
        let block = map.cluster(map.pages.entry(self.table.start + 8 * index, OnMiss::Load)?)?;
        Ok(block.map(|block| block + cluster % self.per_block() * self.bits / 8))
    }

    /// The count of `cluster` in its page.
    fn count_in(&self, page: &[u8], cluster: u64) -> u64 {
        let bit = cluster % (page.len() as u64 * 8 / self.bits) * self.bits;
        let bytes = number(page, bit as usize / 8, self.bits.div_ceil(8) as usize).unwrap_or(0);
        (bytes >> (bit % 8)) & (u64::MAX >> (64 - self.bits))
    }

    fn count(&self, map: &Map, cluster: u64) -> io::Result<u64> {
        let Some(slot) = self.slot(map, cluster)? else { return Ok(0) };
        Ok(self.count_in(&map.pages.get(slot, OnMiss::Load)?.0, cluster))
    }

    fn set_count(&self, map: &Map, cluster: u64, count: u64) -> io::Result<()> {
        let slot =
            self.slot(map, cluster)?.ok_or_else(|| damaged("a refcount block is missing"))?;
        map.pages.change(slot, Structure::RefcountBlock, |page, at| {
            if self.bits >= 8 {
                return put_number(page, at, self.bits as usize / 8, count);
            }
            let (shift, mask) = (cluster * self.bits % 8, (1 << self.bits) - 1);
            page[at] = page[at] & !(mask << shift) | (count as u8) << shift;
        })
    }

    /// The end of the last cluster that may be in use, to judge by the last refcount block.
    fn end_of_use(&self, map: &Map) -> io::Result<u64> {
        let per_page = map.pages.page_size * 8 / self.bits;
        for first in (0..self.blocks()).rev().map(|index| index * self.per_block()) {
            let Some(block) = self.slot(map, first)? else { continue };
            for index in (0..self.per_block() / per_page).rev() {
                let (page, _) = map.pages.get(block + index * map.pages.page_size, OnMiss::Load)?;
                let mut clusters = first + index * per_page..first + (index + 1) * per_page;
                if let Some(last) = clusters.rfind(|&cluster| self.count_in(&page, cluster) != 0) {
                    return Ok((last + 1).saturating_mul(self.cluster_size));
                }
            }
            return Ok(first.saturating_mul(self.cluster_size));
        }
        Ok(0)
    }

    /// Gives space to the tables that the image came with, by writing those with holes as they are.
    /// This waits for the first change, so that merely opening an image leaves its file untouched.
    pub(super) fn fill_holes_in_tables(&mut self, map: &Map) -> io::Result<()> {
        if !self.tables_may_have_holes {
            return Ok(());
        }
        let container = &*map.pages.container;
        let clusters: Vec<_> = self.metadata.clusters.read().iter().copied().collect();
        for start in clusters.into_iter().map(|cluster| cluster * self.cluster_size) {
            let length = self.cluster_size.min(container.size() - start);
            let extent = container.extent(start, length)?;
            if extent.is_hole || extent.length < length {
                container
                    .write_at(&[IoSlice::new(&read_bytes(container, start, length)?)], start)?;
            }
        }
        self.tables_may_have_holes = false;
        Ok(())
    }

    /// Takes at least one free cluster, and up to `most` that lie together. Returns their bytes.
    pub(super) fn allocate(&mut self, map: &Map, most: u64) -> io::Result<Range<u64>> {
        let clusters = self.find_free(map, most)?;
        let bytes = self.make_room(map, clusters.clone())?;
        self.take(map, clusters).map(|()| bytes)
    }

    /// Takes a free cluster for an L2 table.
    pub(super) fn allocate_table(&mut self, map: &Map) -> io::Result<Range<u64>> {
        let clusters = self.find_free(map, 1)?;
        let bytes = self.make_room_for_tables(map, clusters.clone())?;
        self.take(map, clusters)?;
        self.metadata.add(&bytes).map(|()| bytes)
    }

    fn take(&mut self, map: &Map, clusters: Range<u64>) -> io::Result<()> {
        clusters.clone().try_for_each(|cluster| self.set_count(map, cluster, 1))?;
        self.cursor = clusters.end;
        Ok(())
    }

    fn find_free(&mut self, map: &Map, most: u64) -> io::Result<Range<u64>> {
        let per_page = map.pages.page_size * 8 / self.bits;
        loop {
            let Some(slot) = self.slot(map, self.cursor)? else {
                self.add_block(map)?;
                continue;
            };
            let (page, _) = map.pages.get(slot, OnMiss::Load)?;
            let page_end = (self.cursor + 1).next_multiple_of(per_page);
            let is_free = |cluster: &u64| self.count_in(&page, *cluster) == 0;
            let Some(first) = (self.cursor..page_end).find(is_free) else {
                self.cursor = page_end;
                continue;
            };
            let count = (first..page_end.min(first + most)).take_while(is_free).count() as u64;
            return Ok(first..first + count);
        }
    }

    /// Checks that free clusters may be used, and makes the container large enough for them.
    fn make_room(&self, map: &Map, clusters: Range<u64>) -> io::Result<Range<u64>> {
        if clusters.end > OFFSET / self.cluster_size {
            return Err(ErrorKind::FileTooLarge.into());
        }
        let (bytes, container) = (self.bytes(clusters), &map.pages.container);
        self.metadata.check_apart(&bytes)?;
        if bytes.end > container.size() {
            let step = (bytes.end / 8).clamp(GROWTH.start, GROWTH.end);
            let ample = (bytes.end + step).next_multiple_of(self.cluster_size.max(GROWTH.start));
            container.grow(ample).or_else(|_| container.grow(bytes.end))?;
        }
        Ok(bytes)
    }

    /// Zero bytes are written, since a range that was only allocated would still look like a hole.
    fn make_room_for_tables(&self, map: &Map, clusters: Range<u64>) -> io::Result<Range<u64>> {
        let (bytes, container) = (self.make_room(map, clusters)?, &*map.pages.container);
        write_zero_bytes(container, bytes.start, bytes.end - bytes.start, Zeroing::default())?;
        Ok(bytes)
    }

    /// Adds the refcount block that the cursor needs. The block counts itself, so its entry in the
    /// table may become durable with or without those of other new blocks.
    fn add_block(&mut self, map: &Map) -> io::Result<()> {
        let index = self.cursor / self.per_block();
        if index >= self.blocks() {
            return self.move_table(map);
        }
        let cluster = index * self.per_block();
        let block = self.make_room_for_tables(map, cluster..cluster + 1)?;
        map.pages.set_entry(self.table.start + 8 * index, Structure::RefcountTable, block.start)?;
        self.metadata.add(&block)?;
        map.pages.create(block, Structure::RefcountBlock);
        self.set_count(map, cluster, 1)
    }

    /// Replaces the refcount table with one of twice the size. It goes where the old one's reach
    /// ends, after the blocks that count it, and all of that takes effect with the header.
    fn move_table(&mut self, map: &Map) -> io::Result<()> {
        let (old, first_index) = (self.table.clone(), self.blocks());
        let length = (2 * (old.end - old.start)).min(LARGEST_REFCOUNT_TABLE);
        let table_clusters = length / self.cluster_size;
        let new_blocks = table_clusters.div_ceil(self.per_block() - 1);
        if first_index + new_blocks > length / 8 {
            return Err(ErrorKind::FileTooLarge.into());
        }
        let first = first_index * self.per_block();
        let clusters = first..first + new_blocks + table_clusters;
        let area = self.make_room_for_tables(map, clusters.clone())?;
        let table = area.end - length..area.end;

        // Whatever has to be read is read first, so that a failure leaves nothing half done.
        let entries = old.clone().step_by(8).map(|slot| map.pages.entry(slot, OnMiss::Load));
        let mut entries = entries.collect::<io::Result<Vec<_>>>()?;
        entries.extend((area.start..table.start).step_by(self.cluster_size as usize));
        map.pages.change(0, Structure::Header, |header, _| {
            put_number(header, REFCOUNT_TABLE_FIELD, 8, table.start);
            put_number(header, REFCOUNT_TABLE_FIELD + 8, 4, table_clusters);
        })?;

        map.pages.create(area.start..table.start, Structure::RefcountBlock);
        map.pages.create(table.clone(), Structure::RefcountTable);
        for (slot, entry) in table.clone().step_by(8).zip(entries) {
            map.pages.set_entry(slot, Structure::RefcountTable, entry)?;
        }
        self.table = table;
        self.metadata.add(&area)?;
        self.metadata.remove(&old);
        self.unlinked.push(old);
        clusters.into_iter().try_for_each(|cluster| self.set_count(map, cluster, 1))
    }

    /// Drops a reference to each cluster that `bytes` touches, and adds those now free to `freed`.
    pub(super) fn release(
        &mut self,
        map: &Map,
        bytes: &Range<u64>,
        freed: &mut Vec<Range<u64>>,
    ) -> io::Result<()> {
        for cluster in self.metadata.clusters(bytes) {
            let bytes = self.bytes(cluster..cluster + 1);
            let count = self.count(map, cluster)?;
            if count == 0 || self.metadata.check_apart(&bytes).is_err() {
                tracing::warn!(cluster, "a qcow2 refcount is wrong; run `qemu-img check`");
                continue;
            }
            self.set_count(map, cluster, count - 1)?;
            if count == 1 {
                self.cursor = self.cursor.min(cluster);
                freed.push(bytes);
            }
        }
        Ok(())
    }
}

/// Refuses an image that has lost its end. Once the file grew again, what is missing would read as
/// zeros with no error.
fn check_all_present(map: &Map) -> io::Result<()> {
    let mut guest = 0;
    while guest < map.header.size {
        let run = map.run(guest, map.header.size - guest, OnMiss::Load)?;
        let end = match run.place {
            Place::Data { host, .. } => host + run.length,
            // Only the last sector may be partly spare.
            Place::Compressed(packed) => packed.end - 511,
            _ => 0,
        };
        if end > map.pages.container.size() {
            return Err(cut_short("a cluster"));
        }
        guest += run.length;
    }
    Ok(())
}
