//! What every [`BlockDevice`] promises, checked against a plain array of bytes.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::sync::Arc;
use std::sync::mpsc::{Sender, channel};
use std::time::Duration;
use std::{iter, thread};

use bufcache_blockdev::{BlockDevice, MemoryDevice, Request, Threaded, Zeroing};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::support::*;

/// Runs the suite on a writable device, closes it, and returns what it must now hold.
pub fn check(device: Arc<dyn BlockDevice>) -> Vec<u8> {
    eprintln!("checking {} of {} bytes", device.describe(), device.size());
    assert!(device.alignment().is_power_of_two() && !device.is_read_only());
    let model = read(&device, 0, device.size() as usize).unwrap();
    let mut suite = Suite { device, model, random: Xoshiro256PlusPlus::seed_from_u64(1) };

    suite.the_whole_device_moves_in_any_layout();
    suite.random_operations_match_the_model();
    suite.nothing_reaches_past_the_end();
    suite.a_batch_may_be_deeper_than_any_queue();
    suite.threads_work_side_by_side();
    suite.requests_outlive_the_thread_that_submitted_them();
    suite.holes_read_as_zeros();
    suite.device.flush().unwrap();
    assert_same(&read(&suite.device, 0, suite.model.len()).unwrap(), &suite.model);
    completions_may_submit_and_may_drop_the_device(suite.device);
    suite.model
}

/// Runs the suite for a read-only device that holds `expected`.
pub fn check_read_only(device: &dyn BlockDevice, expected: &[u8]) {
    assert!(device.is_read_only());
    let length = expected.len().min(64 << 10);
    let refusals = [
        write(device, 0, &vec![1; length]),
        submit(device, write_request(0, &vec![1; length], Layout::PLAIN)).wait().map(drop),
        device.discard(0, length as u64),
        device.write_zeroes(0, length as u64, Zeroing::default()),
    ];
    for refusal in refusals {
        assert_eq!(refusal.unwrap_err().kind(), ErrorKind::ReadOnlyFilesystem);
    }
    device.flush().unwrap();
    let whole = submit(device, read_request(0, expected.len(), Layout::PLAIN));
    assert_same(&whole.wait().unwrap(), expected);
}

struct Suite {
    device: Arc<dyn BlockDevice>,
    model: Vec<u8>,
    random: Xoshiro256PlusPlus,
}

impl Suite {
    /// Does a request either through the queue or with the blocking calls.
    fn perform(&self, (request, pending): (Request, Pending), queued: bool) -> io::Result<Vec<u8>> {
        if queued {
            self.device.submit(&mut iter::once(request));
            self.device.reap();
        } else {
            request.run_on(&self.device);
        }
        pending.wait()
    }

    fn write(&mut self, range: Range<usize>, layout: Layout, queued: bool) {
        let bytes = random_bytes(self.random.random(), range.len());
        self.perform(write_request(range.start, &bytes, layout), queued).unwrap();
        self.model[range].copy_from_slice(&bytes);
    }

    #[track_caller]
    fn verify(&self, range: Range<usize>, layout: Layout, queued: bool) {
        let bytes = self.perform(read_request(range.start, range.len(), layout), queued).unwrap();
        assert_same(&bytes, &self.model[range]);
    }

    fn zero(&mut self, range: Range<usize>, queued: bool) {
        let (offset, length) = (range.start as u64, range.len() as u64);
        let how = Zeroing::default()
            .keep_allocated(self.random.random())
            .only_if_fast(self.random.random());
        match self.perform(
            plain_request(|done| Request::WriteZeroes { offset, length, how, done }),
            queued,
        ) {
            Ok(_) => self.model[range].fill(0),
            Err(error) => {
                assert!(how.only_if_fast && error.kind() == ErrorKind::Unsupported, "{error}")
            }
        }
    }

