//! The whole tier, but for its threads, under random requests, failures, kills and power cuts.
//!
//! `BUFCACHE_POWER_CUTS` sets the number of cuts in each mode, and `BUFCACHE_SEED` the first seed.

use std::io::{self, IoSlice, IoSliceMut};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use bufcache_blockdev::{Completion, ReadTarget, Request, Slices, SlicesMut, WriteSource, Zeroing};
use parking_lot::Mutex;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::model::{Model, Value, fill, value_of};
use super::world::{BLOCK, ORIGIN, SSD, World};
use crate::tier::directory::Source;
use crate::tier::format::{Kind, Layout};
use crate::tier::lifecycle::{self, Setup};
use crate::tier::port::{Port, Via};
use crate::tier::requests::Front;
use crate::tier::task::spawn;
use crate::tier::volume::{BadBlocks, Volume};
use crate::tier::{TierErrorKind, TierMode, origin};

const ORIGIN_BLOCKS: usize = 256;
const RUNS_PER_SEED: usize = 40;
const MOST_IN_FLIGHT: usize = 6;

/// A read or a write, which tells `done` of its outcome and its bytes.
struct Transfer<F>(Vec<u8>, F);

impl<F: FnOnce(io::Result<()>, Vec<u8>) + Send> Completion for Transfer<F> {
    fn complete(self: Box<Self>, result: io::Result<()>) {
        self.1(result, self.0);
    }
}

impl<F: FnOnce(io::Result<()>, Vec<u8>) + Send> ReadTarget for Transfer<F> {
    fn slices(&mut self) -> SlicesMut<'_> {
        self.0.chunks_mut(3 * BLOCK / 2).map(IoSliceMut::new).collect()
    }
}

impl<F: FnOnce(io::Result<()>, Vec<u8>) + Send> WriteSource for Transfer<F> {
    fn slices(&self) -> Slices<'_> {
        vec![IoSlice::new(&self.0)]
    }
}

/// What the completions of requests share.
struct Observer {
    world: World,
    model: Mutex<Model>,
    in_flight: AtomicUsize,
    /// A device has been told to fail in this run.
    expects_failures: AtomicBool,
}

impl Observer {
    /// Whether the user hears of a success.
    fn end(&self, result: io::Result<()>) -> bool {
        self.in_flight.fetch_sub(1, SeqCst);
        let is_alive = !self.world.machine().is_stopped;
        assert!(result.is_ok() || !is_alive || self.expects_failures.load(SeqCst), "{result:?}");
        is_alive && result.is_ok()
    }
}

#[derive(Debug, Default)]
struct Totals {
    cuts: u64,
    cuts_in_recovery: u64,
    hits: u64,
    clean_blocks_recovered: u64,
    dirty_blocks_recovered: u64,
}

struct Simulation {
    random: Xoshiro256PlusPlus,
    world: World,
    setup: Setup,
    observer: Arc<Observer>,
    /// Whether the upkeep and the drain are running.
    is_running: [Arc<AtomicBool>; 2],
    writes: u32,
    next_in_scan: usize,
    /// That of the last run, unless its SSD failed. It changes if the tier starts empty.
    nonce: Option<u64>,
    /// `back` drains on after its SSD has failed, and may then not know its origin again.
    may_need_force: bool,
}

