//! The buffers that threads take requests into, and a way to touch them before memory can be short.
//!
//! The buffers are the FUSE library's, and only the kernel writes to them. So they are filled by
//! writes past the end of the file, which change nothing.

use std::cell::Cell;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bufcache::blockdev::AlignedBuffer;

pub(super) const LONGEST_REQUEST: u32 = 256 << 10;
const ATTEMPTS: usize = 1000;

static FILLED: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static IS_FILLED: Cell<bool> = const { Cell::new(false) };
}

pub(super) fn threads() -> usize {
    std::thread::available_parallelism().map_or(2, usize::from).clamp(2, 4)
}

/// This thread has taken a write past the end.
pub(super) fn note_filled() {
    if !IS_FILLED.replace(true) {
        FILLED.fetch_add(1, Relaxed);
    }
}

pub(crate) fn are_buffers_filled() -> bool {
    FILLED.load(Relaxed) >= threads()
}

/// For another process than the one that serves `disk`, which ends it once the buffers are filled.
pub(crate) fn fill_buffers(disk: &File) {
    let Ok(status) = disk.metadata() else { return };
    let bytes = AlignedBuffer::zeroed(LONGEST_REQUEST as usize);
    for _ in 0..ATTEMPTS {
        _ = disk.write_at(&bytes, status.len());
        // Threads that wait take turns, but one that is still running would take the next one too.
        std::thread::sleep(Duration::from_millis(1));
    }
}