    fn discard(&mut self, range: Range<usize>, queued: bool) {
        let (offset, length) = (range.start as u64, range.len() as u64);
        self.perform(plain_request(|done| Request::Discard { offset, length, done }), queued)
            .unwrap();
        let after = read(&self.device, range.start, range.len()).unwrap();
        assert!(
            after.iter().zip(&self.model[range.clone()]).all(|(&now, &was)| now == 0 || now == was)
        );
        self.model[range].copy_from_slice(&after);
    }

    /// An aligned range, perhaps empty, that often lies at the end.
    fn some_range(&mut self) -> Range<usize> {
        let (size, unit) = (self.model.len(), self.device.alignment());
        let scale = 1 << self.random.random_range(0..19);
        let length = self.random.random_range(0..=scale).min(size);
        let start = if self.random.random_ratio(1, 5) {
            size - length
        } else {
            self.random.random_range(0..=size - length)
        };
        start / unit * unit..(start + length).next_multiple_of(unit).min(size)
    }

    fn blocks(&self) -> Vec<Range<usize>> {
        let (size, unit) = (self.model.len(), self.device.alignment().max(4096));
        (0..size).step_by(unit).map(|start| start..size.min(start + unit)).take(600).collect()
    }

    fn the_whole_device_moves_in_any_layout(&mut self) {
        // Pieces of 512 bytes make more buffers than one system call takes.
        for (skew, piece) in [(0, usize::MAX), (0, 512), (0, 4096), (3, 1000)] {
            for queued in [false, true] {
                self.write(0..self.model.len(), Layout { skew, piece }, queued);
                self.verify(0..self.model.len(), Layout { skew, piece }, !queued);
            }
        }
    }

    fn random_operations_match_the_model(&mut self) {
        for _ in 0..200 {
            let (range, queued) = (self.some_range(), self.random.random());
            let skew = [0, 0, 1, 512][self.random.random_range(0..4)];
            let layout =
                Layout { skew, piece: [usize::MAX, 4096, 777][self.random.random_range(0..3)] };
            match self.random.random_range(0..40) {
                0 => drop(
                    self.perform(plain_request(|done| Request::Flush { done }), queued).unwrap(),
                ),
                1..6 => self.discard(range.clone(), queued),
                6..14 => self.zero(range.clone(), queued),
                _ => self.write(range.clone(), layout, queued),
            }
            // A change must leave its neighbours alone.
            let margin = self.device.alignment().max(8192);
            let around =
                range.start.saturating_sub(margin)..self.model.len().min(range.end + margin);
            self.verify(around, layout, !queued);
        }
    }

    fn nothing_reaches_past_the_end(&mut self) {
        let (size, unit) = (self.model.len(), self.device.alignment());
        for start in [size / unit * unit, size.next_multiple_of(unit) + unit, usize::MAX - unit + 1]
        {
            let (offset, length, how) = (start as u64, 2 * unit as u64, Zeroing::default());
            for queued in [false, true] {
                for request in [
                    read_request(start, 2 * unit, Layout::PLAIN),
                    write_request(start, &vec![1; 2 * unit], Layout::PLAIN),
                    plain_request(|done| Request::Discard { offset, length, done }),
                    plain_request(|done| Request::WriteZeroes { offset, length, how, done }),
                ] {
                    assert_eq!(
                        self.perform(request, queued).unwrap_err().kind(),
                        ErrorKind::InvalidInput
                    );
                }
            }
        }
        self.verify(0..size, Layout::PLAIN, false);
    }

    fn a_batch_may_be_deeper_than_any_queue(&mut self) {
        let blocks = self.blocks();
        let covered = blocks.last().unwrap().end;
        self.model[..covered].copy_from_slice(&random_bytes(2, covered));
        let writes = blocks
            .iter()
            .map(|block| write_request(block.start, &self.model[block.clone()], Layout::PLAIN));
        for pending in submit_all(&self.device, writes) {
            pending.wait().unwrap();
        }
        let reads =
            blocks.iter().map(|block| read_request(block.start, block.len(), Layout::PLAIN));
        for (pending, block) in submit_all(&self.device, reads).into_iter().zip(blocks) {
            self.device.reap();
            assert_same(&pending.wait().unwrap(), &self.model[block]);
        }
    }

