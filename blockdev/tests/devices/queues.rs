//! How [`Threaded`] shares out its threads.

use std::io::{self, IoSlice, IoSliceMut};
use std::sync::{Arc, Barrier};

use bufcache_blockdev::{BlockDevice, Request, Threaded};
use parking_lot::RwLock;

use crate::support::*;

/// Reads return only once enough of them are under way. Writes and flushes wait at a gate.
struct Gated {
    reads: Barrier,
    gate: RwLock<()>,
}

impl Gated {
    fn new(reads_at_once: usize) -> Arc<Self> {
        Arc::new(Self { reads: Barrier::new(reads_at_once), gate: RwLock::new(()) })
    }
}

impl BlockDevice for Gated {
    fn size(&self) -> u64 {
        MIB as u64
    }

    fn read_at(&self, _: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()> {
        assert_eq!(offset, 0, "a fault that this test plants in the device");
        self.reads.wait();
        Ok(())
    }

    fn write_at(&self, _: &[IoSlice<'_>], _: u64) -> io::Result<()> {
        self.flush()
    }

    fn flush(&self) -> io::Result<()> {
        drop(self.gate.read());
        Ok(())
    }
}

#[test]
fn thirty_two_reads_run_at_once_while_writes_are_stuck_and_dropping_loses_none() {
    let gated = Gated::new(32);
    let device = Threaded::new(Arc::clone(&gated)).unwrap();
    let closed_gate = gated.gate.write();

    let mut changes =
        submit_all(&device, (0..100).map(|at| write_request(at, &[1], Layout::PLAIN)));
    changes.push(submit(&device, plain_request(|done| Request::Flush { done })));
    for read in submit_all(&device, (0..32).map(|_| read_request(0, 1, Layout::PLAIN))) {
        read.wait().unwrap();
    }

    drop(device);
    drop(closed_gate);
    for change in changes {
        change.wait().unwrap();
    }
    eventually("the device is let go", || Arc::strong_count(&gated) == 1);
}

#[test]
fn a_device_that_panics_fails_that_request_only() {
    let device = Threaded::new(Gated::new(1)).unwrap();
    assert!(submit(&device, read_request(1, 1, Layout::PLAIN)).wait().is_err());
    submit(&device, read_request(0, 1, Layout::PLAIN)).wait().unwrap();
}
