//! The tree over two disks that lose power at any request, during a recovery too. A cut drops,
//! reorders and tears whatever was not synced, changes of size included.

use std::collections::BTreeMap;
use std::io::{self, IoSlice, IoSliceMut, Read};
use std::sync::Arc;
use std::time::Duration;

use bufcache::blockdev::{BlockDevice, Submission};
use bufcache::{DiskOptions, Hooks, Pool};
use parking_lot::Mutex;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;

use crate::log::Log;
use crate::page::PageHooks;
use crate::tree::Tree;

const PAGE: usize = 512;
/// What a cut keeps or loses as a whole.
const SECTOR: usize = 128;
/// Cuts after which the tree starts afresh, so that it stays quick to check.
const LIVES: u64 = 40;

#[derive(Clone)]
enum Change {
    Size(usize),
    Sector(usize, Vec<u8>),
}

impl Change {
    fn apply(&self, file: &mut Vec<u8>) {
        match self {
            Self::Size(size) => file.resize(*size, 0),
            Self::Sector(offset, bytes) => {
                let within = file.iter_mut().skip(*offset);
                within.zip(bytes).for_each(|(old, new)| *old = *new);
            }
        }
    }
}

struct File {
    bytes: Vec<u8>,
    durable: Vec<u8>,
    unsynced: Vec<Change>,
}

struct Machine {
    files: [File; 2],
    random: Random,
    requests_left: u32,
    /// The files as the cut left them. The machine runs on, to no effect.
    remains: Option<[Vec<u8>; 2]>,
}

impl Machine {
    fn count_request(&mut self) {
        self.requests_left = self.requests_left.saturating_sub(1);
        if self.requests_left == 0 && self.remains.is_none() {
            self.remains = Some(self.files.each_ref().map(|file| {
                let (mut bytes, share) = (file.durable.clone(), self.random.random_range(0..=4));
                let kept = file.unsynced.iter().filter(|_| self.random.random_ratio(share, 4));
                kept.for_each(|change| change.apply(&mut bytes));
                bytes
            }));
        }
    }
}

struct Disk(Arc<Mutex<Machine>>, usize);

impl Disk {
    fn change(&self, changes: impl IntoIterator<Item = Change>) -> io::Result<()> {
        let machine = &mut *self.0.lock();
        for change in changes {
            change.apply(&mut machine.files[self.1].bytes);
            machine.files[self.1].unsynced.push(change);
        }
        machine.count_request();
        Ok(())
    }
}

impl BlockDevice for Disk {
    fn size(&self) -> u64 {
        self.0.lock().files[self.1].bytes.len() as u64
    }

    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()> {
        (&self.0.lock().files[self.1].bytes[offset as usize..]).read_vectored(buffers).map(drop)
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<()> {
        let sectors = buffers.iter().flat_map(|buffer| buffer.chunks(SECTOR));
        let offsets = (offset as usize..).step_by(SECTOR);
        self.change(offsets.zip(sectors).map(|(at, bytes)| Change::Sector(at, bytes.to_vec())))
    }

    fn set_size(&self, size: u64) -> io::Result<()> {
        self.change([Change::Size(size as usize)])
    }

    fn discard(&self, offset: u64, length: u64) -> io::Result<()> {
        self.change([Change::Sector(offset as usize, vec![0; length as usize])])
    }

    fn flush(&self) -> io::Result<()> {
        let machine = &mut *self.0.lock();
        machine.count_request();
        let File { durable, unsynced, .. } = &mut machine.files[self.1];
        unsynced.drain(..).for_each(|change| change.apply(durable));
        Ok(())
    }

    fn submission(&self) -> Submission {
        Submission::Prompt
    }
}

/// The checksums, without the write-ahead rule.
struct Careless(PageHooks);

impl Hooks for Careless {
    fn seal(&self, number: u64, page: &mut [u8]) {
        self.0.seal(number, page);
    }

    fn verify(&self, number: u64, page: &[u8]) -> io::Result<()> {
        self.0.verify(number, page)
    }
}

/// Recovers from `files`, checks every `committed` key, and works on until the power is cut.
fn live(
    pool: &Pool,
    (seed, has_rule): (u64, bool),
    files: [Vec<u8>; 2],
    committed: &mut BTreeMap<u64, u64>,
) -> io::Result<[Vec<u8>; 2]> {
    let mut random = Random::seed_from_u64(seed);
    let machine = Arc::new(Mutex::new(Machine {
        files: files.map(|bytes| File { durable: bytes.clone(), bytes, unsynced: Vec::new() }),
        random: Random::seed_from_u64(!seed),
        requests_left: random.random_range(1..100),
        remains: None,
    }));
    let log = Arc::new(Log::new(pool.attach(Disk(Arc::clone(&machine), 0))?));
    let (options, hooks) = (DiskOptions::new(), PageHooks(Arc::clone(&log)));
    let options = if has_rule { options.hooks(hooks) } else { options.hooks(Careless(hooks)) };
    let mut tree = Tree::recover(pool.attach_with(Disk(Arc::clone(&machine), 1), options)?, log)?;
    for (&key, &value) in &*committed {
        if tree.get(key)? != Some(value) {
            return Err(io::Error::other(format!("key {key} is lost")));
        }
    }

    loop {
        let batch: Vec<_> = (0..random.random_range(1..16)).map(|_| random.random()).collect();
        batch.iter().try_for_each(|&(key, value)| tree.insert(key, value))?;
        tree.commit()?;
        if let Some(remains) = machine.lock().remains.clone() {
            return Ok(remains);
        }
        committed.extend(batch);
        if random.random_ratio(1, 2) {
            tree.checkpoint()?;
        }
    }
}

/// Returns the most keys that a tree had.
fn cut_power(cuts: u64, has_rule: bool) -> Result<usize, String> {
    let pool = Pool::builder().block_size(PAGE).capacity(96 * PAGE as u64).readahead(0);
    let pool =
        pool.dirty_watermarks(5, 15, 90).dirty_age(Duration::from_millis(1)).build().unwrap();
    let mut most_keys = 0;
    for first in (0..cuts).step_by(LIVES as usize) {
        let (mut files, mut committed) = (Default::default(), BTreeMap::new());
        // The last life only checks the cut before it.
        for seed in first..=first + LIVES {
            files = live(&pool, (seed, has_rule), files, &mut committed)
                .map_err(|error| format!("after cut {seed}: {error}"))?;
        }
        most_keys = most_keys.max(committed.len());
    }
    Ok(most_keys)
}

/// `BUFCACHE_SEEDS` gives another number, for a long run.
fn cuts() -> u64 {
    std::env::var("BUFCACHE_SEEDS").map_or(2000, |cuts| cuts.parse().unwrap())
}

#[test]
fn every_committed_key_survives_every_power_cut() {
    let most_keys = cut_power(cuts(), true).unwrap();
    assert!(most_keys > 200, "a tree of {most_keys} keys has too few pages to show much");
}

#[test]
fn without_the_write_ahead_hook_it_does_not() {
    let failure = cut_power(cuts(), false).unwrap_err();
    assert!(failure.contains("is lost") || failure.contains("does not verify"), "{failure}");
}
