//! Finds where the bytes of the disk are, through the L1 and L2 tables.

use std::io;
use std::ops::Range;

use super::container::{cut_short, damaged, number};
use super::header::Header;
use super::pages::{OnMiss, Pages};

/// The bits of an entry that hold a host offset.
pub(super) const OFFSET: u64 = 0x00ff_ffff_ffff_fe00;
/// The cluster's refcount is one, so it may be written in place.
pub(super) const COPIED: u64 = 1 << 63;
const COMPRESSED: u64 = 1 << 62;
pub(super) const ZERO: u64 = 1;

const SECTOR: u64 = 512;
const SUBCLUSTERS: u64 = 32;

/// Where a byte of the disk is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Place {
    /// In the backing file, or else it is zero.
    Unallocated,
    /// It is zero. `reserved` is a host offset that is kept for it.
    Zero {
        reserved: Option<u64>,
    },
    Data {
        host: u64,
        is_shared: bool,
    },
    /// In a cluster that is compressed into these host bytes, of which the last may be spare.
    Compressed(Range<u64>),
}

impl Place {
    /// Whether `next`, which is `distance` bytes further on the disk, is part of the same run.
    fn continues_with(&self, next: &Self, distance: u64) -> bool {
        match *self {
            Self::Unallocated => *next == Self::Unallocated,
            Self::Zero { reserved } => {
                *next == Self::Zero { reserved: reserved.map(|host| host + distance) }
            }
            Self::Data { host, is_shared } => {
                *next == Self::Data { host: host + distance, is_shared }
            }
            Self::Compressed(_) => false,
        }
    }
}

/// Bytes of the disk that lie together, and the place of the first.
#[derive(Clone, Debug)]
pub(super) struct Run {
    pub(super) place: Place,
    pub(super) length: u64,
}

pub(super) struct Map {
    pub(super) header: Header,
    pub(super) pages: Pages,
}

impl Map {
    /// The first run, never empty, of a range that is not empty.
    pub(super) fn run(&self, guest: u64, length: u64, on_miss: OnMiss) -> io::Result<Run> {
        let Some(table) = self.l2_table(guest, on_miss)? else {
            let coverage = self.header.l2_coverage();
            let length = length.min(coverage - guest % coverage);
            return Ok(Run { place: Place::Unallocated, length });
        };
        let (page, at) = self.pages.get(self.l2_slot(table, guest), on_miss)?;
        let (cluster_size, entry_size) = (self.header.cluster_size, self.header.l2_entry_size());
        let piece = |position: u64| {
            let at = at + ((position / cluster_size - guest / cluster_size) * entry_size) as usize;
            let entry = page.get(at..at + entry_size as usize);
            self.decode(entry.ok_or_else(|| cut_short("an L2 table"))?, position % cluster_size)
        };

        let mut run = piece(guest)?;
        let clusters_in_page = (self.pages.page_size - at as u64) / entry_size;
        let length = length.min(clusters_in_page * cluster_size - guest % cluster_size);
        while run.length < length
            && let Ok(next) = piece(guest + run.length)
            && run.place.continues_with(&next.place, run.length)
        {
            run.length += next.length;
        }
        run.length = run.length.min(length);
        Ok(run)
    }

    /// The host offset of the L1 entry for `guest`.
    pub(super) fn l1_slot(&self, guest: u64) -> u64 {
        self.header.l1_table.start + 8 * (guest / self.header.l2_coverage())
    }

    /// The host offset of the entry for `guest` in the L2 table at `table`.
    pub(super) fn l2_slot(&self, table: u64, guest: u64) -> u64 {
        let header = &self.header;
        table + guest % header.l2_coverage() / header.cluster_size * header.l2_entry_size()
    }

    pub(super) fn l2_table(&self, guest: u64, on_miss: OnMiss) -> io::Result<Option<u64>> {
        self.cluster(self.pages.entry(self.l1_slot(guest), on_miss)?)
    }

    /// The cluster that an entry points to.
    pub(super) fn cluster(&self, entry: u64) -> io::Result<Option<u64>> {
        match entry & OFFSET {
            0 => Ok(None),
            host if host.is_multiple_of(self.header.cluster_size) => Ok(Some(host)),
            host => Err(damaged(format_args!("a table points into a cluster, at {host}"))),
        }
    }

    /// The host bytes that an L2 entry holds a reference to.
    pub(super) fn storage(&self, entry: u64) -> io::Result<Option<Range<u64>>> {
        if entry & COMPRESSED != 0 {
            return Ok(Some(self.compressed_range(entry)));
        }
        Ok(self.cluster(entry)?.map(|host| host..host + self.header.cluster_size))
    }

    fn compressed_range(&self, entry: u64) -> Range<u64> {
        let offset_bits = 62 - (self.header.cluster_size.ilog2() - 8);
        let start = entry & ((1 << offset_bits) - 1);
        let sectors = 1 + ((entry & (COMPRESSED - 1)) >> offset_bits);
        start..start - start % SECTOR + sectors * SECTOR
    }

    /// The run from `within` a cluster to the end of that cluster or subcluster.
    fn decode(&self, bytes: &[u8], within: u64) -> io::Result<Run> {
        let cluster_size = self.header.cluster_size;
        let entry = number(bytes, 0, 8).unwrap_or(0);
        if entry & COMPRESSED != 0 {
            let place = Place::Compressed(self.compressed_range(entry));
            return Ok(Run { place, length: cluster_size - within });
        }
        let host = self.cluster(entry)?.map(|host| host + within);
        let (unit, is_zero, has_data) = match number(bytes, 8, 8) {
            None => (cluster_size, entry & ZERO != 0, entry & ZERO == 0 && host.is_some()),
            Some(bitmap) => {
                let unit = cluster_size / SUBCLUSTERS;
                let bits = bitmap >> (within / unit);
                (unit, bits >> SUBCLUSTERS & 1 != 0, bits & 1 != 0)
            }
        };
        let is_shared = entry & COPIED == 0;
        let place = match (is_zero, has_data, host) {
            (false, false, _) => Place::Unallocated,
            (false, true, Some(host)) => Place::Data { host, is_shared },
            (true, false, _) if self.header.version > 2 => {
                Place::Zero { reserved: host.filter(|_| !is_shared) }
            }
            _ => return Err(damaged(format_args!("the L2 entry {entry:#x} is invalid"))),
        };
        Ok(Run { place, length: unit - within % unit })
    }
}
