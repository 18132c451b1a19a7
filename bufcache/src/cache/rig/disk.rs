//! A disk with a volatile write cache, whose requests a test can see, hold, do by parts and fail.
//!
//! It is as unkind as the contract of [`BlockDevice`] allows. A sync covers only what had finished
//! when it began. A sync that fails gives up on what was unsynced, as Linux does, and the next one
//! succeeds. A request that fails has moved some of its sectors.

use std::io::{self, IoSlice, IoSliceMut};
use std::ops::Range;
use std::sync::Arc;

use bufcache_blockdev::{BlockDevice, Class, Extent, Limits, Request, Submission, Zeroing};
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};

/// The unit of [`TestDisk::log`] and its like.
pub const BLOCK: u64 = 4096;

/// What a power cut keeps or loses as a whole.
const SECTOR: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    Read,
    Write,
    Sync,
    Zero,
}

impl Op {
    pub const ALL: [Self; 4] = [Self::Read, Self::Write, Self::Sync, Self::Zero];
}

/// One sector's new bytes, which a power cut may lose.
struct Unsynced {
    offset: usize,
    bytes: Vec<u8>,
    /// When its request began and ended, by the disk's count of events.
    during: Range<u64>,
}

/// A request that is held.
struct Job {
    request: Request,
    op: Op,
    bytes: Range<u64>,
    began: u64,
    /// The first byte that is yet to move.
    next: u64,
    outcome: Option<io::Result<()>>,
}

#[derive(Default)]
struct State {
    /// The bytes beyond this are zeros, which the disk can grow into again.
    size: u64,
    bytes: Vec<u8>,
    durable: Vec<u8>,
    /// The oldest first.
    unsynced: Vec<Unsynced>,
    events: u64,
    log: Vec<(Op, Range<u64>)>,
    failing: Vec<(Op, Range<u64>)>,
    is_full: bool,
    /// Requests that wait for `reap`, if the disk gathers them.
    gathered: Option<Vec<Request>>,
    has_failed: bool,
    holding: Vec<Op>,
    held: Vec<Job>,
    keeps_unflushed_data: bool,
    limits: Limits,
    /// The class of each request that was submitted.
    classes: Vec<Class>,
}

fn overlap(one: &Range<u64>, other: &Range<u64>) -> bool {
    one.start < other.end && other.start < one.end
}

impl State {
    fn event(&mut self) -> u64 {
        self.events += 1;
        self.events
    }

    fn is_hole(&self, offset: u64) -> bool {
        self.bytes[offset as usize / SECTOR * SECTOR..].iter().take(SECTOR).all(|&byte| byte == 0)
    }

    /// Fails if the disk is set to, or if `must_fail`.
    fn admit(&mut self, op: Op, bytes: &Range<u64>, must_fail: bool) -> io::Result<()> {
        let is_bad =
            |(bad_op, bad): &(Op, _)| *bad_op == op && (op == Op::Sync || overlap(bad, bytes));
        let needs_room =
            || op == Op::Write && bytes.clone().step_by(SECTOR).any(|at| self.is_hole(at));
        if !(must_fail || self.failing.iter().any(is_bad) || self.is_full && needs_room()) {
            return Ok(());
        }
        self.has_failed = true;
        if op == Op::Sync && !self.keeps_unflushed_data {
            self.unsynced.clear();
        }
        Err(io::ErrorKind::StorageFull.into())
    }

    fn store(&mut self, data: &[u8], offset: u64, during: Range<u64>) {
        self.bytes[offset as usize..][..data.len()].copy_from_slice(data);
        for (bytes, offset) in data.chunks(SECTOR).zip((offset as usize..).step_by(SECTOR)) {
            self.unsynced.push(Unsynced { offset, bytes: bytes.to_vec(), during: during.clone() });
        }
    }

    /// Makes `bytes` durable, as FUA does.
    fn force(&mut self, bytes: &Range<u64>) {
        self.persist(|sector| bytes.contains(&(sector.offset as u64)));
    }