impl Simulation {
    fn new(mode: TierMode, seed: u64) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let (segment_slots, segments) =
            [(8, 16), (8, 26), (16, 17), (64, 16)][random.random_range(0..4)];
        let layout = Layout { block_size: BLOCK as u32, segment_slots, segments };
        let world = World::new(seed, [layout.size() as usize, ORIGIN_BLOCKS * BLOCK]);
        world.machine().media[ORIGIN].is_file = random.random();
        let setup = Setup {
            ssd: world.disk(SSD),
            origin: world.disk(ORIGIN),
            name: "ssd".into(),
            origin_name: "origin".into(),
            mode,
            layout,
            policy: ["lru", "s3-fifo", "lirs"][random.random_range(0..3)].parse().unwrap(),
            force: false,
        };
        let observer = Arc::new(Observer {
            world: world.clone(),
            model: Mutex::new(Model::new(ORIGIN_BLOCKS)),
            in_flight: 0.into(),
            expects_failures: false.into(),
        });
        let is_running = Default::default();
        Self {
            random,
            world,
            setup,
            observer,
            is_running,
            writes: 0,
            next_in_scan: 0,
            nonce: None,
            may_need_force: false,
        }
    }

    /// One process, from its start to its end.
    fn run(&mut self, totals: &mut Totals) {
        if self.random.random_bool(0.2) {
            self.world.machine().fuse = self.random.random_range(0..60);
        }
        let is_ssd_failing = self.random.random_bool(0.1);
        if is_ssd_failing {
            (self.world.machine().media[SSD].failure_rate, self.nonce) = (0.05, None);
        }
        let opened = self.setup.block_on(lifecycle::open(&self.setup));
        self.world.machine().media[SSD].failure_rate = 0.0;
        let is_cut_short = self.world.machine().is_stopped;
        match opened {
            _ if is_cut_short => self.world.stop(),
            Err(_) if is_ssd_failing => self.world.stop(),
            Err(error) if error.kind() == TierErrorKind::WrongOrigin && self.may_need_force => {
                self.drain_by_force();
            }
            Ok(volume) => {
                self.check_recovered(&volume, totals);
                self.work(&Arc::new(Front { volume: Arc::clone(&volume), is_read_only: false }));
                totals.hits += volume.stats().hits;
                // Failed writes can fill so small a log, which is then given up.
                let failure = volume.lock().failure.as_ref().map(io::Error::kind);
                self.nonce.take_if(|_| failure == Some(io::ErrorKind::StorageFull));
                self.may_need_force = failure.is_some() && self.setup.mode == TierMode::Back;
                self.world.stop();
                volume.update(|state| state.is_closed = true);
            }
            Err(error) => panic!("recovery failed: {error}"),
        }

        let loses_power = self.random.random_bool(0.8);
        self.world.restart(loses_power);
        totals.cuts += u64::from(loses_power);
        totals.cuts_in_recovery += u64::from(loses_power && is_cut_short);
        assert_eq!(self.observer.in_flight.load(SeqCst), 0, "a request never completed");

        let (model, origin) = (self.observer.model.lock(), self.origin_values());
        match self.setup.mode {
            TierMode::Through => {
                assert!(model.is_possible_now(&origin), "the origin lacks flushed data")
            }
            TierMode::Ordered => {
                assert!(model.was_ever_possible(&origin), "the origin is in no earlier state")
            }
            TierMode::Back => {}
        }
    }

    fn drain_by_force(&mut self) {
        self.world.machine().fuse = u64::MAX;
        let setup = Setup { force: true, ..self.setup.clone() };
        let volume = setup.block_on(lifecycle::open(&setup)).unwrap();
        setup.block_on(lifecycle::drain_and_close(&volume, BadBlocks::Stop)).unwrap();
        let stored = volume.lock().superblock.clone();
        setup.block_on(lifecycle::empty(&Port::new(self.world.disk(SSD)), Some(stored))).unwrap();
        self.nonce = None;
    }

    fn origin_values(&self) -> Vec<Value> {
        self.world.machine().media[ORIGIN].current.chunks(BLOCK).map(value_of).collect()
    }

    /// Looks at every block without reading it, which would change what the tier holds.
    fn check_recovered(&mut self, volume: &Volume, totals: &mut Totals) {
        let mut disk = self.origin_values();
        let (state, machine) = (volume.lock(), self.world.machine());
        for (block, value) in disk.iter_mut().enumerate() {
            match state.directory.find(block as u64) {
                Source::Origin { .. } => {}
                Source::Zeros => *value = [0, 0],
                Source::Log(version) => {
                    let offset = volume.layout.slot_offset(version.slot.0) as usize;
                    let bytes = &machine.media[SSD].current[offset..][..BLOCK];
                    assert_eq!(
                        volume.codec.checksum(bytes),
                        version.entry.value,
                        "a block is torn"
                    );
                    if version.entry.kind == Kind::Clean {
                        assert_eq!(
                            value_of(bytes),
                            *value,
                            "the clean copy of block {block} is stale"
                        );
                        totals.clean_blocks_recovered += 1;
                    } else {
                        *value = value_of(bytes);
                        totals.dirty_blocks_recovered += 1;
                    }
                }
            }
        }
        let mut model = self.observer.model.lock();
        assert!(model.is_possible_now(&disk), "flushed data was lost");
        model.recover(&disk);
        let before = self.nonce.replace(state.superblock.nonce);
        assert!(before.is_none_or(|it| it == state.superblock.nonce), "the tier started empty");
    }

    fn work(&mut self, front: &Arc<Front>) {
        let volume = &front.volume;
        self.observer.expects_failures.store(false, SeqCst);
        self.world.machine().fuse = self.random.random_range(0..250);
        let steps =
            if self.random.random_bool(0.15) { self.random.random_range(0..200) } else { 5000 };
        let drain_rate = [0.0, 0.01, 0.1, 0.1][self.random.random_range(0..4)];
        let flushes = self.random.random_bool(0.7);
        let failure_rate = [0.0, 0.0, 0.0, 0.02][self.random.random_range(0..4)];
        for _ in 0..steps {
            if self.world.machine().is_stopped {
                return;
            }
            if self.random.random_bool(failure_rate) {
                self.break_a_device();
            }
            if self.observer.in_flight.load(SeqCst) < MOST_IN_FLIGHT && self.random.random_bool(0.4)
            {
                self.start_request(front, flushes);
            }
            self.step(volume, drain_rate);
        }
        self.close(volume);
    }

    fn step(&mut self, volume: &Arc<Volume>, drain_rate: f64) {
        let (for_upkeep, for_drain) = (Arc::clone(volume), Arc::clone(volume));
        let (seals, settles) = (self.random.random_bool(0.1), self.random.random_bool(0.5));
        self.perhaps_start(0, 0.2, async move {
            let _ = if seals { for_upkeep.seal().await } else { for_upkeep.upkeep().await };
        });
        self.perhaps_start(1, drain_rate, async move {
            if for_drain.drain(BadBlocks::Stop).await.is_ok() && settles {
                let _ = origin::settle(&for_drain, |_| ()).await;
            }
        });
        if self.random.random_bool(0.7) {
            self.world.step();
        }
    }

    fn perhaps_start(
        &mut self,
        task: usize,
        rate: f64,
        work: impl Future<Output = ()> + Send + 'static,
    ) {
        let is_running = Arc::clone(&self.is_running[task]);
        if self.random.random_bool(rate) && !is_running.swap(true, SeqCst) {
            spawn(async move {
                work.await;
                is_running.store(false, SeqCst);
            });
        }
    }

    /// Lets all requests finish, and closes the tier, with or without draining it.
    fn close(&mut self, volume: &Arc<Volume>) {
        for _ in 0..100_000 {
            if self.observer.in_flight.load(SeqCst) == 0 || self.world.machine().is_stopped {
                break;
            }
            self.step(volume, 0.1);
        }
        while self.world.step() {}
        if self.world.machine().is_stopped {
            return;
        }
        assert_eq!(self.observer.in_flight.load(SeqCst), 0, "requests are stuck");
        let closed = match self.random.random() {
            true => volume.block_on(lifecycle::drain_and_close(volume, BadBlocks::Stop)),
            false => volume.block_on(lifecycle::close(volume, true)),
        };
        let is_excused =
            self.world.machine().is_stopped || self.observer.expects_failures.load(SeqCst);
        assert!(closed.is_ok() || is_excused, "{closed:?}");
    }

    /// The origin starts or stops failing. Or the SSD does, in `through` only if the origin can
    /// take note of that.
    fn break_a_device(&mut self) {
        self.observer.expects_failures.store(true, SeqCst);
        let media = &mut self.world.machine().media;
        let can_lose_ssd = self.setup.mode.writes_back() || media[ORIGIN].is_file;
        if can_lose_ssd && media[ORIGIN].failure_rate == 0.0 && self.random.random_bool(0.2) {
            (media[SSD].failure_rate, self.nonce) = (0.3, None);
        } else if media[SSD].failure_rate == 0.0 {
            media[ORIGIN].failure_rate = [0.0, 0.3, 1.0][self.random.random_range(0..3)];
        }
    }

    fn pick_blocks(&mut self) -> Range<usize> {
        let length = [1, 1, 1, 2, 3, 5, 40][self.random.random_range(0..7)];
        let length = self.random.random_range(1..=length);
        let start = match self.random.random_range(0..4) {
            0 => self.random.random_range(0..ORIGIN_BLOCKS),
            1 => self.next_in_scan,
            _ => self.random.random_range(0..24),
        };
        if start == self.next_in_scan {
            self.next_in_scan = (start + length) % ORIGIN_BLOCKS;
        }
        start..ORIGIN_BLOCKS.min(start + length)
    }

    fn start_request(&mut self, front: &Arc<Front>, flushes: bool) {
        let (blocks, observer) = (self.pick_blocks(), Arc::clone(&self.observer));
        let request = match self.random.random_range(0..20) {
            0..7 => Some(read(observer, blocks)),
            7..10 if flushes => Some(flush(observer)),
            10 => change(observer, blocks, 0, self.random.random()),
            _ => {
                self.writes += 1;
                change(observer, blocks, self.writes, false)
            }
        };
        if let Some(request) = request {
            self.observer.in_flight.fetch_add(1, SeqCst);
            front.start(request).into_iter().for_each(|hit| front.volume.ssd.send(Via::Queue, hit));
        }
    }
}

