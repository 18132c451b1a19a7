//! Simulated disks with volatile caches, on one power supply.
//!
//! Requests wait in one queue, and complete in any order. A power cut keeps any part of the writes
//! that were not flushed, in any order, and tears them in units of half a block.

use std::io::{self, IoSlice, IoSliceMut};
use std::sync::Arc;

use bufcache_blockdev::{BlockDevice, Identity, Request, Submission, Zeroing};
use parking_lot::{Mutex, MutexGuard};
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

pub(super) const BLOCK: usize = 512;
pub(super) const SECTOR: usize = BLOCK / 2;

/// The most blocks of an origin. What lies past its end counts as zeros.
pub(super) const ORIGIN_BLOCKS: usize = 256;

/// The origins come after it.
pub(super) const SSD: usize = 0;

#[derive(Default)]
pub(super) struct Medium {
    /// What reads see.
    pub(super) current: Vec<u8>,
    /// It keeps its length until a flush, or a power cut that comes after the new one has arrived.
    durable: Vec<u8>,
    /// The writes since, each with its number.
    volatile: Vec<(u64, usize, Vec<u8>)>,
    writes: u64,
    /// Whether it has an id, a stamp and a mark, as a file does.
    pub(super) is_file: bool,
    stamp: u64,
    durable_stamp: u64,
    mark: Option<String>,
    /// The share of its requests that fail. A write that fails may still leave a part.
    pub(super) failure_rate: f64,
}

struct Queued {
    disk: usize,
    request: Request,
    /// The disk's count of writes when this was submitted: what a flush covers.
    writes: u64,
}

pub(super) struct Machine {
    pub(super) random: Xoshiro256PlusPlus,
    pub(super) media: Vec<Medium>,
    queue: Vec<Queued>,
    /// The operations until it stops.
    pub(super) fuse: u64,
    /// Once it has stopped, everything fails and changes nothing.
    pub(super) is_stopped: bool,
}

#[derive(Clone)]
pub(super) struct World(Arc<Mutex<Machine>>);

impl Machine {
    fn operate(&mut self, disk: usize) -> io::Result<()> {
        self.is_stopped |= self.fuse == 0;
        self.fuse = self.fuse.saturating_sub(1);
        match self.is_stopped || self.random.random_bool(self.media[disk].failure_rate) {
            true => Err(io::Error::other("a simulated failure")),
            false => Ok(()),
        }
    }

    fn write(&mut self, disk: usize, offset: u64, mut bytes: Vec<u8>) -> io::Result<()> {
        let was_stopped = self.is_stopped;
        let outcome = self.operate(disk);
        if outcome.is_err() {
            let sectors = if was_stopped { 0 } else { bytes.len() / SECTOR };
            bytes.truncate(self.random.random_range(0..=sectors) * SECTOR);
        }
        self.media[disk].store(offset as usize, bytes);
        outcome
    }

    fn flush(&mut self, disk: usize, covered: u64) -> io::Result<()> {
        self.operate(disk)?;
        let Medium { volatile, durable, current, .. } = &mut self.media[disk];
        durable.resize(current.len(), 0);
        for (_, offset, bytes) in volatile.extract_if(.., |(number, ..)| *number <= covered) {
            durable[offset..][..bytes.len()].copy_from_slice(&bytes);
        }
        Ok(())
    }

    fn lose_power(&mut self) {
        for medium in &mut self.media {
            let survival = [0.0, 0.3, 0.7, 0.95][self.random.random_range(0..4)];
            if self.random.random() {
                medium.durable.resize(medium.current.len(), 0);
            }
            let length = medium.durable.len();
            medium.volatile.retain(|(_, offset, _)| *offset < length);
            medium.volatile.shuffle(&mut self.random);
            for (_, offset, bytes) in medium.volatile.drain(..) {
                let (is_torn, survives) =
                    (self.random.random_bool(0.3), self.random.random_bool(survival));
                let places = medium.durable[offset..].chunks_mut(SECTOR);
                for (place, sector) in places.zip(bytes.chunks(SECTOR)) {
                    if if is_torn { self.random.random_bool(0.7) } else { survives } {
                        place.copy_from_slice(sector);
                    }
                }
            }
            medium.current.clone_from(&medium.durable);
            if self.random.random() {
                medium.stamp = medium.durable_stamp;
            }
        }
    }
}

impl Medium {
    pub(super) fn resize(&mut self, size: usize) {
        self.current.resize(size, 0);
        self.volatile.retain_mut(|(_, offset, bytes)| {
            bytes.truncate(size.saturating_sub(*offset));
            !bytes.is_empty()
        });
        self.writes += 1;
        self.stamp = self.writes;
    }

    fn store(&mut self, offset: usize, bytes: Vec<u8>) {
        if !bytes.is_empty() {
            self.current[offset..][..bytes.len()].copy_from_slice(&bytes);
            self.writes += 1;
            self.stamp = self.writes;
            self.volatile.push((self.writes, offset, bytes));
        }
    }
}

