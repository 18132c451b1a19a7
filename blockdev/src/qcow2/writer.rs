//! Changes the disk inside an image, so that a power cut at any moment leaves the image sound.
//!
//! Data goes to the container at once. A commit then makes each of these durable before the next:
//!
//! 1. the data, and the refcount blocks that count the new clusters;
//! 2. the refcount table, which points to new blocks, and then the header, if that table has moved;
//! 3. the L2 tables, which point to the data, and then the L1 table, which points to them;
//! 4. the refcount blocks again, with the clusters that nothing points to any more counted down.
//!
//! So a pointer is never durable before what it points to, and a count is never too low. A step with
//! nothing to write is left out. A cluster is counted down, and may be used again, only after every
//! request that could have looked it up has ended.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, IoSlice, IoSliceMut};
use std::ops::Range;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::Mutex;

use super::container::cut_short;
use super::map::{COPIED, Map, Place, Run, ZERO};
use super::pages::{OnMiss, Structure};
use super::range_lock::RangeLock;
use super::reader::Reader;
use super::refcounts::{Metadata, Refcounts};
use super::timer::{Timer, TimerOwner};
use crate::span::{part, total, whole_units};
use crate::{AlignedBuffer, Zeroing};

/// Beyond either of these, changes are committed without waiting for a flush.
const MOST_DIRTY_BYTES: u64 = 8 << 20;
const MOST_UNLINKED: usize = 1 << 16;

/// Nor do they wait longer than this. Until then, a kill loses the data in new clusters.
const COMMIT_DELAY: Duration = Duration::from_secs(3);

/// The most zero bytes that are written at a time.
const ZEROS: u64 = 1 << 20;

/// While a request holds this, no cluster that it looks up is used for anything else.
#[derive(Clone, Default)]
pub(super) struct Epoch(Arc<()>);

struct Allocator {
    refcounts: Refcounts,
    /// Host bytes to which no durable table points, each with the last epoch that could see them.
    retired: VecDeque<(Epoch, Vec<Range<u64>>)>,
}

pub(super) struct Writer {
    reader: Arc<Reader>,
    guest_clusters: RangeLock,
    allocator: Mutex<Allocator>,
    metadata: Arc<Metadata>,
    epoch: Mutex<Epoch>,
    timer: Arc<Timer>,
    /// A failed flush that may have lost data. No table may point to that data, so none is written.
    failure: OnceLock<io::Error>,
    /// The image is thrown away when it is closed, so nothing has to be durable.
    is_temporary: bool,
}

impl Writer {
    pub(super) fn new(reader: Arc<Reader>, is_temporary: bool) -> io::Result<Self> {
        let (header, container) = (&reader.map.header, reader.container());
        header.check_writable()?;
        if container.alignment() as u64 > header.cluster_size {
            let why = "its clusters are smaller than the sectors under it; use --direct off";
            return Err(io::Error::new(ErrorKind::Unsupported, why));
        }
        let refcounts = Refcounts::new(&reader.map)?;
        // qemu leaves the last cluster short. A container that cannot grow ends in spare room.
        match container.grow(container.size().next_multiple_of(header.cluster_size)) {
            Err(error) if error.kind() != ErrorKind::StorageFull => return Err(error),
            _ => {}
        }
        Ok(Self {
            reader,
            guest_clusters: RangeLock::default(),
            metadata: Arc::clone(&refcounts.metadata),
            allocator: Mutex::new(Allocator { refcounts, retired: VecDeque::new() }),
            epoch: Mutex::default(),
            timer: Arc::default(),
            failure: OnceLock::new(),
            is_temporary,
        })
    }

    /// Has the changes that nobody flushes committed after a while.
    pub(super) fn commit_in_background(self: &Arc<Self>) -> TimerOwner {
        let writer = Arc::clone(self);
        self.timer.assign("qcow2-commit", COMMIT_DELAY, move || writer.commit_unflushed())
    }