    fn persist(&mut self, mut is_kept: impl FnMut(&Unsynced) -> bool) {
        for sector in self.unsynced.extract_if(.., |sector| is_kept(sector)) {
            self.durable[sector.offset..][..sector.bytes.len()].copy_from_slice(&sector.bytes);
        }
    }
}

fn gather(buffers: &[IoSlice<'_>]) -> Vec<u8> {
    buffers.iter().map(|buffer| &**buffer).collect::<Vec<_>>().concat()
}

fn describe(request: &mut Request) -> (Op, Range<u64>) {
    let (op, offset, length): (_, _, usize) = match request {
        Request::Read { offset, target } => {
            (Op::Read, *offset, target.slices().iter().map(|slice| slice.len()).sum())
        }
        Request::Write { offset, source } => {
            (Op::Write, *offset, source.slices().iter().map(|slice| slice.len()).sum())
        }
        Request::Discard { offset, length, .. } | Request::WriteZeroes { offset, length, .. } => {
            (Op::Zero, *offset, *length as usize)
        }
        _ => (Op::Sync, 0, 0),
    };
    (op, offset..offset + length as u64)
}

pub struct TestDisk(Mutex<State>);

impl TestDisk {
    pub fn new(size: u64) -> Arc<Self> {
        Self::holding(Self::original(0..size))
    }

    pub fn holding(bytes: Vec<u8>) -> Arc<Self> {
        let size = bytes.len() as u64;
        Arc::new(Self(Mutex::new(State {
            size,
            durable: bytes.clone(),
            bytes,
            ..State::default()
        })))
    }

    /// What a new disk holds: never zero, and different in neighbouring blocks.
    pub fn original(bytes: Range<u64>) -> Vec<u8> {
        bytes.map(|offset| (offset % 251) as u8 + 1).collect()
    }

    pub fn original_blocks(first: u64, count: u64) -> Vec<u8> {
        Self::original(first * BLOCK..(first + count) * BLOCK)
    }

    /// What would be left if the process were killed.
    pub fn written(&self) -> MappedMutexGuard<'_, Vec<u8>> {
        MutexGuard::map(self.0.lock(), |state| &mut state.bytes)
    }

    /// What would be left after a power cut that kept nothing unsynced.
    pub fn durable(&self) -> MappedMutexGuard<'_, Vec<u8>> {
        MutexGuard::map(self.0.lock(), |state| &mut state.durable)
    }

    pub fn blocks(&self, first: u64, count: u64) -> Vec<u8> {
        self.written()[(first * BLOCK) as usize..][..(count * BLOCK) as usize].to_vec()
    }

    /// The first block and the number of blocks of each `op` so far.
    pub fn log(&self, op: Op) -> Vec<(u64, u64)> {
        let blocks = |bytes: &Range<u64>| (bytes.start / BLOCK, (bytes.end - bytes.start) / BLOCK);
        self.0
            .lock()
            .log
            .iter()
            .filter(|entry| entry.0 == op)
            .map(|entry| blocks(&entry.1))
            .collect()
    }

    pub fn fail(&self, op: Op) {
        self.0.lock().failing.push((op, 0..u64::MAX));
    }

    pub fn fail_block(&self, op: Op, block: u64) {
        self.0.lock().failing.push((op, block * BLOCK..(block + 1) * BLOCK));
    }

    pub fn largest_size(&self) -> u64 {
        self.0.lock().bytes.len() as u64
    }

    pub fn set_limits(&self, limits: Limits) {
        self.0.lock().limits = limits;
    }

    pub fn classes(&self) -> Vec<Class> {
        self.0.lock().classes.clone()
    }

    pub fn keep_unflushed_data(&self) {
        self.0.lock().keeps_unflushed_data = true;
    }

    /// Fails writes to holes from now on. Overwriting needs no room.
    pub fn fill_up(&self) {
        self.0.lock().is_full = true;
    }

    pub fn heal(&self) {
        let mut state = self.0.lock();
        state.failing.clear();
        state.is_full = false;
    }

    pub fn has_failed(&self) -> bool {
        self.0.lock().has_failed
    }

    /// Keeps each unsynced version of a sector if `is_kept` says so, and fails all requests.
    pub fn cut_power(&self, mut is_kept: impl FnMut() -> bool) {
        self.0.lock().persist(|_| is_kept());
        Op::ALL.into_iter().for_each(|op| self.fail(op));
        self.release();
    }

    /// Keeps submitted requests of this kind waiting. Blocking calls still get through.
    pub fn hold(&self, op: Op) {
        self.0.lock().holding.push(op);
    }

    pub fn gather(&self) {
        self.0.lock().gathered = Some(Vec::new());
    }

    pub fn held(&self) -> usize {
        self.0.lock().held.len()
    }

    /// Does the requests that are waiting, and goes on holding later ones.
    pub fn step(&self) {
        let held = std::mem::take(&mut self.0.lock().held);
        held.into_iter().for_each(|job| self.run(job.request));
    }

    /// Does all of a request at once.
    pub fn run(&self, mut request: Request) {
        let (_, bytes) = describe(&mut request);
        match request {
            Request::Write { offset, source } if source.is_fua() => {
                let written = self.write_at(&source.slices(), offset);
                source.complete(written.map(|()| self.0.lock().force(&bytes)));
            }
            other => other.run_on(self),
        }
    }

    pub fn release(&self) {
        self.0.lock().holding.clear();
        self.step();
    }

    /// Takes the held request at `place` a step further: it moves up to `sectors` more, or fails if
    /// it `must_fail`, or else reports the outcome that it has reached.
    pub fn advance(&self, place: usize, sectors: usize, must_fail: bool) {
        let mut job = self.0.lock().held.remove(place);
        if let Some(outcome) = job.outcome {
            let mut state = self.0.lock();
            let now = state.event();
            let own = state.unsynced.iter_mut().filter(|sector| sector.during.start == job.began);
            own.for_each(|sector| sector.during.end = now);
            drop(state);
            return job.request.complete(outcome);
        }
        let part = job.next..job.bytes.end.min(job.next + (sectors * SECTOR) as u64);
        let moved = self.transfer(&mut job, &part, must_fail);
        job.next = part.end;
        job.outcome = Some(moved).filter(|moved| moved.is_err() || part.end == job.bytes.end);
        self.0.lock().held.insert(place, job);
    }

    fn transfer(&self, job: &mut Job, part: &Range<u64>, must_fail: bool) -> io::Result<()> {
        if matches!(job.request, Request::WriteZeroes { how, .. } if how.only_if_fast) {
            return Err(io::ErrorKind::Unsupported.into());
        }
        let mut state = self.0.lock();
        state.admit(job.op, part, must_fail)?;
        let (skipped, length) =
            ((part.start - job.bytes.start) as usize, (part.end - part.start) as usize);
        let during = job.began..u64::MAX;
        match &mut job.request {
            Request::Read { target, .. } => {
                let mut slices = target.slices();
                let sectors = slices.iter_mut().flat_map(|slice| slice.chunks_mut(SECTOR));
                let stored = state.bytes[part.start as usize..][..length].chunks(SECTOR);
                sectors
                    .skip(skipped / SECTOR)
                    .zip(stored)
                    .for_each(|(to, from)| to.copy_from_slice(from));
            }
            Request::Write { source, .. } => {
                state.store(&gather(&source.slices())[skipped..][..length], part.start, during);
                if source.is_fua() {
                    state.force(part);
                }
            }
            Request::Flush { .. } => state.persist(|sector| sector.during.end < job.began),
            _ => state.store(&vec![0; length], part.start, during),
        }
        Ok(())
    }

    fn begin(&self, op: Op, offset: u64, length: usize) -> io::Result<MutexGuard<'_, State>> {
        let mut state = self.0.lock();
        let bytes = offset..offset + length as u64;
        state.log.push((op, bytes.clone()));
        state.admit(op, &bytes, false)?;
        Ok(state)
    }
}

