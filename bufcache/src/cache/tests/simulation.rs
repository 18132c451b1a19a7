//! Seeded runs of a tiny pool over one or several hostile disks, on one thread and a simulated clock.
//!
//! The seed picks the settings and then each step: to poll a request that was woken, to run the
//! background writer, to move some sectors, to change what ails the disk. Nothing else has a say,
//! so a seed repeats its run exactly. A lost wake-up shows as a request that never ends.

use std::rc::Rc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Wake;

use bufcache_blockdev::Limits;
use rand::seq::{IndexedMutRandom, IndexedRandom};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;

use super::*;
use crate::cache::rig::checked::{Checked, Reconfigure, Request, live_policies};
use crate::cache::rig::history::{CELL, stamped};
use crate::cache::{Cache, Pool};
use crate::writeback::Steps;
use crate::{DiskOptions, Error, Result, WriteMode, clock};

/// Steps after which a run that should have come to rest is taken to spin.
const MOST_STEPS: usize = 200_000;

struct Flag(AtomicBool);

impl Wake for Flag {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Relaxed);
    }
}

struct Task {
    disk: usize,
    request: Request,
    future: Pin<Box<dyn Future<Output = Result<()>>>>,
    is_woken: Arc<Flag>,
}

#[derive(Clone, Copy)]
enum Step {
    Poll,
    WriteBack,
    Transfer,
    Start,
    Abandon,
    ChangeHealth,
}

struct Disk {
    checked: Rc<Checked>,
    position: u64,
    /// The share of transfers that fail by chance, for each [`Op`] alike.
    failure_rate: f64,
    /// It answers nothing before this.
    hangs_until: Instant,
}

impl Disk {
    fn cache(&self) -> &Cache {
        self.checked.cache.blocking()
    }

    fn can_transfer(&self) -> bool {
        self.checked.disk.held() > 0 && self.hangs_until <= clock::now()
    }

    fn heal(&mut self) {
        self.checked.disk.heal();
        self.failure_rate = 0.0;
    }
}

struct Run {
    random: Random,
    tasks: Vec<Task>,
    writer: Steps,
    disks: Vec<Disk>,
    /// Whether disks are grown and truncated.
    resizes: bool,
    /// How likely each [`Step`] is, when it is possible.
    weights: [(Step, u32); 6],
    most_tasks: usize,
    /// Each request that has ended, with its error.
    outcomes: Vec<(Request, Option<Error>)>,
}

/// Successive seeds go through every policy with every write mode.
fn settings(seed: u64, random: &mut Random) -> Builder {
    let policies = live_policies();
    let block_size = *[512, 1024, 2048].choose(random).unwrap();
    let blocks = *[1, 2, 3, 6, 12, 30].choose(random).unwrap();
    let (low, high, most) = *[(25, 50, 90), (0, 0, 10), (99, 99, 100)].choose(random).unwrap();
    let mut builder = Cache::builder()
        .policy(policies[seed as usize % policies.len()].clone())
        .write_mode(WriteMode::ALL[seed as usize / policies.len() % 4 % 3])
        .block_size(block_size)
        .capacity(blocks * block_size as u64)
        .readahead(random.random_range(0..3) * 2 * block_size as u64)
        .dirty_watermarks(low, high, most)
        .dirty_age(Duration::from_millis(*[0, 30, 10_000].choose(random).unwrap()));
    builder.settings.reserve_eighth = *[1, 1, 2, 8].choose(random).unwrap() * block_size as u64;
    builder.settings.shards =
        random.random::<bool>().then(|| random.random_range(1..=blocks.min(3)) as usize);
    builder
}

/// A disk with holes, whose last block and sector may be short.
fn disk(block_size: u64, random: &mut Random) -> Arc<TestDisk> {
    let size = random.random_range(1..=48 * block_size / CELL) * CELL;
    let block =
        |start| stamped(random.random_ratio(2, 3).into(), &(start..size.min(start + block_size)));
    let disk = TestDisk::holding(
        (0..size).step_by(block_size as usize).map(block).collect::<Vec<_>>().concat(),
    );
    Op::ALL.into_iter().for_each(|op| disk.hold(op));
    if random.random() {
        disk.keep_unflushed_data();
    }
    let limits = Limits::default().has_fua(random.random());
    disk.set_limits(
        *[limits, limits, limits.depth(1).largest_request(2048)].choose(random).unwrap(),
    );
    disk
}

