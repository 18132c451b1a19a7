//! What a plain disk with a volatile cache could hold, at each moment of a run.
//!
//! Every write fills its blocks with a number of its own. A block has two sectors, which a power cut
//! may leave with different versions.

use std::ops::Range;

use super::world::SECTOR;

/// The number in each sector of a block.
pub(super) type Value = [u32; 2];

struct Version {
    value: Value,
    /// A power cut at these times could leave it: from the start of its write, until a flush that
    /// covers a later version has ended.
    times: Range<u64>,
}

pub(super) struct Model {
    now: u64,
    versions: Vec<Vec<Version>>,
    /// For each block, the place of the newest version whose write has succeeded.
    acknowledged: Vec<usize>,
    is_being_written: Vec<bool>,
    /// For each block, the place of the first version that the latest cut could leave.
    cut_from: Vec<usize>,
}

pub(super) fn fill(number: u32, length: usize) -> Vec<u8> {
    number.to_le_bytes().repeat(length / 4)
}

pub(super) fn value_of(block: &[u8]) -> Value {
    [&block[..SECTOR], &block[SECTOR..2 * SECTOR]].map(|sector| {
        assert_eq!(sector[4..], sector[..SECTOR - 4], "a sector holds bytes that nobody wrote");
        u32::from_le_bytes(sector[..4].try_into().unwrap())
    })
}

impl Model {
    pub(super) fn new(blocks: usize) -> Self {
        let blank = |_| vec![Version { value: [0, 0], times: 0..u64::MAX }];
        Self {
            now: 0,
            versions: (0..blocks).map(blank).collect(),
            acknowledged: vec![0; blocks],
            is_being_written: vec![false; blocks],
            cut_from: vec![0; blocks],
        }
    }

    /// Callers keep overlapping writes apart, so this refuses one while another is in flight. The
    /// disk may end after `sectors`, within the last block.
    pub(super) fn begin_write(
        &mut self,
        blocks: Range<usize>,
        sectors: usize,
        number: u32,
    ) -> bool {
        if self.is_being_written[blocks.clone()].contains(&true) {
            return false;
        }
        self.now += 1;
        for (block, first) in blocks.zip((0..).step_by(2)) {
            self.is_being_written[block] = true;
            let value = [number, if first + 1 < sectors { number } else { 0 }];
            self.versions[block].push(Version { value, times: self.now..u64::MAX });
        }
        true
    }

    pub(super) fn end_write(&mut self, blocks: Range<usize>, has_succeeded: bool) {
        for block in blocks {
            self.is_being_written[block] = false;
            if has_succeeded {
                self.acknowledged[block] = self.versions[block].len() - 1;
            }
        }
    }

    /// The disk may lose its sectors from `first` on, which then count as zeros.
    pub(super) fn begin_cut(&mut self, first: usize) {
        self.now += 1;
        for (block, versions) in self.versions.iter_mut().enumerate().skip(first / 2) {
            let kept = versions[self.acknowledged[block]..].iter();
            let kept = kept.map(|it| if 2 * block < first { it.value[0] } else { 0 });
            let mut values: Vec<_> = kept.map(|kept| [kept, 0]).collect();
            values.sort_unstable();
            values.dedup();
            self.cut_from[block] = versions.len();
            if versions[self.acknowledged[block]..].iter().all(|it| it.value == [0, 0]) {
                self.cut_from[block] = self.acknowledged[block];
                continue;
            }
            versions.extend(
                values.into_iter().map(|value| Version { value, times: self.now..u64::MAX }),
            );
        }
    }

    /// A cut that has succeeded is durable.
    pub(super) fn end_cut(&mut self, first: usize, is_cut: bool, has_succeeded: bool) {
        let mut covered = vec![0; self.versions.len()];
        for block in (first / 2..self.versions.len()).filter(|_| is_cut) {
            self.acknowledged[block] = self.cut_from[block];
            covered[block] =
                if has_succeeded && 2 * block >= first { self.cut_from[block] } else { 0 };
        }
        self.end_flush(&covered);
    }

    /// What a read or a flush that begins now must take into account.
    pub(super) fn acknowledged(&self, blocks: Range<usize>) -> Vec<usize> {
        self.acknowledged[blocks].to_vec()
    }

    pub(super) fn end_flush(&mut self, covered: &[usize]) {
        self.now += 1;
        for (versions, &covered) in self.versions.iter_mut().zip(covered) {
            let older = versions[..covered].iter_mut().rev();
            older.take_while(|it| it.times.end == u64::MAX).for_each(|it| it.times.end = self.now);
        }
    }

    pub(super) fn check_read(&self, block: usize, oldest: usize, found: Value) {
        for (sector, number) in found.into_iter().enumerate() {
            let is_allowed =
                self.versions[block][oldest..].iter().any(|it| it.value[sector] == number);
            assert!(is_allowed, "a read of block {block} gave {found:?}, which is stale or wrong");
        }
    }

    /// Whether a power cut now could leave `disk`.
    pub(super) fn is_possible_now(&self, disk: &[Value]) -> bool {
        self.earliest_time(disk, self.now) == Some(self.now)
    }

    /// Whether a power cut at some time up to now could have left `disk`.
    pub(super) fn was_ever_possible(&self, disk: &[Value]) -> bool {
        self.earliest_time(disk, 0).is_some()
    }

    fn earliest_time(&self, disk: &[Value], mut time: u64) -> Option<u64> {
        loop {
            let before = time;
            for (versions, found) in self.versions.iter().zip(disk) {
                for (sector, &number) in found.iter().enumerate() {
                    let is_it = |it: &&Version| it.value[sector] == number && time < it.times.end;
                    time = time.max(versions.iter().find(is_it)?.times.start);
                }
            }
            if time == before {
                return Some(time);
            }
        }
    }

    /// After a recovery, `disk` is all there is.
    pub(super) fn recover(&mut self, disk: &[Value]) {
        self.now += 1;
        for (block, &value) in disk.iter().enumerate() {
            let versions = &mut self.versions[block];
            if versions.last().is_none_or(|last| last.value != value) {
                versions.push(Version { value, times: self.now..u64::MAX });
            }
            self.acknowledged[block] = versions.len() - 1;
        }
        self.is_being_written.fill(false);
        self.end_flush(&self.acknowledged.clone());
    }
}
