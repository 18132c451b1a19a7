//! Reads the disk inside an image, and finds its holes.

use std::io::{self, IoSliceMut};
use std::ops::Range;
use std::sync::Arc;
use std::thread;

use parking_lot::Mutex;

use super::compressed::Unpacker;
use super::container::{cut_short, read_bytes, read_unaligned};
use super::map::{Map, Place, Run};
use super::memo::Memo;
use super::pages::OnMiss;
use crate::span::{part_mut, scatter, split_mut, total};
use crate::{BlockDevice, Extent};

/// The most compressed bytes that are read at once, unless a single cluster has more.
const PACKED_BATCH: u64 = 2 << 20;

/// The most fragments of one read that are fetched at a time.
const PARALLEL_FRAGMENTS: usize = 8;

/// The most runs that one answer about holes looks at.
const EXTENT_RUNS: usize = 4096;

pub(super) struct Reader {
    pub(super) map: Map,
    pub(super) backing: Option<Arc<dyn BlockDevice>>,
    /// Clusters of which only a part was asked for, by the host offset of their compressed bytes.
    /// We never compress, so such an offset never comes to mean another cluster.
    pub(super) unpacked: Memo,
    /// A read from the container or the backing file takes far longer than starting a thread.
    pub(super) is_remote: bool,
}

/// What the compressed clusters of one read share.
#[derive(Default)]
struct Batch {
    unpacker: Option<Unpacker>,
    /// The host bytes that were asked for, of which `packed` has those that exist.
    range: Range<u64>,
    packed: Vec<u8>,
    cluster: Vec<u8>,
}

