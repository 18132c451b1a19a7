//! How [`Threaded`] shares out its threads.

use std::io::{self, IoSlice, IoSliceMut};
use std::sync::{Arc, Barrier};

use bufcache_blockdev::{BlockDevice, IoThreads, OpenOptions, Request, Threaded};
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

#[test]
fn devices_that_hang_hold_up_no_other_on_the_threads_that_they_share() {
    let (threads, gated) = (IoThreads::default(), Gated::new(1));
    let closed_gate = gated.gate.write();
    let hung = [(); 3].map(|()| Threaded::sharing(Arc::clone(&gated), &threads).unwrap());
    let writes =
        |device| submit_all(device, (0..40).map(|at| write_request(at, &[1], Layout::PLAIN)));
    let stuck: Vec<_> = hung.iter().flat_map(|device| writes(device)).collect();

    let healthy = Threaded::sharing(Gated::new(1), &threads).unwrap();
    writes(&healthy).into_iter().for_each(|write| drop(write.wait().unwrap()));
    drop(closed_gate);
    stuck.into_iter().for_each(|write| drop(write.wait().unwrap()));
}

#[test]
fn files_that_share_rings_get_their_own_bytes_however_many_requests_there_are() {
    let options = OpenOptions::new().threads(IoThreads::default());
    let images = [image(MIB), image(MIB)];
    let [first, second] = images.each_ref().map(|(_, path)| options.open(path).unwrap());
    let fill = (0..256).map(|page| write_request(page * 4096, &[7; 4096], Layout::PLAIN));
    let writes = submit_all(&second, fill);
    let reads = (0..1024).map(|page| read_request(page % 256 * 4096, 4096, Layout::PLAIN));
    let expected = random_bytes(0, MIB);
    for (read, page) in submit_all(&first, reads).into_iter().zip(expected.chunks(4096).cycle()) {
        assert_same(&read.wait().unwrap(), page);
    }
    drop(first);
    writes.into_iter().for_each(|write| drop(write.wait().unwrap()));
    assert_same(&read(&second, 0, MIB).unwrap(), &[7; MIB]);
}