fn concatenate(buffers: &[IoSlice<'_>]) -> Vec<u8> {
    buffers.iter().map(|buffer| &**buffer).collect::<Vec<_>>().concat()
}

impl World {
    pub(super) fn new(seed: u64, sizes: Vec<usize>) -> Self {
        let medium =
            |size| Medium { current: vec![0; size], durable: vec![0; size], ..Medium::default() };
        Self(Arc::new(Mutex::new(Machine {
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
            media: sizes.into_iter().map(medium).collect(),
            queue: Vec::new(),
            fuse: u64::MAX,
            is_stopped: false,
        })))
    }

    pub(super) fn machine(&self) -> MutexGuard<'_, Machine> {
        self.0.lock()
    }

    pub(super) fn disk(&self, disk: usize) -> Arc<dyn BlockDevice> {
        Arc::new(SimulatedDisk { world: self.clone(), disk })
    }

    /// Completes one request, if any is waiting.
    pub(super) fn step(&self) -> bool {
        let Queued { disk, request, writes } = {
            let Machine { queue, random, .. } = &mut *self.machine();
            if queue.is_empty() {
                return false;
            }
            queue.swap_remove(random.random_range(0..queue.len()))
        };
        match request {
            Request::Flush { done } => {
                let outcome = self.machine().flush(disk, writes);
                done.complete(outcome);
            }
            request => request.run_on(&*self.disk(disk)),
        }
        true
    }

    /// Ends the process. Any of the writes that it has in flight may still arrive.
    pub(super) fn stop(&self) {
        let Machine { queue, media, random, is_stopped, .. } = &mut *self.machine();
        *is_stopped = true;
        for Queued { disk, request, .. } in queue.iter().filter(|_| random.random()) {
            if let Request::Write { offset, source } = request {
                media[*disk].store(*offset as usize, concatenate(&source.slices()));
            }
        }
    }

    /// Starts again after a [`stop`](Self::stop), with or without a power cut.
    pub(super) fn restart(&self, loses_power: bool) {
        while self.step() {}
        let mut machine = self.machine();
        if loses_power {
            machine.lose_power();
        }
        machine.media.iter_mut().for_each(|medium| medium.failure_rate = 0.0);
        (machine.fuse, machine.is_stopped) = (u64::MAX, false);
    }
}

struct SimulatedDisk {
    world: World,
    disk: usize,
}

impl BlockDevice for SimulatedDisk {
    fn size(&self) -> u64 {
        self.world.machine().media[self.disk].current.len() as u64
    }

    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()> {
        let mut machine = self.world.machine();
        machine.operate(self.disk)?;
        let mut bytes = machine.media[self.disk].current.get(offset as usize..).unwrap_or(&[]);
        buffers.iter_mut().try_for_each(|buffer| io::Read::read_exact(&mut bytes, buffer))
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<()> {
        self.world.machine().write(self.disk, offset, concatenate(buffers))
    }

    fn flush(&self) -> io::Result<()> {
        self.world.machine().flush(self.disk, u64::MAX)
    }

    fn keeps_unflushed_data(&self) -> bool {
        true
    }

    fn set_size(&self, size: u64) -> io::Result<()> {
        let mut machine = self.world.machine();
        machine.operate(self.disk).map(|()| machine.media[self.disk].resize(size as usize))
    }

    fn discard(&self, offset: u64, length: u64) -> io::Result<()> {
        self.write_zeroes(offset, length, Zeroing::default())
    }

    fn identity(&self) -> io::Result<Identity> {
        let mut machine = self.world.machine();
        if machine.is_stopped {
            return Err(io::Error::other("a simulated failure"));
        }
        let medium = &mut machine.media[self.disk];
        medium.durable_stamp = medium.stamp;
        let of_a_file =
            Identity::default().id(format!("file {}", self.disk)).stamp(medium.stamp.to_string());
        Ok(if medium.is_file { of_a_file } else { Identity::default() })
    }

    fn mark(&self) -> io::Result<Option<String>> {
        Ok(self.world.machine().media[self.disk].mark.clone())
    }

    fn set_mark(&self, mark: Option<&str>) -> io::Result<()> {
        let mut machine = self.world.machine();
        if !machine.media[self.disk].is_file {
            return Err(io::ErrorKind::Unsupported.into());
        }
        machine.operate(self.disk)?;
        let medium = &mut machine.media[self.disk];
        medium.writes += 1;
        (medium.stamp, medium.durable_stamp) = (medium.writes, medium.writes);
        medium.mark = mark.map(str::to_owned);
        Ok(())
    }

    fn submission(&self) -> Submission {
        Submission::Prompt
    }

    fn submit(&self, requests: &mut dyn Iterator<Item = Request>) {
        for request in requests {
            let mut machine = self.world.machine();
            if machine.is_stopped {
                drop(machine);
                request.complete(Err(io::Error::other("a simulated failure")));
                continue;
            }
            let writes = machine.media[self.disk].writes;
            machine.queue.push(Queued { disk: self.disk, request, writes });
        }
    }

    fn reap(&self) -> bool {
        self.world.step()
    }
}
