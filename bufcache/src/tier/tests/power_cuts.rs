//! The whole tier, but for its threads, under random requests, failures, kills and power cuts.
//! It has up to three disks, which come, go and change size.
//!
//! `BUFCACHE_POWER_CUTS` sets the number of cuts in each mode, and `BUFCACHE_SEED` the first seed.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use parking_lot::Mutex;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::model::{Model, Value, value_of};
use super::observer::{Observer, change, flush, read};
use super::world::{BLOCK, ORIGIN_BLOCKS, SECTOR, SSD, World};
use crate::policy::DiskId;
use crate::signal::block_on;
use crate::tier::attachment::{self, Choice, Joining, Share};
use crate::tier::detachment::{self, drain_and_close};
use crate::tier::directory::Source;
use crate::tier::format::{Kind, Layout};
use crate::tier::lifecycle::{self, Setup};
use crate::tier::port::Via;
use crate::tier::requests::Front;
use crate::tier::resize::resize;
use crate::tier::store::Store;
use crate::tier::task::spawn;
use crate::tier::volume::{BadBlocks, Volume};
use crate::tier::{StoredTier, TierErrorKind, TierMode, origin};

const RUNS_PER_SEED: usize = 40;
const MOST_IN_FLIGHT: usize = 6;

#[derive(Debug, Default)]
struct Totals {
    cuts: u64,
    cuts_in_recovery: u64,
    hits: u64,
    resizes: u64,
    clean_blocks_recovered: u64,
    dirty_blocks_recovered: u64,
}

struct Disk {
    /// Its place among the media.
    medium: usize,
    observer: Arc<Observer>,
    /// `None` while it is absent.
    front: Option<Arc<Front>>,
    is_draining: Arc<AtomicBool>,
    /// That of its label, unless the tier may have dropped it.
    label_id: Option<u64>,
    /// `back` drains on after its SSD has failed, and may then not know this origin again.
    may_need_force: Option<DiskId>,
}

struct Simulation {
    random: Xoshiro256PlusPlus,
    world: World,
    setup: Setup,
    disks: Vec<Disk>,
    expects_failures: Arc<AtomicBool>,
    is_keeping_up: Arc<AtomicBool>,
    /// The SSD has been told to fail in this run, so the next may start empty.
    is_ssd_broken: bool,
    writes: u32,
    next_in_scan: usize,
    totals: Totals,
}