impl Run {
    fn new(seed: u64) -> Self {
        clock::skip_to(clock::now());
        let mut random = Random::seed_from_u64(seed);
        let builder = settings(seed, &mut random);
        let block_size = builder.settings.block_size as u64;
        let count = *[1, 1, 2, 3].choose(&mut random).unwrap();
        let devices: Vec<_> = (0..count).map(|_| disk(block_size, &mut random)).collect();
        let pool = Pool::start(builder.settings, None, 0, false).unwrap();
        let attach = |(number, device): (usize, &Arc<TestDisk>)| {
            let mode = *WriteMode::ALL.choose(&mut random).unwrap();
            let options = match (number, random.random()) {
                (0, _) => builder.disk.clone(),
                (_, true) => DiskOptions::new().write_mode(mode).ceiling(3 * block_size),
                (1, _) if pool.capacity() >= 3 * block_size => {
                    DiskOptions::new().reserved(2 * block_size)
                }
                _ => DiskOptions::new(),
            };
            let cache = pool.attach_with(Arc::clone(device), options).unwrap();
            let mut checked = Checked::new(&cache, Arc::clone(device));
            checked.others.extend(devices.iter().filter(|it| !Arc::ptr_eq(it, device)).cloned());
            Disk {
                checked: checked.into(),
                position: 0,
                failure_rate: 0.0,
                hangs_until: clock::now(),
            }
        };
        let disks = devices.iter().enumerate().map(attach).collect();
        let mut writer = Steps::new(Arc::clone(&pool.0.state.arrivals));
        writer.wake();

        let mut weight = |choices: &[u32]| *choices.choose(&mut random).unwrap();
        let weights = [
            (Step::Poll, weight(&[100, 400])),
            (Step::WriteBack, weight(&[10, 100, 400])),
            (Step::Transfer, weight(&[20, 100, 800])),
            (Step::Start, weight(&[30, 200])),
            (Step::Abandon, weight(&[0, 2, 10])),
            (Step::ChangeHealth, weight(&[0, 1, 4])),
        ];
        Self {
            tasks: Vec::new(),
            writer,
            disks,
            resizes: random.random_ratio(1, 3),
            weights,
            most_tasks: random.random_range(1..=6),
            outcomes: Vec::new(),
            random,
        }
    }

    fn start_random(&mut self) {
        let (at, random) = (self.random.random_range(0..self.disks.len()), &mut self.random);
        let Disk { checked, position, .. } = &mut self.disks[at];
        let cache = checked.cache.blocking();
        let request = match Request::random(random, cache, position) {
            _ if random.random_ratio(1, 500) => Request::Close,
            _ if self.resizes && random.random_ratio(1, 12) => {
                let unit = *[CELL, cache.block_size() as u64].choose(random).unwrap();
                let size = random.random_range(1..=checked.disk.largest_size());
                Request::SetSize((size / unit * unit).max(CELL))
            }
            // The pool makes one such change at a time, and would block this thread meanwhile.
            Request::Reconfigure(Reconfigure::Resize(_) | Reconfigure::Policy(_)) if at > 0 => {
                Request::Flush(0..0)
            }
            request => request,
        };
        self.start(at, request);
    }

    fn start(&mut self, disk: usize, request: Request) {
        let (checked, its_request) = (Rc::clone(&self.disks[disk].checked), request.clone());
        let future = Box::pin(async move { checked.perform(its_request).await });
        self.tasks.push(Task { disk, request, future, is_woken: Arc::new(Flag(true.into())) });
    }

    fn pick_task(&mut self, is_fit: impl Fn(&Task) -> bool) -> Option<usize> {
        let fit: Vec<_> = (0..self.tasks.len()).filter(|&at| is_fit(&self.tasks[at])).collect();
        fit.choose(&mut self.random).copied()
    }

    fn is_possible(&self, step: Step, is_busy: bool) -> bool {
        match step {
            Step::Poll => self.tasks.iter().any(|task| task.is_woken.0.load(Relaxed)),
            Step::WriteBack => self.writer.is_due(),
            Step::Transfer => self.disks.iter().any(Disk::can_transfer),
            Step::Start => is_busy && self.tasks.len() < self.most_tasks,
            Step::Abandon | Step::ChangeHealth => is_busy,
        }
    }

    /// Takes one step, and tells whether there was any to take. Only a run that `is_busy` makes new
    /// requests and new trouble.
    fn step(&mut self, is_busy: bool) -> bool {
        let possible = self
            .weights
            .map(|(step, weight)| (step, weight * u32::from(self.is_possible(step, is_busy))));
        let is_idle = possible[..=Step::Start as usize].iter().all(|&(_, weight)| weight == 0);
        if is_idle {
            let recovery =
                self.disks.iter().map(|it| it.hangs_until).filter(|&time| time > clock::now());
            let next = self.writer.alarm().into_iter().chain(recovery).min();
            let waiting = || self.tasks.iter().map(|it| (it.disk, &it.request)).collect::<Vec<_>>();
            assert!(next.is_some() || self.tasks.is_empty(), "nothing will wake {:?}", waiting());
            return next.inspect(|&time| clock::skip_to(time)).is_some();
        }

        clock::sleep(Duration::from_micros(self.random.random_range(0..300)));
        match possible.choose_weighted(&mut self.random, |&(_, weight)| weight).unwrap().0 {
            Step::Poll => self.poll(),
            Step::WriteBack => self.writer.wake(),
            Step::Transfer => {
                let ready: Vec<_> = self.disks.iter().filter(|it| it.can_transfer()).collect();
                let Disk { checked, failure_rate, .. } = ready.choose(&mut self.random).unwrap();
                let (disk, random) = (&checked.disk, &mut self.random);
                let (place, sectors) =
                    (random.random_range(0..disk.held()), [1, 3, 200].choose(random).unwrap());
                disk.advance(place, *sectors, random.random_bool(*failure_rate));
            }
            Step::Start => self.start_random(),
            Step::Abandon => {
                if let Some(at) =
                    self.pick_task(|task| !matches!(task.request, Request::Reconfigure(_)))
                {
                    self.tasks.remove(at);
                }
            }
            Step::ChangeHealth => self.change_health(),
        }
        true
    }