fn read(observer: Arc<Observer>, blocks: Range<usize>) -> Request {
    let oldest = observer.model.lock().acknowledged(blocks.clone());
    let (offset, buffer) = ((blocks.start * BLOCK) as u64, vec![0xee; blocks.len() * BLOCK]);
    let done = move |result, bytes: Vec<u8>| {
        if observer.end(result) {
            for ((block, oldest), bytes) in blocks.zip(oldest).zip(bytes.chunks(BLOCK)) {
                observer.model.lock().check_read(block, oldest, value_of(bytes));
            }
        }
    };
    Request::Read { offset, target: Box::new(Transfer(buffer, done)) }
}

fn flush(observer: Arc<Observer>) -> Request {
    let covered = observer.model.lock().acknowledged(0..ORIGIN_BLOCKS);
    let done = move |result| {
        if observer.end(result) {
            observer.model.lock().end_flush(&covered);
        }
    };
    Request::Flush { done: Box::new(done) }
}

/// Writes `number`. If that is 0, it zeroes or discards, which the simulated origin takes alike.
fn change(
    observer: Arc<Observer>,
    blocks: Range<usize>,
    number: u32,
    discards: bool,
) -> Option<Request> {
    if !observer.model.lock().begin_write(blocks.clone(), number) {
        return None;
    }
    let (offset, length) = ((blocks.start * BLOCK) as u64, (blocks.len() * BLOCK) as u64);
    let done = move |result| {
        let has_succeeded = observer.end(result);
        observer.model.lock().end_write(blocks, has_succeeded);
    };
    Some(match (number, discards) {
        (0, true) => Request::Discard { offset, length, done: Box::new(done) },
        (0, false) => {
            Request::WriteZeroes { offset, length, how: Zeroing::default(), done: Box::new(done) }
        }
        _ => {
            let source = Transfer(fill(number, length as usize), |result, _| done(result));
            Request::Write { offset, source: Box::new(source) }
        }
    })
}