impl BlockDevice for TestDisk {
    fn size(&self) -> u64 {
        self.0.lock().size
    }

    fn set_size(&self, size: u64) -> io::Result<()> {
        let mut state = self.0.lock();
        let (kept, end) = (size.min(state.size), state.bytes.len() as u64);
        let is_aligned = (size | state.size).is_multiple_of(SECTOR as u64);
        let quiet = if is_aligned { kept } else { kept.saturating_sub(64 << 10) }..u64::MAX;
        assert!(!state.held.iter().any(|job| overlap(&job.bytes, &quiet)), "I/O near the end");
        state.admit(Op::Zero, &(kept..end), size > end)?;
        let sector = kept.next_multiple_of(SECTOR as u64).min(end);
        let now = state.event();
        for part in [kept..sector, sector..end] {
            state.store(&vec![0; (part.end - part.start) as usize], part.start, now..now);
        }
        state.size = size;
        Ok(())
    }

    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()> {
        let length = buffers.iter().map(|buffer| buffer.len()).sum();
        let state = self.begin(Op::Read, offset, length)?;
        io::Read::read_vectored(&mut &state.bytes[offset as usize..][..length], buffers).map(drop)
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<()> {
        let data = gather(buffers);
        self.begin(Op::Write, offset, data.len())?.store(&data, offset, 0..0);
        Ok(())
    }

    fn flush(&self) -> io::Result<()> {
        self.begin(Op::Sync, 0, 0)?.persist(|sector| sector.during.end < u64::MAX);
        Ok(())
    }

    fn keeps_unflushed_data(&self) -> bool {
        self.0.lock().keeps_unflushed_data
    }

    fn limits(&self) -> Limits {
        self.0.lock().limits
    }

    fn discard(&self, offset: u64, length: u64) -> io::Result<()> {
        self.write_zeroes(offset, length, Zeroing::default())
    }

    fn write_zeroes(&self, offset: u64, length: u64, how: Zeroing) -> io::Result<()> {
        if how.only_if_fast {
            return Err(io::ErrorKind::Unsupported.into());
        }
        self.begin(Op::Zero, offset, length as usize)?.store(
            &vec![0; length as usize],
            offset,
            0..0,
        );
        Ok(())
    }

    fn extent(&self, offset: u64, length: u64) -> io::Result<Extent> {
        let (state, end) = (self.0.lock(), offset + length);
        let is_hole = state.is_hole(offset);
        let mut sectors = (offset.next_multiple_of(SECTOR as u64)..end).step_by(SECTOR);
        let length = sectors.find(|&at| state.is_hole(at) != is_hole).unwrap_or(end) - offset;
        Ok(if is_hole { Extent::hole(length) } else { Extent::data(length) })
    }

    fn submission(&self) -> Submission {
        Submission::Prompt
    }

    fn submit_soon(&self, request: Request) -> bool {
        if let Some(gathered) = &mut self.0.lock().gathered {
            gathered.push(request);
            return true;
        }
        self.submit(&mut std::iter::once(request));
        false
    }

    fn reap(&self) -> bool {
        let gathered = self.0.lock().gathered.as_mut().map(std::mem::take);
        self.submit(&mut gathered.into_iter().flatten());
        false
    }

    fn submit(&self, requests: &mut dyn Iterator<Item = Request>) {
        for mut request in requests {
            let (op, bytes) = describe(&mut request);
            let mut state = self.0.lock();
            assert!(bytes.end <= state.size, "{op:?} of {bytes:?} is past the end");
            state.classes.push(request.class());
            let races =
                |job: &Job| overlap(&job.bytes, &bytes) && (op != job.op || op == Op::Write);
            assert!(
                !state.held.iter().any(races),
                "{op:?} of {bytes:?} races with another request"
            );
            if state.holding.contains(&op) {
                let (began, next) = (state.event(), bytes.start);
                state.held.push(Job { request, op, bytes, began, next, outcome: None });
            } else {
                drop(state);
                self.run(request);
            }
        }
    }
}
