//! Disks in memory that can fail, and a tier with its threads over two of them.

use std::io::{self, IoSlice, IoSliceMut};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread;
use std::time::{Duration, Instant};

use bufcache_blockdev::{BlockDevice, MemoryDevice, Request, Submission};
use parking_lot::Mutex;

use super::model::fill;
use crate::tier::format::{Found, Superblock};
use crate::tier::{StoredTier, Tier, TierError, TierMode, TierOptions};

pub(super) const BLOCK: usize = 4096;
pub(super) const MIB: u64 = 1 << 20;

pub(super) struct Flaky {
    pub(super) bytes: MemoryDevice,
    pub(super) reads: AtomicU64,
    pub(super) fails_reads: AtomicBool,
    pub(super) fails_writes: AtomicBool,
    pub(super) is_read_only: AtomicBool,
    /// Bytes that can be neither read nor written.
    pub(super) bad_bytes: Mutex<Range<u64>>,
    /// Its mark, if it has a place for one, as a Ceph image does.
    pub(super) mark: Mutex<Option<Option<String>>>,
    pub(super) fails_marks: AtomicBool,
    /// While there is a list, requests wait in it and get no answer.
    held: Mutex<Option<Vec<Request>>>,
}

impl Flaky {
    pub(super) fn holding(bytes: Vec<u8>) -> Arc<Self> {
        let bytes = MemoryDevice::from_bytes(bytes);
        let (fails_reads, fails_writes, fails_marks, bad_bytes, mark, held) = Default::default();
        Arc::new(Self {
            bytes,
            reads: 0.into(),
            is_read_only: false.into(),
            fails_reads,
            fails_writes,
            bad_bytes,
            mark,
            fails_marks,
            held,
        })
    }

    fn check_bytes(&self, offset: u64, length: usize) -> io::Result<()> {
        let bad = self.bad_bytes.lock();
        let is_bad = offset < bad.end && bad.start < offset + length as u64;
        if is_bad { Err(io::Error::other("a bad sector")) } else { Ok(()) }
    }

    pub(super) fn set_away(&self, is_away: bool) {
        self.fails_reads.store(is_away, SeqCst);
        self.fails_writes.store(is_away, SeqCst);
    }

    pub(super) fn hang(&self) {
        *self.held.lock() = Some(Vec::new());
    }

    pub(super) fn is_holding(&self) -> bool {
        self.held.lock().as_ref().is_some_and(|held| !held.is_empty())
    }

    pub(super) fn answer(&self) {
        let held = self.held.lock().take();
        held.into_iter().flatten().for_each(|request| request.run_on(self));
    }

    /// Flips a bit.
    pub(super) fn rot(&self, offset: u64) {
        let mut byte = [0];
        self.bytes.read_at(&mut [IoSliceMut::new(&mut byte)], offset).unwrap();
        self.bytes.write_at(&[IoSlice::new(&[byte[0] ^ 4])], offset).unwrap();
    }

    /// Where the first block with this `number` lies.
    pub(super) fn find(&self, number: u32) -> u64 {
        let wanted = fill(number, BLOCK);
        (self.bytes.to_vec().chunks(BLOCK).position(|block| block == wanted).unwrap() * BLOCK)
            as u64
    }
}

fn unless(fails: &AtomicBool) -> io::Result<()> {
    if fails.load(SeqCst) { Err(io::Error::other("the disk is away")) } else { Ok(()) }
}

impl BlockDevice for Flaky {
    fn size(&self) -> u64 {
        self.bytes.size()
    }

    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()> {
        self.check_bytes(offset, buffers.iter().map(|it| it.len()).sum())?;
        self.reads.fetch_add(1, SeqCst);
        unless(&self.fails_reads).and_then(|()| self.bytes.read_at(buffers, offset))
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<()> {
        self.check_bytes(offset, buffers.iter().map(|it| it.len()).sum())?;
        unless(&self.fails_writes).and_then(|()| self.bytes.write_at(buffers, offset))
    }

    fn flush(&self) -> io::Result<()> {
        unless(&self.fails_writes)
    }

    fn is_read_only(&self) -> bool {
        self.is_read_only.load(SeqCst)
    }

    fn set_size(&self, size: u64) -> io::Result<()> {
        unless(&self.fails_writes).and_then(|()| self.bytes.set_size(size))
    }

    fn mark(&self) -> io::Result<Option<String>> {
        unless(&self.fails_marks).map(|()| self.mark.lock().clone().flatten())
    }

    fn set_mark(&self, mark: Option<&str>) -> io::Result<()> {
        unless(&self.fails_marks)?;
        *self.mark.lock().as_mut().ok_or(io::ErrorKind::Unsupported)? = mark.map(str::to_owned);
        Ok(())
    }

    fn keeps_unflushed_data(&self) -> bool {
        true
    }

    fn submission(&self) -> Submission {
        Submission::Prompt
    }

    fn submit(&self, requests: &mut dyn Iterator<Item = Request>) {
        if let Some(held) = &mut *self.held.lock() {
            return held.extend(requests);
        }
        requests.for_each(|request| request.run_on(self));
    }
}

pub(super) struct Rig {
    pub(super) ssd: Arc<Flaky>,
    /// At first each block is filled with its own number, plus one.
    pub(super) origin: Arc<Flaky>,
    pub(super) options: TierOptions,
}

impl Rig {
    pub(super) fn new(mode: TierMode, ssd_mib: u64, origin_mib: u64) -> Self {
        let blocks = (origin_mib * MIB) as u32 / BLOCK as u32;
        Self {
            ssd: Flaky::holding(vec![0; (ssd_mib * MIB) as usize]),
            origin: Flaky::holding(
                (1..=blocks).map(|it| fill(it, BLOCK)).collect::<Vec<_>>().concat(),
            ),
            options: TierOptions::new("/ssd").mode(mode),
        }
    }

