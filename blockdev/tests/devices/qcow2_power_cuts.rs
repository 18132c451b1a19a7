//! Wherever the power is cut, an image is sound and holds what was flushed.
//!
//! The container keeps a journal of what it was asked. A cut keeps all of that up to some flush, and
//! then any of the sectors that were changed before the next.

use std::io::{self, IoSlice, IoSliceMut};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::{fs, iter};

use bufcache_blockdev::{BlockDevice, MemoryDevice, OpenOptions, Zeroing};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::qemu::{Qemu, mixed_bytes};
use crate::support::*;

const SECTOR: usize = 512;
const SIZE: usize = 3 * MIB;

enum Entry {
    Write(usize, Vec<u8>),
    Grow(usize),
    Flush,
}

#[derive(Default)]
struct Journalled {
    bytes: Mutex<Vec<u8>>,
    journal: Mutex<Vec<Entry>>,
    fails_to_flush: AtomicBool,
}

impl Journalled {
    fn new(bytes: Vec<u8>) -> Arc<Self> {
        Arc::new(Self { bytes: Mutex::new(bytes), ..Self::default() })
    }

    fn position(&self) -> usize {
        self.journal.lock().unwrap().len()
    }
}

impl BlockDevice for Journalled {
    fn size(&self) -> u64 {
        self.bytes.lock().unwrap().len() as u64
    }

    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()> {
        io::Read::read_vectored(&mut &self.bytes.lock().unwrap()[offset as usize..], buffers)
            .map(drop)
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<()> {
        let data = buffers.iter().map(|buffer| &**buffer).collect::<Vec<_>>().concat();
        self.bytes.lock().unwrap()[offset as usize..][..data.len()].copy_from_slice(&data);
        self.journal.lock().unwrap().push(Entry::Write(offset as usize, data));
        Ok(())
    }

    fn flush(&self) -> io::Result<()> {
        if self.fails_to_flush.load(Relaxed) {
            return Err(io::Error::other("the disk is broken"));
        }
        self.journal.lock().unwrap().push(Entry::Flush);
        Ok(())
    }

    fn grow(&self, size: u64) -> io::Result<()> {
        let size = size.max(self.size()) as usize;
        self.bytes.lock().unwrap().resize(size, 0);
        self.journal.lock().unwrap().push(Entry::Grow(size));
        Ok(())
    }

    /// As a drive may, it leaves anything there.
    fn discard(&self, offset: u64, length: u64) -> io::Result<()> {
        self.write_at(&[IoSlice::new(&vec![0xdd; length as usize])], offset)
    }
}

fn apply(bytes: &mut Vec<u8>, entries: &[Entry], mut survives: impl FnMut() -> bool) {
    for entry in entries {
        match entry {
            Entry::Write(offset, data) => {
                for (at, sector) in (*offset..).step_by(SECTOR).zip(data.chunks(SECTOR)) {
                    if let Some(place) = bytes.get_mut(at..at + sector.len()).filter(|_| survives())
                    {
                        place.copy_from_slice(sector);
                    }
                }
            }
            Entry::Grow(size) if survives() => bytes.resize(*size, 0),
            _ => {}
        }
    }
}

/// A change to the disk, with the journal's position when it began, and when a flush had covered it.
struct Change {
    range: Range<usize>,
    bytes: Vec<u8>,
    began: usize,
    flushed: usize,
}

fn work(device: &dyn BlockDevice, container: &Journalled, random: &mut impl Rng) -> Vec<Change> {
    let mut changes: Vec<Change> = Vec::new();
    for step in 0..60 {
        let length = SECTOR * random.random_range(1..400);
        let start = SECTOR * random.random_range(0..=(SIZE - length) / SECTOR);
        let (began, how) =
            (container.position(), Zeroing::default().keep_allocated(random.random()));
        match random.random_range(0..8) {
            0 => device.write_zeroes(start as u64, length as u64, how).unwrap(),
            1 => device.discard(start as u64, length as u64).unwrap(),
            _ => write(device, start, &random_bytes(random.random(), length)).unwrap(),
        }
        let bytes = read(device, start, length).unwrap();
        changes.push(Change { range: start..start + length, bytes, began, flushed: usize::MAX });
        if step % 10 == 9 {
            device.flush().unwrap();
            changes
                .iter_mut()
                .for_each(|change| change.flushed = change.flushed.min(container.position()));
        }
    }
    changes
}

/// Each sector must hold what was last flushed, or something that was written to it since.
fn assert_possible(found: &[u8], original: &[u8], changes: &[Change], durable: usize, cut: usize) {
    let mut flushed = original.to_vec();
    for change in changes.iter().filter(|change| change.flushed <= durable) {
        flushed[change.range.clone()].copy_from_slice(&change.bytes);
    }
    let open: Vec<_> =
        changes.iter().filter(|it| it.flushed > durable && it.began <= cut).collect();
    for at in (0..SIZE).step_by(SECTOR) {
        let later = open
            .iter()
            .filter(|it| it.range.contains(&at))
            .map(|it| &it.bytes[at - it.range.start..]);
        let mut possible = iter::once(&flushed[at..]).chain(later);
        assert!(
            possible.any(|bytes| bytes[..SECTOR] == found[at..][..SECTOR]),
            "the sector at {at}, cut at {cut}"
        );
    }
}

/// Cuts the power once between each two flushes of the container. Returns the image as it ends up.
fn cut_everywhere(qemu: &Qemu, original: &[u8], has_backing: bool) -> Vec<u8> {
    let open = |container: Arc<Journalled>| {
        let backing =
            has_backing.then(|| Arc::new(MemoryDevice::from_bytes(original.to_vec())) as _);
        OpenOptions::new().open_qcow2(container, backing).unwrap()
    };
    let mut random = Xoshiro256PlusPlus::seed_from_u64(8);
    let mut image = fs::read(qemu.path("disk.qcow2")).unwrap();
    let container = Journalled::new(image.clone());
    let changes = work(&open(container.clone()), &container, &mut random);

    let (journal, mut durable) = (container.journal.lock().unwrap(), 0);
    for entries in journal.split_inclusive(|entry| matches!(entry, Entry::Flush)) {
        let mut survivor = image.clone();
        apply(&mut survivor, entries, || random.random());
        fs::write(qemu.path("cut.qcow2"), &survivor).unwrap();
        qemu.check("cut.qcow2");

        let survivor = Journalled::new(survivor);
        let device = open(survivor.clone());
        let mut found = read(&device, 0, SIZE).unwrap();
        assert_possible(&found, original, &changes, durable, durable + entries.len());

        // It can also be written again, with no repair.
        found[..MIB / 4].fill(1);
        write(&device, 0, &found[..MIB / 4]).unwrap();
        device.flush().unwrap();
        assert_same(&read(&open(survivor), 0, SIZE).unwrap(), &found);

        apply(&mut image, entries, || true);
        durable += entries.len();
    }
    fs::write(qemu.path("cut.qcow2"), &image).unwrap();
    assert!(qemu.check("cut.qcow2"), "a flushed image leaks");
    assert_possible(&qemu.bytes("cut.qcow2"), original, &changes, durable, durable);
    image
}

#[test]
fn a_cut_never_corrupts_an_image_whose_refcount_table_moves() {
    let Some(qemu) = Qemu::new() else { return };
    qemu.img("create -f qcow2 -o cluster_size=512,refcount_bits=64 disk.qcow2 3M");
    let table_offset = fs::read(qemu.path("disk.qcow2")).unwrap()[48..56].to_vec();
    assert_ne!(cut_everywhere(&qemu, &vec![0; SIZE], false)[48..56], table_offset);
}

#[test]
fn a_cut_never_corrupts_a_compressed_image() {
    let Some(qemu) = Qemu::new() else { return };
    let original = mixed_bytes(9, SIZE);
    qemu.convert("disk.qcow2", &original, "-c -o cluster_size=16K");
    cut_everywhere(&qemu, &original, false);
}

#[test]
fn a_cut_never_corrupts_an_overlay() {
    let Some(qemu) = Qemu::new() else { return };
    let original = random_bytes(10, SIZE);
    fs::write(qemu.path("base.img"), &original).unwrap();
    qemu.img("create -f qcow2 -F raw -b base.img disk.qcow2");
    cut_everywhere(&qemu, &original, true);
}

#[test]
fn after_a_failed_flush_no_table_points_to_the_data_that_it_may_have_lost() {
    let Some(qemu) = Qemu::new() else { return };
    qemu.img("create -f qcow2 disk.qcow2 1M");
    let container = Journalled::new(fs::read(qemu.path("disk.qcow2")).unwrap());
    let device = OpenOptions::new().open_qcow2(container.clone(), None).unwrap();
    write(&device, 0, &[1; 4096]).unwrap();
    for fails in [true, false] {
        container.fails_to_flush.store(fails, Relaxed);
        assert!(device.flush().unwrap_err().to_string().contains("broken"));
    }
    drop(device);
    let device = OpenOptions::new().open_qcow2(container, None).unwrap();
    assert_same(&read(&device, 0, 4096).unwrap(), &[0; 4096]);
}