pub(super) fn fill_zeros(buffers: &mut [IoSliceMut<'_>]) {
    buffers.iter_mut().for_each(|buffer| buffer.fill(0));
}

impl Reader {
    pub(super) fn container(&self) -> &dyn BlockDevice {
        &*self.map.pages.container
    }

    /// The backing file, if it reaches as far as `guest`.
    pub(super) fn backing_at(&self, guest: u64) -> Option<&dyn BlockDevice> {
        self.backing.as_deref().filter(|backing| guest < backing.size())
    }

    pub(super) fn read(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()> {
        let range = offset..offset + total(buffers);
        let fragments = if self.is_remote { self.fragments(range)? } else { Vec::new() };
        if fragments.len() < 2 {
            return self.read_in_order(buffers, offset);
        }
        let parts = split_mut(buffers, fragments.iter().map(|it| (it.end - it.start) as usize));
        let queue = Mutex::new(parts.into_iter().zip(&fragments));
        let work = || {
            std::iter::from_fn(|| queue.lock().next())
                .try_for_each(|(mut part, fragment)| self.read_in_order(&mut part, fragment.start))
        };
        thread::scope(|scope| {
            // If no thread can be had, this one does it all.
            let others: Vec<_> = (1..fragments.len().min(PARALLEL_FRAGMENTS))
                .filter_map(|_| thread::Builder::new().spawn_scoped(scope, work).ok())
                .collect();
            others.into_iter().fold(work(), |result, other| {
                result.and(other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            })
        })
    }

    /// Divides a range of the disk wherever reading on would take another request.
    fn fragments(&self, range: Range<u64>) -> io::Result<Vec<Range<u64>>> {
        let mut fragments: Vec<Range<u64>> = Vec::new();
        let (mut guest, mut previous) = (range.start, None);
        while guest < range.end {
            let Run { place, length } = self.map.run(guest, range.end - guest, OnMiss::Load)?;
            let is_zero = matches!(place, Place::Zero { .. })
                || (place == Place::Unallocated && self.backing_at(guest).is_none());
            let follows = match (&previous, &place) {
                (None, _) => true,
                (Some(Place::Compressed(last)), Place::Compressed(next)) => {
                    (last.start..=last.end).contains(&next.start)
                }
                _ => is_zero,
            };
            match fragments.last_mut() {
                Some(last) if follows => last.end += length,
                _ => fragments.push(guest..guest + length),
            }
            if !is_zero {
                previous = Some(place);
            }
            guest += length;
        }
        Ok(fragments)
    }

    fn read_in_order(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()> {
        let end = offset + total(buffers);
        let (mut guest, mut batch) = (offset, Batch::default());
        while guest < end {
            let Run { place, length } = self.map.run(guest, end - guest, OnMiss::Load)?;
            let done = (guest - offset) as usize;
            let part = &mut part_mut(buffers, done..done + length as usize);
            match place {
                Place::Unallocated => self.read_backing(part, guest)?,
                Place::Zero { .. } => fill_zeros(part),
                Place::Data { host, .. } if host + length > self.container().size() => {
                    return Err(cut_short("a cluster"));
                }
                Place::Data { host, .. } => read_unaligned(self.container(), part, host)?,
                Place::Compressed(packed) => {
                    self.read_compressed(part, guest..end, packed, &mut batch)?;
                }
            }
            guest += length;
        }
        Ok(())
    }

    fn read_backing(&self, buffers: &mut [IoSliceMut<'_>], guest: u64) -> io::Result<()> {
        let (length, mut present) = (total(buffers), 0);
        if let Some(backing) = self.backing_at(guest) {
            present = length.min(backing.size() - guest) as usize;
            read_unaligned(backing, &mut part_mut(buffers, 0..present), guest)?;
        }
        fill_zeros(&mut part_mut(buffers, present..length as usize));
        Ok(())
    }

    /// Fills `buffers` from the cluster that `rest`, the remainder of a read, starts in.
    fn read_compressed(
        &self,
        buffers: &mut [IoSliceMut<'_>],
        rest: Range<u64>,
        packed: Range<u64>,
        batch: &mut Batch,
    ) -> io::Result<()> {
        let (length, cluster_size) = (total(buffers), self.map.header.cluster_size);
        let key = packed.start;
        let cluster = if length < cluster_size {
            self.unpacked.get_or_load(key, || {
                self.unpack(rest.start + length..rest.end, packed, batch)?;
                Ok(std::mem::take(&mut batch.cluster))
            })?
        } else if let Some(cluster) = self.unpacked.get(key) {
            cluster
        } else {
            // The caller gets all of it, so keeping a copy would only push others out.
            self.unpack(rest.start + length..rest.end, packed, batch)?;
            scatter(&batch.cluster, buffers, 0);
            return Ok(());
        };
        scatter(&cluster[(rest.start % cluster_size) as usize..][..length as usize], buffers, 0);
        Ok(())
    }

    /// Unpacks a cluster into the batch. `later` is the part of the read that comes after it.
    fn unpack(&self, later: Range<u64>, packed: Range<u64>, batch: &mut Batch) -> io::Result<()> {
        if packed.start < batch.range.start || packed.end > batch.range.end {
            let range = self.with_neighbours(packed.clone(), later);
            batch.packed = read_bytes(self.container(), range.start, range.end - range.start)?;
            batch.range = range;
        }
        let start = (packed.start - batch.range.start) as usize;
        let end = batch.packed.len().min((packed.end - batch.range.start) as usize);
        let bytes = batch.packed.get(start..end).filter(|bytes| !bytes.is_empty());
        let unpacker = match &mut batch.unpacker {
            Some(unpacker) => unpacker,
            none => none.insert(Unpacker::new(self.map.header.compression)?),
        };
        batch.cluster.resize(self.map.header.cluster_size as usize, 0);
        unpacker.unpack(bytes.ok_or_else(|| cut_short("a cluster"))?, &mut batch.cluster)
    }

    /// Extends `packed` over the clusters of `later` that follow it in the container.
    fn with_neighbours(&self, mut packed: Range<u64>, mut later: Range<u64>) -> Range<u64> {
        while !later.is_empty()
            && let Ok(run) = self.map.run(later.start, later.end - later.start, OnMiss::Fail)
            && let Place::Compressed(next) = run.place
            && (packed.start..=packed.end).contains(&next.start)
            && next.end - packed.start <= PACKED_BATCH
        {
            packed.end = packed.end.max(next.end);
            later.start += run.length;
        }
        packed
    }

    pub(super) fn extent(&self, offset: u64, length: u64) -> io::Result<Extent> {
        let mut extent = Extent::data(0);
        for _ in 0..EXTENT_RUNS {
            let guest = offset + extent.length;
            let run = self.map.run(guest, length - extent.length, OnMiss::Load)?;
            let next = match (run.place, self.backing_at(guest)) {
                (Place::Unallocated, Some(backing)) => {
                    backing.extent(guest, run.length.min(backing.size() - guest))?
                }
                (Place::Unallocated | Place::Zero { .. }, _) => Extent::hole(run.length),
                _ => Extent::data(run.length),
            };
            if extent.length > 0 && next.is_hole != extent.is_hole {
                break;
            }
            extent = Extent { length: extent.length + next.length, ..next };
            // Asking again where the backing file stopped would double the work at each level.
            if extent.length == length || next.length < run.length {
                break;
            }
        }
        Ok(extent)
    }
}