impl Simulation {
    fn new(mode: TierMode, seed: u64, totals: Totals) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let (segment_slots, segments) =
            [(8, 16), (8, 26), (16, 17), (64, 16)][random.random_range(0..4)];
        let layout = Layout { block_size: BLOCK as u32, segment_slots, segments, pages: 1 };
        let mut sizes = vec![ORIGIN_BLOCKS * BLOCK; 1 + random.random_range(1..=3)];
        sizes[SSD] = layout.size() as usize;
        let (media, world) = (1..sizes.len(), World::new(seed, sizes));
        let setup = Setup {
            ssd: world.disk(SSD),
            name: "ssd".into(),
            mode,
            layout,
            policy: ["lru", "s3-fifo", "lirs"][random.random_range(0..3)].parse().unwrap(),
            force: false,
        };
        let expects_failures = Arc::<AtomicBool>::default();
        let disk = |medium: usize| {
            world.machine().media[medium].is_file = random.random();
            let observer = Arc::new(Observer {
                world: world.clone(),
                model: Mutex::new(Model::new(ORIGIN_BLOCKS)),
                in_flight: 0.into(),
                expects_failures: Arc::clone(&expects_failures),
                end: usize::MAX.into(),
            });
            let (front, is_draining, label_id, may_need_force) = Default::default();
            Disk { medium, observer, front, is_draining, label_id, may_need_force }
        };
        let (disks, is_keeping_up) = (media.map(disk).collect(), Arc::default());
        let (is_ssd_broken, writes, next_in_scan) = (false, 0, 0);
        Self {
            random,
            world,
            setup,
            disks,
            expects_failures,
            is_keeping_up,
            is_ssd_broken,
            writes,
            next_in_scan,
            totals,
        }
    }

    fn is_stopped(&self) -> bool {
        self.world.machine().is_stopped
    }

    /// One process, from its start to its end.
    fn run(&mut self) {
        if self.random.random_bool(0.2) {
            self.world.machine().fuse = self.random.random_range(0..80);
        }
        let is_ssd_failing = self.random.random_bool(0.1);
        self.expects_failures.store(is_ssd_failing, SeqCst);
        self.is_ssd_broken = false;
        if is_ssd_failing {
            self.break_ssd(0.03);
        }
        let opened = self.setup.block_on(lifecycle::open(&self.setup));
        assert!(opened.is_ok() || is_ssd_failing || self.is_stopped(), "{:?}", opened.err());
        let mut order: Vec<_> = (0..self.disks.len()).collect();
        order.shuffle(&mut self.random);
        order.truncate(self.random.random_range(1..=4));
        let store = opened.ok();
        let is_up =
            store.as_ref().is_some_and(|it| order.iter().all(|&disk| self.attach(it, disk)));
        self.world.machine().media[SSD].failure_rate = 0.0;
        let is_cut_short = self.is_stopped();
        if let Some(store) = &store {
            if is_up {
                self.work(store);
            }
            self.end(store);
        }
        self.world.stop();

        let loses_power = self.random.random_bool(0.8);
        self.world.restart(loses_power);
        self.totals.cuts += u64::from(loses_power);
        self.totals.cuts_in_recovery += u64::from(loses_power && is_cut_short);
        (0..self.disks.len()).for_each(|disk| self.check_origin(disk));
    }

    fn end(&mut self, store: &Store) {
        // Failed writes can fill so small a log, which is then given up.
        let is_full =
            store.lock().failure.as_ref().is_some_and(|it| it.kind() == io::ErrorKind::StorageFull);
        let may_drain_on = store.lock().failure.is_some() && self.setup.mode == TierMode::Back;
        for disk in &mut self.disks {
            disk.label_id.take_if(|_| is_full || self.is_ssd_broken);
            if let Some(front) = disk.front.take() {
                self.totals.hits += front.volume.stats().hits;
                disk.may_need_force = may_drain_on.then_some(front.volume.disk);
            }
        }
        self.world.stop();
        store.ease(|state| state.is_closed = true);
    }

    fn check_origin(&self, disk: usize) {
        let observer = &self.disks[disk].observer;
        assert_eq!(observer.in_flight.load(SeqCst), 0, "a request never completed");
        let (model, origin) = (observer.model.lock(), self.origin_values(disk));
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

    /// Tells whether the process can go on.
    fn attach(&mut self, store: &Arc<Store>, disk: usize) -> bool {
        let (origin, size) =
            (self.world.disk(self.disks[disk].medium), store.layout.bytes_of(store.layout.slots()));
        let share = match self.random.random_range(0..6) {
            0 => Share { reserved: size / 8, ceiling: None },
            1 => Share { reserved: 0, ceiling: Some(size / 4) },
            _ => Share::default(),
        };
        let name = format!("disk {disk}");
        let joining = Joining { name, share, ..Joining::new(origin, Choice::AmongMany) };
        let help = || self.world.step() || self.start_abandoning(store);
        match block_on(attachment::attach(store, &joining), help) {
            _ if self.is_stopped() => false,
            Ok(volume) => {
                self.check_recovered(disk, &volume);
                self.disks[disk].front = Some(Arc::new(Front { volume, is_read_only: false }));
                true
            }
            Err(error)
                if error.kind() == TierErrorKind::Io && self.expects_failures.load(SeqCst) =>
            {
                false
            }
            Err(error)
                if error.kind() == TierErrorKind::WrongOrigin
                    && self.disks[disk].may_need_force.is_some() =>
            {
                self.end(store);
                self.world.restart(false);
                self.drain_by_force(disk);
                false
            }
            Err(error) => panic!("recovery failed: {error}"),
        }
    }

    /// An attach waits for upkeep if the SSD has failed. This starts that, if it is due.
    fn start_abandoning(&self, store: &Arc<Store>) -> bool {
        let is_due = store.lock().failure.is_some() && !store.lock().is_abandoned;
        if !is_due || store.mode.writes_back() || self.is_keeping_up.swap(true, SeqCst) {
            return false;
        }
        let (store, is_running) = (Arc::clone(store), Arc::clone(&self.is_keeping_up));
        spawn(async move {
            let _ = store.upkeep().await;
            is_running.store(false, SeqCst);
        });
        true
    }

    fn drain_by_force(&mut self, disk: usize) {
        let Disk { medium, label_id, may_need_force, .. } = &mut self.disks[disk];
        let store = self.setup.block_on(lifecycle::open(&self.setup)).unwrap();
        let joining = Joining::new(self.world.disk(*medium), Choice::This(may_need_force.unwrap()));
        let volume = Joining { force: true, ..joining }.attach_to(&store).unwrap();
        volume.block_on(drain_and_close(&volume, BadBlocks::Stop)).unwrap();
        let stored = StoredTier::on(self.world.disk(SSD), "ssd".into()).unwrap();
        let status = stored.status().unwrap();
        let name = format!("disk {disk}");
        stored.discard(status.disks.iter().find(|it| it.name == name)).unwrap();
        (*label_id, *may_need_force) = (None, None);
    }

    fn origin_values(&self, disk: usize) -> Vec<Value> {
        let mut bytes = self.world.machine().media[self.disks[disk].medium].current.clone();
        bytes.resize(ORIGIN_BLOCKS * BLOCK, 0);
        bytes.chunks(BLOCK).map(value_of).collect()
    }

    /// Looks at every block without reading it, which would change what the tier holds.
    fn check_recovered(&mut self, disk: usize, volume: &Volume) {
        let (mut values, label) = (self.origin_values(disk), volume.label());
        let (state, machine) = (volume.store.lock(), self.world.machine());
        for (block, value) in (volume.first_block()..).zip(&mut values) {
            match state.directory.find(block) {
                _ if volume.is_bypassed(&state) => {}
                Source::Origin { .. } => {}
                Source::Zeros => *value = [0, 0],
                Source::Log(version) => {
                    let offset = volume.layout.slot_offset(version.slot.0) as usize;
                    let in_tail = state.tail.block_at(version.position);
                    let bytes = in_tail
                        .as_deref()
                        .unwrap_or(&machine.media[SSD].current[offset..][..BLOCK]);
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
                        self.totals.clean_blocks_recovered += 1;
                    } else {
                        *value = value_of(bytes);
                        self.totals.dirty_blocks_recovered += 1;
                    }
                }
            }
        }
        let Disk { observer, label_id, may_need_force, .. } = &mut self.disks[disk];
        let mut model = observer.model.lock();
        assert!(model.is_possible_now(&values), "flushed data was lost");
        model.recover(&values);
        let before = label_id.replace(label.id);
        assert!(
            before.is_none_or(|it| it == label.id) || state.failure.is_some(),
            "the disk started empty"
        );
        *may_need_force = None;
    }

    fn work(&mut self, store: &Arc<Store>) {
        self.expects_failures.store(store.lock().failure.is_some(), SeqCst);
        self.world.machine().fuse = self.random.random_range(0..300);
        let steps =
            if self.random.random_bool(0.15) { self.random.random_range(0..200) } else { 5000 };
        let drain_rate = [0.0, 0.01, 0.1, 0.1][self.random.random_range(0..4)];
        let flushes = self.random.random_bool(0.7);
        let [failure_rate, resize_rate, swap_rate] =
            [(); 3].map(|()| [0.0, 0.0, 0.0, 0.02][self.random.random_range(0..4)]);
        for _ in 0..steps {
            if self.is_stopped() {
                return;
            }
            let disk = self.random.random_range(0..self.disks.len());
            if self.random.random_bool(failure_rate) {
                self.break_a_device(disk);
            }
            let in_flight = self.disks[disk].observer.in_flight.load(SeqCst);
            match self.disks[disk].front.clone() {
                Some(_) if self.random.random_bool(swap_rate) => self.detach(store, disk),
                None if self.random.random_bool(swap_rate) && !self.may_be_refused(store, disk) => {
                    self.attach(store, disk);
                }
                Some(front) if in_flight == 0 && self.random.random_bool(5.0 * resize_rate) => {
                    self.start_resize(&front, disk);
                }
                Some(front) if in_flight < MOST_IN_FLIGHT && self.random.random_bool(0.4) => {
                    self.start_request(&front, disk, flushes);
                }
                _ => {}
            }
            self.step(store, drain_rate);
        }
        (0..self.disks.len()).for_each(|disk| self.detach(store, disk));
        while self.world.step() {}
        let closed = store.block_on(lifecycle::close(store));
        assert!(
            closed.is_ok() || self.is_stopped() || self.expects_failures.load(SeqCst),
            "{closed:?}"
        );
    }

    /// An attach that needs force ends the run.
    fn may_be_refused(&self, store: &Store, disk: usize) -> bool {
        let is_broken = store.lock().failure.is_some() && store.mode.writes_back();
        is_broken || self.disks[disk].may_need_force.is_some()
    }

    fn step(&mut self, store: &Arc<Store>, drain_rate: f64) {
        let (store, seals) = (Arc::clone(store), self.random.random_bool(0.1));
        self.perhaps_start(Arc::clone(&self.is_keeping_up), 0.2, async move {
            let _ = if seals { store.seal().await } else { store.upkeep().await };
        });
        for disk in 0..self.disks.len() {
            let Disk { front: Some(front), is_draining, .. } = &self.disks[disk] else { continue };
            let (volume, settles) = (Arc::clone(&front.volume), self.random.random_bool(0.5));
            self.perhaps_start(Arc::clone(is_draining), drain_rate, async move {
                if volume.drain(BadBlocks::Stop).await.is_ok() && settles {
                    let _ = volume.in_turn(origin::settle(&volume, |_| ())).await;
                }
            });
        }
        if self.random.random_bool(0.7) {
            self.world.step();
        }
    }

    fn perhaps_start(
        &mut self,
        is_running: Arc<AtomicBool>,
        rate: f64,
        work: impl Future<Output = ()> + Send + 'static,
    ) {
        if self.random.random_bool(rate) && !is_running.swap(true, SeqCst) {
            spawn(async move {
                work.await;
                is_running.store(false, SeqCst);
            });
        }
    }

    /// Lets a disk's requests finish, and closes it, with or without draining it.
    fn detach(&mut self, store: &Arc<Store>, disk: usize) {
        let Some(front) = self.disks[disk].front.clone() else { return };
        let (volume, observer) = (&front.volume, Arc::clone(&self.disks[disk].observer));
        for steps in 0.. {
            if self.is_stopped() {
                return;
            }
            if observer.in_flight.load(SeqCst) == 0 {
                break;
            }
            // Disks that were closed dirty, one after another, can leave so small a log no room.
            if steps == 10_000 {
                assert!(
                    volume.with(|state, own| volume.fullness(state, own).1 == 0),
                    "requests are stuck"
                );
                return self.world.stop();
            }
            self.step(store, 0.1);
        }
        while self.disks[disk].is_draining.load(SeqCst) && self.world.step() {}
        let closed = match self.random.random() {
            true => volume.block_on(drain_and_close(volume, BadBlocks::Stop)),
            false => volume.block_on(detachment::close(volume)),
        };
        assert!(
            closed.is_ok() || self.is_stopped() || self.expects_failures.load(SeqCst),
            "{closed:?}"
        );
        self.totals.hits += volume.stats().hits;
        let (Disk { front, label_id, may_need_force, .. }, state) =
            (&mut self.disks[disk], store.lock());
        label_id.take_if(|_| {
            let is_pending = state.directory.pending_entries(volume.disk) > 0;
            !volume.mode.writes_back() && (is_pending || state.aborted.contains(&volume.disk))
        });
        *may_need_force =
            (state.failure.is_some() && volume.mode == TierMode::Back).then_some(volume.disk);
        *front = None;
    }

    fn break_ssd(&mut self, failure_rate: f64) {
        self.world.machine().media[SSD].failure_rate = failure_rate;
        self.is_ssd_broken = true;
        self.disks.iter_mut().for_each(|disk| disk.label_id = None);
    }

    /// An origin starts or stops failing. Or the SSD does, in `through` only if the origins can
    /// take note of that.
    fn break_a_device(&mut self, disk: usize) {
        self.expects_failures.store(true, SeqCst);
        let mut machine = self.world.machine();
        let can_lose_ssd = machine.media[1..]
            .iter()
            .all(|it| it.failure_rate == 0.0 && (it.is_file || self.setup.mode.writes_back()));
        if can_lose_ssd && self.random.random_bool(0.2) {
            drop(machine);
            self.break_ssd(0.3);
        } else if machine.media[SSD].failure_rate == 0.0 {
            let failure_rate = [0.0, 0.3, 1.0][self.random.random_range(0..3)];
            machine.media[self.disks[disk].medium].failure_rate = failure_rate;
        }
    }

    /// Requests below the nearer end go on meanwhile. To the model, what is cut off is zeroed.
    fn start_resize(&mut self, front: &Arc<Front>, disk: usize) {
        let (volume, observer) =
            (Arc::clone(&front.volume), Arc::clone(&self.disks[disk].observer));
        let size = [self.random.random_range(0..=2 * ORIGIN_BLOCKS), 2 * ORIGIN_BLOCKS, 32]
            [self.random.random_range(0..3)]
            * SECTOR;
        let kept = size.min(volume.origin.size() as usize);
        observer.model.lock().begin_cut(kept / SECTOR);
        observer.end.store(kept / BLOCK, SeqCst);
        observer.in_flight.fetch_add(1, SeqCst);
        self.totals.resizes += 1;
        spawn(async move {
            let has_succeeded = observer.end(resize(&volume, Some(size as u64)).await);
            let is_cut = volume.origin.size() as usize == size;
            observer.model.lock().end_cut(kept / SECTOR, is_cut, has_succeeded);
            observer.end.store(usize::MAX, SeqCst);
        });
    }

    fn pick_blocks(&mut self, end: usize) -> Range<usize> {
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
        start.min(end - 1)..end.min(start + length)
    }

    fn start_request(&mut self, front: &Arc<Front>, disk: usize, flushes: bool) {
        let (observer, size) =
            (Arc::clone(&self.disks[disk].observer), front.volume.origin.size() as usize);
        let end = size.div_ceil(BLOCK).min(observer.end.load(SeqCst));
        if end == 0 {
            return;
        }
        let blocks = self.pick_blocks(end);
        let length = size.min(blocks.end * BLOCK) - blocks.start * BLOCK;
        let request = match self.random.random_range(0..20) {
            0..7 => Some(read(observer, blocks, length, self.random.random_bool(0.3))),
            7..10 if flushes => Some(flush(observer)),
            10 => change(observer, blocks, length, 0, self.random.random()),
            _ => {
                self.writes += 1;
                change(observer, blocks, length, self.writes, false)
            }
        };
        if let Some(request) = request {
            self.disks[disk].observer.in_flight.fetch_add(1, SeqCst);
            let ssd = &front.volume.store.ssd;
            front.start(request).into_iter().for_each(|hit| ssd.send(Via::Queue, hit));
        }
    }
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
    while totals.cuts < setting("BUFCACHE_POWER_CUTS", 3000) {
        let mut simulation = Simulation::new(mode, seed.0, totals);
        (0..RUNS_PER_SEED).for_each(|_| simulation.run());
        totals = simulation.totals;
        seed.0 += 1;
    }
    println!("{mode}: {totals:?}");
    assert!(
        totals.cuts_in_recovery > totals.cuts / 20 && totals.resizes > totals.cuts / 20,
        "{totals:?}"
    );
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
