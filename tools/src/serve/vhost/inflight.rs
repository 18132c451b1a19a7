//! What the next server must know if this one is killed, in memory that the monitor keeps for us
//! until the guest resets the disk.
//!
//! It holds three things. One is which requests were taken from a queue and not yet answered: they are
//! answered out of order, so the queue's indices do not tell. Another is whether the guest was told
//! of a change that only this process had. Such a guest must not go on under another server, since
//! its file system would build on a write that has vanished. The third is which disk the guest has,
//! since it must not go on with another one either.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::atomic::Ordering::{Acquire, Release, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicU64};

use rustix::fs::{MemfdFlags, SealFlags};
use vm_memory::{MmapRegion, VolatileMemory};

use super::device::LARGEST_QUEUE;
use super::memory;

/// The last byte is the layout's version.
const MAGIC: [u8; 8] = *b"bufcach1";

/// Offsets in the header: the cache that last served the guest, how many changes it has answered
/// that a kill could lose, how many of those a flush has covered, and the disk's identity.
const INSTANCE: usize = 8;
const CHANGES: usize = 16;
const FLUSHED: usize = 24;
const DISK: usize = 32;
const HEADER_BYTES: usize = 64;

/// A queue has a word for each head, and then the count of its entries that had no valid head.
const QUEUE_BYTES: usize = 4 * (LARGEST_QUEUE as usize + 16);

const FREE: u32 = 0;
const TAKEN: u32 = 1;
/// With the index in the used ring that the answer is about to get.
const ANSWERING: u32 = 1 << 16;

pub(super) struct Inflight {
    shared: MmapRegion,
    queues: usize,
    /// Why the guest gets only errors.
    pub(super) loss: Option<Loss>,
}

#[derive(Clone, Copy)]
pub(super) enum Loss {
    /// An earlier server took a change with it.
    Changes,
    /// The guest had another disk, or a snapshot that has been thrown away.
    Disk,
}

/// New memory for the monitor to keep, and its size.
pub(super) fn create(queues: u16) -> io::Result<(File, u64)> {
    let flags = MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING;
    let file = File::from(rustix::fs::memfd_create("bufcache-inflight", flags)?);
    let size = (HEADER_BYTES + usize::from(queues) * QUEUE_BYTES) as u64;
    file.set_len(size)?;
    file.write_all_at(&MAGIC, 0)?;
    rustix::fs::fcntl_add_seals(&file, SealFlags::SHRINK | SealFlags::SEAL)?;
    Ok((file, size))
}

impl Inflight {
    /// Takes the memory over for the cache `instance`, whose disk has the identity `disk`.
    pub(super) fn open(
        file: File,
        offset: u64,
        size: u64,
        instance: u64,
        disk: u64,
    ) -> io::Result<Self> {
        let foreign = || {
            io::Error::other("the guest's disk was set up by another program; restart the guest")
        };
        let queues = (size as usize).checked_sub(HEADER_BYTES).ok_or_else(foreign)? / QUEUE_BYTES;
        let shared = memory::map(file, offset, size)?;
        let mut inflight = Self { shared, queues, loss: None };
        if inflight.header(0).load(SeqCst).to_ne_bytes() != MAGIC {
            return Err(foreign());
        }
        // New memory has no disk yet.
        if ![0, disk].contains(&inflight.header(DISK).load(SeqCst)) {
            inflight.loss = Some(Loss::Disk);
        } else if inflight.header(INSTANCE).load(SeqCst) != instance && inflight.needs_flush() {
            inflight.loss = Some(Loss::Changes);
        } else {
            inflight.header(DISK).store(disk, SeqCst);
            inflight.header(INSTANCE).store(instance, SeqCst);
        }
        Ok(inflight)
    }

    fn header(&self, offset: usize) -> &AtomicU64 {
        self.shared.get_atomic_ref(offset).expect("the header was found to fit")
    }

    /// To be called before the guest is told of a change that a kill could lose.
    pub(super) fn count_change(&self) {
        self.header(CHANGES).fetch_add(1, SeqCst);
    }

    pub(super) fn changes(&self) -> u64 {
        self.header(CHANGES).load(SeqCst)
    }

    /// A flush has succeeded, which began when there had been so many `changes`.
    pub(super) fn count_flush(&self, changes: u64) {
        self.header(FLUSHED).fetch_max(changes, SeqCst);
    }

    pub(super) fn needs_flush(&self) -> bool {
        self.changes() > self.header(FLUSHED).load(SeqCst)
    }

    pub(super) fn queue(&self, index: usize) -> Option<Marks<'_>> {
        let start = HEADER_BYTES + index * QUEUE_BYTES;
        (index < self.queues).then_some(Marks { shared: &self.shared, start })
    }
}

/// One queue's part. Before a request is taken, the one before it is answered, skipped or marked.
#[derive(Clone, Copy)]
pub(super) struct Marks<'i> {
    shared: &'i MmapRegion,
    start: usize,
}

impl<'i> Marks<'i> {
    fn word(self, index: u16) -> &'i AtomicU32 {
        let offset = self.start + 4 * usize::from(index);
        self.shared.get_atomic_ref(offset).expect("the queue was found to fit")
    }

    pub(super) fn take(self, head: u16) {
        self.word(head).store(TAKEN, Release);
    }

    pub(super) fn skip(self) {
        self.word(LARGEST_QUEUE).fetch_add(1, Release);
    }

    /// `publish` puts the answer at `index` of the used ring. A kill may come at any point.
    pub(super) fn answer<T>(self, head: u16, index: u16, publish: impl FnOnce() -> T) -> T {
        if self.word(head).load(Acquire) == FREE {
            return publish();
        }
        self.word(head).store(ANSWERING | u32::from(index), Release);
        let outcome = publish();
        self.word(head).store(FREE, Release);
        outcome
    }

    /// The heads that are owed an answer, and the index of the first entry that was never taken.
    pub(super) fn recover(self, size: u16, used_index: u16) -> (Vec<u16>, u16) {
        let is_owed = |&head: &u16| {
            let mark = self.word(head).load(Acquire);
            let is_owed = mark == TAKEN || mark == ANSWERING | u32::from(used_index);
            self.word(head).store(if is_owed { TAKEN } else { FREE }, Release);
            is_owed
        };
        let owed: Vec<_> = (0..size).filter(is_owed).collect();
        let skipped = self.word(LARGEST_QUEUE).load(Acquire) as u16;
        let next = used_index.wrapping_add(owed.len() as u16).wrapping_add(skipped);
        (owed, next)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_kill_while_answering_leaves_the_request_owed_only_if_the_answer_is_not_in_the_ring() {
        for (used_index, owed) in [(u16::MAX, vec![3, 5]), (0, vec![5])] {
            let (file, size) = create(1).unwrap();
            let inflight = Inflight::open(file, 0, size, 1, 1).unwrap();
            let marks = inflight.queue(0).unwrap();
            [3, 5].into_iter().for_each(|head| marks.take(head));
            assert_eq!(marks.answer(3, u16::MAX, || marks.recover(8, used_index)), (owed, 1));
        }
    }
}