    /// Each thread has every fourth unit, so that neighbours within one page are written at once.
    fn threads_work_side_by_side(&mut self) {
        let (size, unit) = (self.model.len(), self.device.alignment().max(512));
        let first = (size / unit).saturating_sub(200) * unit;
        self.model[first..].copy_from_slice(&random_bytes(3, size - first));
        let suite = &*self;
        thread::scope(|scope| {
            for thread in 0..4 {
                scope.spawn(move || {
                    for start in (first..size).step_by(unit).skip(thread).step_by(4) {
                        let (range, queued) = (start..size.min(start + unit), thread % 2 == 0);
                        let layout = Layout { skew: thread / 2, ..Layout::PLAIN };
                        suite
                            .perform(
                                write_request(start, &suite.model[range.clone()], layout),
                                queued,
                            )
                            .unwrap();
                        suite.verify(range, layout, queued);
                    }
                });
            }
        });
        self.verify(first..size, Layout::PLAIN, false);
    }

    fn requests_outlive_the_thread_that_submitted_them(&mut self) {
        let blocks = self.blocks();
        let requests = blocks.iter().enumerate().map(|(index, block)| {
            if index % 2 == 0 {
                return read_request(block.start, block.len(), Layout::PLAIN);
            }
            self.model[block.clone()].fill(index as u8);
            write_request(block.start, &self.model[block.clone()], Layout::PLAIN)
        });
        let (requests, device): (Vec<_>, _) = (requests.collect(), Arc::clone(&self.device));
        let pending = thread::spawn(move || submit_all(&device, requests.into_iter())).join();
        for (pending, block) in pending.unwrap().into_iter().zip(blocks) {
            assert_same(&pending.wait().unwrap(), &self.model[block]);
        }
    }

    fn holes_read_as_zeros(&mut self) {
        let (size, unit) = (self.model.len(), self.device.alignment());
        let middle = size / 4 / unit * unit..size / 2 / unit * unit;
        self.device
            .write_zeroes(middle.start as u64, middle.len() as u64, Zeroing::default())
            .unwrap();
        self.model[middle].fill(0);

        let mut offset = 0;
        while offset < size {
            let extent = self.device.extent(offset as u64, (size - offset) as u64).unwrap();
            let bytes = &self.model[offset..][..extent.length as usize];
            assert!(!bytes.is_empty() && (!extent.is_hole || bytes.iter().all(|&byte| byte == 0)));
            offset += bytes.len();
        }
    }
}

fn completions_may_submit_and_may_drop_the_device(device: Arc<dyn BlockDevice>) {
    fn flush_again(device: Arc<dyn BlockDevice>, left: u32, finished: Sender<()>) {
        let held = Arc::clone(&device);
        let done = Box::new(move |result: io::Result<()>| {
            result.unwrap();
            if left > 0 {
                return flush_again(held, left - 1, finished);
            }
            drop(held);
            finished.send(()).unwrap();
        });
        device.submit(&mut iter::once(Request::Flush { done }));
    }

    let ((finished, outcome), watcher) = (channel(), Arc::downgrade(&device));
    flush_again(device, 5, finished);
    outcome.recv_timeout(Duration::from_secs(90)).unwrap();
    eventually("the device is dropped", || watcher.strong_count() == 0);
}

#[test]
fn memory_conforms() {
    for size in [1, 1000, MIB + 7] {
        check(Arc::new(MemoryDevice::new(size as u64)));
    }
}

#[test]
fn threads_over_a_boxed_and_shared_device_conform() {
    let memory = Arc::new(MemoryDevice::from_bytes(random_bytes(0, MIB)));
    let boxed: Box<dyn BlockDevice> = Box::new(Arc::clone(&memory));
    let expected = check(Arc::new(Threaded::new(boxed).unwrap()));
    assert_same(&memory.to_vec(), &expected);
}