    fn poll(&mut self) {
        let at = self.pick_task(|task| task.is_woken.0.load(Relaxed)).unwrap();
        let task = &mut self.tasks[at];
        task.is_woken.0.store(false, Relaxed);
        let waker = Waker::from(Arc::clone(&task.is_woken));
        if let Poll::Ready(outcome) = task.future.as_mut().poll(&mut Context::from_waker(&waker)) {
            self.outcomes.push((self.tasks.remove(at).request, outcome.err()));
        }
    }

    fn change_health(&mut self) {
        let ailing = self.disks.choose_mut(&mut self.random).unwrap();
        let (disk, random) = (&ailing.checked.disk, &mut self.random);
        let op = *[Op::Read, Op::Write, Op::Write, Op::Zero].choose(random).unwrap();
        match random.random_range(0..12) {
            0 | 1 => disk.fail(op),
            2 | 3 => disk.fail_block(op, random.random_range(0..4)),
            4 => disk.fail(Op::Sync),
            5 => disk.fill_up(),
            6 => ailing.failure_rate = *[0.02, 0.3].choose(random).unwrap(),
            7 => {
                ailing.hangs_until =
                    clock::now() + Duration::from_millis(*[20, 1500].choose(random).unwrap())
            }
            _ => ailing.heal(),
        }
    }

    /// Runs until a random number of requests have ended, so that others are under way.
    fn work(&mut self) {
        let requests = self.random.random_range(5..120);
        self.until(true, |run| run.outcomes.len() >= requests);
        for _ in 0..self.random.random_range(0..10) {
            self.step(true);
        }
    }

    fn until(&mut self, is_busy: bool, is_done: impl Fn(&Self) -> bool) {
        let steps = (0..MOST_STEPS).take_while(|_| !is_done(self) && self.step(is_busy)).count();
        let waiting: Vec<_> = self.tasks.iter().map(|task| &task.request).collect();
        assert!(steps < MOST_STEPS, "it never comes to rest, with {waiting:?} under way");
    }

    fn finish(&mut self, disk: usize, request: Request) -> Option<Error> {
        self.start(disk, request);
        self.until(false, |run| run.tasks.is_empty());
        self.outcomes.pop().unwrap().1
    }

    fn cut_power(&mut self) {
        self.disks.iter().for_each(|disk| disk.checked.check_disk());
        self.tasks.clear();
        for Disk { checked, .. } in &self.disks {
            let share = *[0.0, 0.1, 0.5, 0.9, 1.0].choose(&mut self.random).unwrap();
            checked.disk.cut_power(|| self.random.random_bool(share));
            checked.check_disk();
        }
        self.disks[0].cache().engine().table.check();
    }
}

impl Drop for Run {
    /// A cache flushes as it goes, which must not wait for a disk that nobody steps, nor for a table
    /// that a panic has left in any state.
    fn drop(&mut self) {
        if std::thread::panicking() {
            std::mem::forget((std::mem::take(&mut self.disks), std::mem::take(&mut self.tasks)));
        } else {
            self.tasks.clear();
            self.disks.iter().for_each(|disk| disk.checked.disk.cut_power(|| false));
        }
    }
}

#[test]
fn a_power_cut_at_any_moment_keeps_what_was_promised() {
    for_each_seed(5000, |seed| {
        let mut run = Run::new(seed);
        run.work();
        run.cut_power();
    });
}

#[test]
fn no_request_hangs_on_a_failing_disk_and_nothing_is_lost_once_it_heals() {
    for_each_seed(2000, |seed| {
        let mut run = Run::new(seed);
        run.work();
        run.until(false, |run| run.tasks.is_empty());

        run.disks.iter_mut().for_each(Disk::heal);
        run.until(false, |_| false);
        let dirty = run.disks[0].cache().pool().stats().dirty_blocks;
        assert_eq!(dirty, 0, "the writer fell asleep too early");
        for disk in 0..run.disks.len() {
            let read = run.finish(disk, Request::Read(0..run.disks[disk].cache().size()));
            assert!(matches!(read, None | Some(Error::Closed)), "{read:?}");
            let close = run.finish(disk, Request::Close);
            assert!(matches!(close, None | Some(Error::Sync(_))), "{close:?}");
        }
        run.cut_power();
    });
}

#[test]
fn a_seed_repeats_its_run_exactly() {
    for_each_seed(100, |seed| {
        let [first, second] = [seed; 2].map(|seed| {
            let mut run = Run::new(seed);
            run.work();
            run.cut_power();
            let image = run.disks[0].checked.disk.durable().clone();
            (
                format!("{:?}", run.outcomes),
                run.disks[0].cache().stats().hits,
                image,
                run.random.random::<u64>(),
            )
        });
        assert!(first == second);
    });
}
