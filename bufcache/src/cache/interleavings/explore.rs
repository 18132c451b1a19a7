//! Runs a few threads' requests in many orders, and checks each run against the model.

use std::io::{self, IoSlice, IoSliceMut};
use std::sync::Arc;
use std::time::Duration;

use bufcache_blockdev::{self as blockdev, BlockDevice, Extent, Submission};
use shuttle::rand::RngCore;
use shuttle::scheduler::{PctScheduler, RandomScheduler};
use shuttle::{Config, FailurePersistence, MaxSteps, Runner};

use crate::cache::rig::checked::{Checked, Request};
use crate::cache::rig::disk::{BLOCK, TestDisk};
use crate::cache::rig::history::stamped;
use crate::primitives::thread;
use crate::{Builder, Cache, clock};

/// The blocks of the disk.
pub const BLOCKS: u64 = 24;

/// Does half of the submitted requests at once, and gives each of the others a thread.
struct Racing(Arc<TestDisk>);

impl BlockDevice for Racing {
    fn set_size(&self, size: u64) -> io::Result<()> {
        self.0.set_size(size)
    }

    fn size(&self) -> u64 {
        self.0.size()
    }

    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()> {
        self.0.read_at(buffers, offset)
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<()> {
        self.0.write_at(buffers, offset)
    }

    fn flush(&self) -> io::Result<()> {
        self.0.flush()
    }

    fn extent(&self, offset: u64, length: u64) -> io::Result<Extent> {
        self.0.extent(offset, length)
    }

    fn submission(&self) -> Submission {
        Submission::Prompt
    }

    fn submit(&self, requests: &mut dyn Iterator<Item = blockdev::Request>) {
        for request in requests {
            let disk = Arc::clone(&self.0);
            match random_number() % 2 {
                0 => request.run_on(&*disk),
                _ => drop(thread::spawn(move || request.run_on(&*disk))),
            }
        }
    }
}

/// A number that is part of the schedule, and so is repeated with it.
pub fn random_number() -> u64 {
    shuttle::rand::thread_rng().next_u64()
}

/// An LRU cache with the smallest reserve, that writes only when it is asked or out of room.
pub fn tiny(blocks: u64) -> Builder {
    let mut builder = Cache::builder()
        .capacity(blocks * BLOCK)
        .policy("lru".parse().unwrap())
        .readahead(0)
        .dirty_watermarks(99, 99, 100)
        .dirty_age(Duration::MAX);
    builder.settings.reserve_eighth = 0;
    builder
}

/// A cache in one run.
pub struct Stage(Arc<Checked>);

impl Stage {
    pub fn new(builder: Builder) -> Self {
        Self::over(|device| builder.build(device).unwrap())
    }

    /// Another disk in the same pool.
    pub fn beside(&self) -> Self {
        Self::over(|device| self.cache().pool().attach(device).unwrap())
    }

    fn over(cache: impl FnOnce(Racing) -> Cache) -> Self {
        let disk = TestDisk::holding(stamped(1, &(0..BLOCKS * BLOCK)));
        Self(Arc::new(Checked::new(&cache(Racing(Arc::clone(&disk))), disk)))
    }

    pub fn cache(&self) -> &Cache {
        self.0.cache.blocking()
    }

    pub fn disk(&self) -> &TestDisk {
        &self.0.disk
    }

    /// Makes the requests one after another. An error is accepted only if it has a cause.
    pub fn run(&self, requests: impl IntoIterator<Item = Request>) {
        for request in requests {
            let _had_a_cause = self.cache().engine().block_on(self.0.perform(request));
        }
    }

    /// Gives each list of requests a thread.
    pub fn spawn(
        &self,
        lists: impl IntoIterator<Item = Vec<Request>>,
    ) -> Vec<thread::JoinHandle<()>> {
        let spawn = |list| {
            let stage = Self(Arc::clone(&self.0));
            thread::spawn(move || stage.run(list))
        };
        lists.into_iter().map(spawn).collect()
    }

    /// The same, and waits for all.
    pub fn race(&self, lists: impl IntoIterator<Item = Vec<Request>>) {
        self.spawn(lists).into_iter().for_each(|thread| thread.join().unwrap());
    }

    /// Reads back what is cached and closes, and then checks the disk and the frame table.
    pub fn finish(self) {
        self.disk().heal();
        self.run(
            self.cache()
                .hot_blocks()
                .into_iter()
                .map(|n| Request::Read(n * BLOCK..(n + 1) * BLOCK)),
        );
        self.cache().engine().block_on(self.0.perform(Request::Close)).unwrap();
        self.cache().engine().table.check();
    }
}

/// Tries `case` in `runs` orders, or `BUFCACHE_SCHEDULES` times as many. The orders are the same
/// each time, so a failure comes again.
///
/// Most runs let one thread go far ahead of the others and change course at a few points
/// (Burckhardt and others' PCT). The rest pick a thread afresh at every step.
pub fn explore(runs: usize, case: fn()) {
    let times = std::env::var("BUFCACHE_SCHEDULES").map_or(1, |times| times.parse().unwrap());
    let quarter = runs * times / 4;
    let mut config = Config::new();
    config.max_steps = MaxSteps::FailAfter(200_000);
    config.failure_persistence = FailurePersistence::None;
    config.ungraceful_shutdown_config.immediately_return_on_panic = true;

    clock::skip_to(clock::now());
    Runner::new(RandomScheduler::new_from_seed(0, quarter), config.clone()).run(case);
    for depth in [2, 4, 12] {
        Runner::new(PctScheduler::new_from_seed(0, depth, quarter), config.clone()).run(case);
    }
}