    pub(super) fn try_open(&self) -> Result<Tier, TierError> {
        self.options.build(Arc::clone(&self.ssd), Arc::clone(&self.origin))
    }

    pub(super) fn open(&self) -> Tier {
        self.try_open().unwrap()
    }

    pub(super) fn stored(&self) -> StoredTier {
        StoredTier::on(self.ssd.clone(), "/ssd".into()).unwrap()
    }

    /// Drains its only disk, while it is not in use.
    pub(super) fn drain(&self, force: bool) -> Result<Vec<Range<u64>>, TierError> {
        let stored = self.stored();
        stored.drain(&stored.status()?.disks[0], self.origin.clone(), force, |_| ())
    }

    pub(super) fn superblock(&self) -> Superblock {
        match Superblock::decode(&self.ssd.bytes.to_vec()[..BLOCK]) {
            Found::Valid(superblock) => *superblock,
            other => panic!("{other:?}"),
        }
    }

    /// Ends `tier` with no chance to write anything more. The disks then work again.
    pub(super) fn kill(&self, tier: Tier) {
        self.origin.set_away(true);
        self.ssd.set_away(true);
        drop(tier);
        self.origin.set_away(false);
        self.ssd.set_away(false);
    }
}

pub(super) fn try_read(device: &dyn BlockDevice, blocks: Range<u32>) -> io::Result<Vec<u32>> {
    let mut bytes = vec![0; blocks.len() * BLOCK];
    device.read_at(&mut [IoSliceMut::new(&mut bytes)], u64::from(blocks.start) * BLOCK as u64)?;
    let number = |block: &[u8]| {
        assert_eq!(block[4..], block[..BLOCK - 4], "a block holds bytes that nobody wrote");
        u32::from_le_bytes(block[..4].try_into().unwrap())
    };
    Ok(bytes.chunks(BLOCK).map(number).collect())
}

/// The number that a block is filled with.
pub(super) fn read(device: &dyn BlockDevice, block: u32) -> u32 {
    try_read(device, block..block + 1).unwrap()[0]
}

pub(super) fn try_write(
    device: &dyn BlockDevice,
    blocks: Range<u32>,
    number: u32,
) -> io::Result<()> {
    let bytes = fill(number, blocks.len() * BLOCK);
    device.write_at(&[IoSlice::new(&bytes)], u64::from(blocks.start) * BLOCK as u64)
}

/// Writes a block, and flushes.
pub(super) fn commit(device: &dyn BlockDevice, block: u32, number: u32) {
    try_write(device, block..block + 1, number).and_then(|()| device.flush()).unwrap();
}

/// `count` different blocks among `among`, which is a power of two, in no sequential order.
pub(super) fn scattered(count: u32, among: u32) -> impl Iterator<Item = u32> + Clone {
    (0..count).map(move |step| step.wrapping_mul(0x9e37_79b1) % among)
}

/// The share of `blocks` that the tier serves by itself. They hold what they did at first.
pub(super) fn share_served(tier: &Tier, blocks: impl Iterator<Item = u32>) -> f64 {
    let before = tier.stats();
    let count = blocks.map(|block| assert_eq!(read(tier, block), block + 1)).count();
    1.0 - (tier.stats().origin_reads - before.origin_reads) as f64 / count as f64
}

#[track_caller]
pub(super) fn eventually(mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(120);
    while !holds() {
        assert!(Instant::now() < deadline, "it never happened");
        thread::sleep(Duration::from_millis(5));
    }
}
