//! The memory and the threads of an SSD tier. Both are counted for the whole process, so the tests
//! take turns.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::{self, IoSlice, IoSliceMut};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use bufcache::blockdev::{BlockDevice, Submission};
use bufcache::tier::{TierMode, TierOptions};
use bufcache::{DiskOptions, Pool};
use parking_lot::Mutex;

static ALLOCATED: AtomicUsize = AtomicUsize::new(0);
static TURN: Mutex<()> = Mutex::new(());

struct Counting;

// SAFETY: every call is passed on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATED.fetch_add(layout.size(), Relaxed);
        // SAFETY: the caller's promises are those that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        ALLOCATED.fetch_sub(layout.size(), Relaxed);
        // SAFETY: as above, and `pointer` came from `System`.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// A disk of this size that reads as zeros, which is all that the origin gives the tier to store.
struct Zeros(u64, Submission);

impl BlockDevice for Zeros {
    fn size(&self) -> u64 {
        self.0
    }

    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], _offset: u64) -> io::Result<()> {
        buffers.iter_mut().for_each(|buffer| buffer.fill(0));
        Ok(())
    }

    fn write_at(&self, _buffers: &[IoSlice<'_>], _offset: u64) -> io::Result<()> {
        Ok(())
    }

    fn flush(&self) -> io::Result<()> {
        Ok(())
    }

    fn submission(&self) -> Submission {
        self.1
    }
}

#[test]
fn a_full_tier_takes_at_most_half_a_percent_of_its_size() {
    const SIZE: u64 = 1 << 30;

    let _turn = TURN.lock();
    let mut buffer = vec![0; 32 << 10];
    let before = ALLOCATED.load(Relaxed);
    let [ssd, origin] = [SIZE, 1 << 40].map(|size| Zeros(size, Submission::Prompt));
    let tier = TierOptions::new("/ssd").build(ssd, origin).unwrap();
    for step in 0..40_000u64 {
        let offset = step.wrapping_mul(0x9e37_79b1) % (1 << 20) * (1 << 20);
        tier.read_at(&mut [IoSliceMut::new(&mut buffer)], offset).unwrap();
    }
    // That leaves the index and the policy, and no block on its way.
    tier.close().unwrap();
    let share = (ALLOCATED.load(Relaxed) - before) as f64 / SIZE as f64;
    println!("{:.3}% of the tier's size", share * 100.0);
    assert!(tier.stats().cached_bytes > SIZE * 9 / 10 && share <= 0.005, "{share}");
}

#[test]
fn a_thousand_idle_disks_take_no_threads_and_a_few_kib_each() {
    const DISKS: usize = 1000;

    let _turn = TURN.lock();
    // In memory if there is room, since each disk takes several syncs to open and to close.
    let has_room =
        rustix::fs::statvfs("/dev/shm").is_ok_and(|it| it.f_bavail * it.f_frsize > 1 << 28);
    let folder =
        if has_room { tempfile::tempdir_in("/dev/shm") } else { tempfile::tempdir() }.unwrap();
    let threads = || std::fs::read_dir("/proc/self/task").unwrap().count();
    let bytes_per_disk = |pool: Pool| {
        let before = ALLOCATED.load(Relaxed);
        let attach = |number: usize| {
            let options = DiskOptions::new().name(format!("disk {number}"));
            pool.attach_with(Zeros(4096, Submission::Blocking), options).unwrap()
        };
        let disks: Vec<_> = (0..DISKS).map(attach).collect();
        // Once the writer thread has served the last disk, it has taken in all of them.
        disks[DISKS - 1].write_at(&[0; 4096], 0).unwrap();
        while disks[DISKS - 1].stats().dirty_blocks > 0 {
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
        assert!(threads() < DISKS / 10, "{}", threads());
        (ALLOCATED.load(Relaxed) - before) / DISKS
    };
    let builder = Pool::builder().capacity(16 << 20).dirty_age(std::time::Duration::ZERO);
    let tier = TierOptions::new(folder.path().join("tier")).size(64 << 20).mode(TierMode::Back);
    let without = bytes_per_disk(builder.clone().build().unwrap());
    let added = bytes_per_disk(builder.ssd(tier).build().unwrap()) - without;
    println!("the tier adds {added} bytes to a disk");
    assert!(added < 4096, "{added}");
}