/// Names the seed of a run that panics.
struct Seed(u64);

impl Drop for Seed {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("to see this again, set BUFCACHE_SEED={}", self.0);
        }
    }
}

fn survives(mode: TierMode) -> Totals {
    let setting = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let (mut seed, mut totals) = (Seed(setting("BUFCACHE_SEED", 0)), Totals::default());
    while totals.cuts < setting("BUFCACHE_POWER_CUTS", 4000) {
        let mut simulation = Simulation::new(mode, seed.0);
        (0..RUNS_PER_SEED).for_each(|_| simulation.run(&mut totals));
        seed.0 += 1;
    }
    println!("{mode}: {totals:?}");
    assert!(totals.cuts_in_recovery > totals.cuts / 20, "{totals:?}");
    assert!(totals.hits > totals.cuts && totals.clean_blocks_recovered > totals.cuts, "{totals:?}");
    totals
}

#[test]
fn through_mode_keeps_flushed_data_on_the_origin_and_serves_nothing_stale() {
    assert_eq!(survives(TierMode::Through).dirty_blocks_recovered, 0);
}

#[test]
fn ordered_mode_loses_nothing_flushed_and_leaves_the_origin_in_an_earlier_state() {
    assert!(survives(TierMode::Ordered).dirty_blocks_recovered > 0);
}

#[test]
fn back_mode_loses_nothing_flushed_and_serves_nothing_stale() {
    assert!(survives(TierMode::Back).dirty_blocks_recovered > 0);
}