    /// A failure is left for the next flush to meet: the tables stay dirty, or `failure` is set.
    fn commit_unflushed(&self) {
        let mut allocator = self.allocator.lock();
        if (self.map().pages.dirty_bytes() > 0 || !allocator.refcounts.unlinked.is_empty())
            && let Err(error) = self.commit(&mut allocator)
        {
            tracing::warn!(%error, "cannot write the tables of a qcow2 image");
            if self.failure.get().is_none() {
                self.timer.set();
            }
        }
    }

    fn map(&self) -> &Map {
        &self.reader.map
    }

    pub(super) fn epoch(&self) -> Epoch {
        self.epoch.lock().clone()
    }

    /// The whole clusters that a range of the disk touches.
    fn clusters(&self, guest: u64, length: u64) -> Range<u64> {
        let cluster_size = self.map().header.cluster_size;
        guest - guest % cluster_size..(guest + length).next_multiple_of(cluster_size)
    }

    /// Refuses host bytes that a damaged L2 entry points to.
    pub(super) fn check_target(&self, host: u64, length: u64) -> io::Result<()> {
        if host + length > self.reader.container().size() {
            return Err(cut_short("a cluster"));
        }
        self.metadata.check_apart(&(host..host + length))
    }

    pub(super) fn write(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<()> {
        let end = offset + total(buffers);
        let mut guest = offset;
        while guest < end {
            let epoch = self.epoch();
            let run = self.map().run(guest, end - guest, OnMiss::Load)?;
            let done = (guest - offset) as usize;
            let bytes = part(buffers, done..done + run.length as usize);
            if let Place::Data { host, is_shared: false } = run.place {
                self.write_in_place(&bytes, host)?;
                guest += run.length;
            } else {
                guest += self.write_new(&bytes, guest)?;
                drop(epoch);
                self.commit_if_full()?;
            }
        }
        Ok(())
    }

    fn write_in_place(&self, buffers: &[IoSlice<'_>], host: u64) -> io::Result<()> {
        // A disk may end within a sector, but its last cluster goes on.
        let (length, container) = (total(buffers), self.reader.container());
        let padded = length.next_multiple_of(container.alignment() as u64);
        self.check_target(host, padded)?;
        if padded == length {
            return container.write_at(buffers, host);
        }
        let padding = vec![0; (padded - length) as usize];
        container.write_at(&[buffers, &[IoSlice::new(&padding)]].concat(), host)
    }

    /// Writes the start of `buffers` to new clusters, filled up with what the disk held around it.
    /// Returns how many bytes that was: none if another thread has just allocated the first.
    fn write_new(&self, buffers: &[IoSlice<'_>], guest: u64) -> io::Result<u64> {
        let (map, cluster_size) = (self.map(), self.map().header.cluster_size);
        let _guard = self.guest_clusters.lock(self.clusters(guest, total(buffers)));
        let Run { place, length } = map.run(guest, total(buffers), OnMiss::Load)?;
        let Range { start, end } = self.clusters(guest, length);
        let (host, is_new) = match place {
            Place::Data { is_shared: false, .. } => return Ok(0),
            Place::Zero { reserved: Some(host) } => {
                let first = host - (guest - start);
                self.check_target(first, end - start)?;
                (first..first + (end - start), false)
            }
            _ => {
                // The table comes first, so that data is never written that then cannot be linked.
                let refcounts = &mut self.allocator.lock().refcounts;
                self.table_to_change(refcounts, start)?;
                (refcounts.allocate(map, (end - start) / cluster_size)?, true)
            }
        };
        let end = start + (host.end - host.start);
        let length = length.min(end - guest);

        let written = self.old_bytes(start..guest).and_then(|head| {
            let tail = self.old_bytes(guest + length..end)?;
            let middle = part(buffers, 0..length as usize);
            let mut all = [&[IoSlice::new(&head)], &middle[..], &[IoSlice::new(&tail)]].concat();
            all.retain(|buffer| !buffer.is_empty());
            self.reader.container().write_at(&all, host.start)
        });
        let refcounts = &mut self.allocator.lock().refcounts;
        if let Err(error) = written {
            refcounts.unlinked.extend(is_new.then_some(host));
            self.timer.set();
            return Err(error);
        }
        self.link(refcounts, start..end, |cluster| (host.start + (cluster - start)) | COPIED)?;
        Ok(length)
    }

    /// What the disk holds in `range`, with zeros past its end.
    fn old_bytes(&self, range: Range<u64>) -> io::Result<AlignedBuffer> {
        let mut bytes = AlignedBuffer::zeroed((range.end - range.start) as usize);
        let present = range.end.min(self.map().header.size).saturating_sub(range.start) as usize;
        self.reader.read(&mut [IoSliceMut::new(&mut bytes[..present])], range.start)?;
        Ok(bytes)
    }

    /// The L2 table for `guest`, which is made if there is none.
    fn table_to_change(&self, refcounts: &mut Refcounts, guest: u64) -> io::Result<u64> {
        let map = self.map();
        refcounts.fill_holes_in_tables(map)?;
        self.timer.set();
        if let Some(table) = map.l2_table(guest, OnMiss::Load)? {
            return Ok(table);
        }
        let table = refcounts.allocate_table(map)?;
        map.pages.create(table.clone(), Structure::L2);
        map.pages.set_entry(map.l1_slot(guest), Structure::L1, table.start | COPIED)?;
        Ok(table.start)
    }

    /// Gives each of some guest clusters, which share an L2 table, the entry that `entry_of` names.
    fn link(
        &self,
        refcounts: &mut Refcounts,
        clusters: Range<u64>,
        entry_of: impl Fn(u64) -> u64,
    ) -> io::Result<()> {
        let map = self.map();
        let table = self.table_to_change(refcounts, clusters.start)?;
        for cluster in clusters.step_by(map.header.cluster_size as usize) {
            let (slot, entry) = (map.l2_slot(table, cluster), entry_of(cluster));
            let old = map.storage(map.pages.entry(slot, OnMiss::Load)?)?;
            map.pages.set_entry(slot, Structure::L2, entry)?;
            if old != map.storage(entry)? {
                refcounts.unlinked.extend(old);
            }
        }
        Ok(())
    }

    /// The clusters that lie wholly in a range of the disk, if an L2 entry can make
    /// them read as zeros. Version 2 has no flag for that, and can only unmap a cluster.
    fn clearable(&self, range: &Range<u64>, keep: bool) -> Option<Range<u64>> {
        let header = &self.map().header;
        let end =
            if range.end == header.size { self.clusters(header.size, 0).end } else { range.end };
        let whole = whole_units(range.start, end - range.start, header.cluster_size);
        let is_possible = header.version > 2 || (header.backing.is_none() && !keep);
        (is_possible && !whole.is_empty()).then_some(whole)
    }

    pub(super) fn discard(&self, range: Range<u64>) -> io::Result<()> {
        self.clearable(&range, false).map_or(Ok(()), |clusters| self.clear(clusters, false))
    }

    pub(super) fn zero(&self, range: Range<u64>, how: Zeroing) -> io::Result<()> {
        match self.clearable(&range, how.keep_allocated) {
            Some(clusters) => {
                self.write_zero_bytes(range.start..clusters.start)?;
                self.write_zero_bytes(clusters.end..range.end)?;
                self.clear(clusters, how.keep_allocated)
            }
            None if how.only_if_fast && !range.is_empty() => Err(ErrorKind::Unsupported.into()),
            None => self.write_zero_bytes(range),
        }
    }

    fn write_zero_bytes(&self, range: Range<u64>) -> io::Result<()> {
        let zeros =
            AlignedBuffer::zeroed(range.end.saturating_sub(range.start).min(ZEROS) as usize);
        for guest in range.clone().step_by(ZEROS as usize) {
            let length = ZEROS.min(range.end - guest);
            let extent = self.reader.extent(guest, length)?;
            if !extent.is_hole || extent.length < length {
                self.write(&[IoSlice::new(&zeros[..length as usize])], guest)?;
            }
        }
        Ok(())
    }

    /// Makes whole clusters read as zeros. With `keep`, those that have a place keep it.
    fn clear(&self, clusters: Range<u64>, keep: bool) -> io::Result<()> {
        let map = self.map();
        let empty = if map.header.backing.is_some() { ZERO } else { 0 };
        let _guard = self.guest_clusters.lock(clusters.clone());
        let mut guest = clusters.start;
        while guest < clusters.end {
            let Run { place, length } = map.run(guest, clusters.end - guest, OnMiss::Load)?;
            let run = guest..guest + length;
            let link = |entry_of: &dyn Fn(u64) -> u64| {
                self.link(&mut self.allocator.lock().refcounts, run.clone(), entry_of)
            };
            match place {
                Place::Unallocated if empty == 0 => {}
                Place::Zero { reserved } if keep || reserved.is_none() => {}
                Place::Data { host, is_shared: false } if keep => {
                    link(&|cluster| (host + (cluster - guest)) | COPIED | ZERO)?;
                }
                _ => link(&|_| empty)?,
            }
            guest = run.end;
            self.commit_if_full()?;
        }
        Ok(())
    }

    fn commit_if_full(&self) -> io::Result<()> {
        let mut allocator = self.allocator.lock();
        let is_full = self.map().pages.dirty_bytes() > MOST_DIRTY_BYTES
            || allocator.refcounts.unlinked.len() > MOST_UNLINKED;
        if is_full { self.commit(&mut allocator) } else { Ok(()) }
    }

    pub(super) fn flush(&self) -> io::Result<()> {
        let mut allocator = self.allocator.lock();
        if self.has_changes(&allocator) {
            return self.commit(&mut allocator);
        }
        drop(allocator);
        self.barrier()
    }

    fn has_changes(&self, allocator: &Allocator) -> bool {
        self.map().pages.dirty_bytes() > 0
            || !allocator.refcounts.unlinked.is_empty()
            || !allocator.retired.is_empty()
    }

    fn check_never_failed(&self) -> io::Result<()> {
        self.failure
            .get()
            .map_or(Ok(()), |error| Err(io::Error::new(error.kind(), error.to_string())))
    }

    fn barrier(&self) -> io::Result<()> {
        let container = self.reader.container();
        if !self.is_temporary
            && let Err(error) = container.flush()
        {
            if container.keeps_unflushed_data() {
                return Err(error);
            }
            self.failure.get_or_init(|| error);
        }
        self.check_never_failed()
    }

    fn commit(&self, allocator: &mut Allocator) -> io::Result<()> {
        self.check_never_failed()?;
        let write = |table| self.map().pages.write(table, || self.barrier());
        if !write(Structure::RefcountBlock)? {
            self.barrier()?;
        }
        for table in [Structure::RefcountTable, Structure::Header, Structure::L2, Structure::L1] {
            write(table)?;
        }
        self.reclaim(allocator)?;
        write(Structure::RefcountBlock).map(drop)
    }

    /// Counts down the clusters that neither a durable table nor a request can reach any more, and
    /// gives the space of those that are then free back to the container.
    fn reclaim(&self, Allocator { refcounts, retired }: &mut Allocator) -> io::Result<()> {
        if !refcounts.unlinked.is_empty() {
            let epoch = std::mem::take(&mut *self.epoch.lock());
            retired.push_back((epoch, std::mem::take(&mut refcounts.unlinked)));
        }
        let mut freed = Vec::new();
        while let Some((_, unlinked)) =
            retired.pop_front_if(|(Epoch(users), _)| Arc::get_mut(users).is_some())
        {
            for bytes in unlinked {
                refcounts.release(self.map(), &bytes, &mut freed)?;
            }
        }
        freed.sort_unstable_by_key(|bytes| bytes.start);
        for run in freed.chunk_by(|a, b| a.end == b.start) {
            let (start, end) = (run[0].start, run[run.len() - 1].end);
            if let Err(error) = self.reader.container().discard(start, end - start) {
                tracing::debug!(%error, "cannot give back the space of free qcow2 clusters");
            }
        }
        Ok(())
    }
}

impl Drop for Writer {
    /// Keeps the writes since the last flush, as a plain file would.
    fn drop(&mut self) {
        let mut allocator = self.allocator.lock();
        if !self.is_temporary
            && self.has_changes(&allocator)
            && let Err(error) = self.commit(&mut allocator)
        {
            tracing::error!(%error, "the last writes to a qcow2 image were lost");
        }
    }
}
