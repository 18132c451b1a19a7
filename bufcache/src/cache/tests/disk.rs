//! A disk with a volatile write cache, whose requests a test can see, hold and fail.

use std::io::{self, IoSlice, IoSliceMut};
use std::ops::Range;
use std::sync::Arc;

use bufcache_blockdev::{BlockDevice, Extent, Request, Submission, Zeroing};
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};

use super::BLOCK;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    Read,
    Write,
    Sync,
    Zero,
}

#[derive(Default)]
struct State {
    bytes: Vec<u8>,
    durable: Vec<u8>,
    log: Vec<(Op, Range<u64>)>,
    failing: Vec<(Op, Range<u64>)>,
    holding: Vec<Op>,
    held: Vec<Request>,
    keeps_unflushed_data: bool,
}

pub struct TestDisk(Mutex<State>);

impl TestDisk {
    pub fn new(size: u64) -> Arc<Self> {
        let bytes = Self::original(0..size);
        Arc::new(Self(Mutex::new(State { durable: bytes.clone(), bytes, ..State::default() })))
    }

    /// What a new disk holds: never zero, and different in neighbouring blocks.
    pub fn original(bytes: Range<u64>) -> Vec<u8> {
        bytes.map(|offset| (offset % 251) as u8 + 1).collect()
    }

    pub fn original_blocks(first: u64, count: u64) -> Vec<u8> {
        Self::original(first * BLOCK..(first + count) * BLOCK)
    }

    /// What would be left after a power cut.
    pub fn durable(&self) -> MappedMutexGuard<'_, Vec<u8>> {
        MutexGuard::map(self.0.lock(), |state| &mut state.durable)
    }

    pub fn blocks(&self, first: u64, count: u64) -> Vec<u8> {
        self.0.lock().bytes[(first * BLOCK) as usize..][..(count * BLOCK) as usize].to_vec()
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

    pub fn keep_unflushed_data(&self) {
        self.0.lock().keeps_unflushed_data = true;
    }

    pub fn heal(&self) {
        self.0.lock().failing.clear();
    }

    /// Keeps submitted requests of this kind waiting. Blocking calls still get through.
    pub fn hold(&self, op: Op) {
        self.0.lock().holding.push(op);
    }

    pub fn held(&self) -> usize {
        self.0.lock().held.len()
    }

    /// Does the requests that are waiting, and goes on holding later ones.
    pub fn step(&self) {
        let held = std::mem::take(&mut self.0.lock().held);
        held.into_iter().for_each(|request| request.run_on(self));
    }

    pub fn release(&self) {
        self.0.lock().holding.clear();
        self.step();
    }

    fn begin(&self, op: Op, offset: u64, length: usize) -> io::Result<MutexGuard<'_, State>> {
        let mut state = self.0.lock();
        let end = offset + length as u64;
        state.log.push((op, offset..end));
        let hits = |bad: &Range<u64>| op == Op::Sync || bad.start < end && offset < bad.end;
        if state.failing.iter().any(|(failing, bad)| *failing == op && hits(bad)) {
            return Err(io::ErrorKind::StorageFull.into());
        }
        Ok(state)
    }
}

impl BlockDevice for TestDisk {
    fn size(&self) -> u64 {
        self.0.lock().bytes.len() as u64
    }

    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()> {
        let length = buffers.iter().map(|buffer| buffer.len()).sum();
        let state = self.begin(Op::Read, offset, length)?;
        io::Read::read_vectored(&mut &state.bytes[offset as usize..][..length], buffers).map(drop)
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<()> {
        let length = buffers.iter().map(|buffer| buffer.len()).sum();
        let mut state = self.begin(Op::Write, offset, length)?;
        io::Write::write_vectored(&mut &mut state.bytes[offset as usize..][..length], buffers)
            .map(drop)
    }

    fn flush(&self) -> io::Result<()> {
        let state = &mut *self.begin(Op::Sync, 0, 0)?;
        state.durable.clone_from(&state.bytes);
        Ok(())
    }

    fn keeps_unflushed_data(&self) -> bool {
        self.0.lock().keeps_unflushed_data
    }

    fn discard(&self, offset: u64, length: u64) -> io::Result<()> {
        self.write_zeroes(offset, length, Zeroing::default())
    }

    fn write_zeroes(&self, offset: u64, length: u64, how: Zeroing) -> io::Result<()> {
        if how.only_if_fast {
            return Err(io::ErrorKind::Unsupported.into());
        }
        let mut state = self.begin(Op::Zero, offset, length as usize)?;
        state.bytes[offset as usize..][..length as usize].fill(0);
        Ok(())
    }

    fn extent(&self, offset: u64, length: u64) -> io::Result<Extent> {
        let state = self.0.lock();
        let bytes = &state.bytes[offset as usize..][..length as usize];
        let length =
            bytes.iter().take_while(|&&byte| (byte == 0) == (bytes[0] == 0)).count() as u64;
        Ok(if bytes[0] == 0 { Extent::hole(length) } else { Extent::data(length) })
    }

    fn submission(&self) -> Submission {
        Submission::Prompt
    }

    fn submit(&self, requests: &mut dyn Iterator<Item = Request>) {
        for request in requests {
            let op = match request {
                Request::Read { .. } => Op::Read,
                Request::Write { .. } => Op::Write,
                Request::Flush { .. } => Op::Sync,
                _ => Op::Zero,
            };
            let mut state = self.0.lock();
            if state.holding.contains(&op) {
                state.held.push(request);
            } else {
                drop(state);
                request.run_on(self);
            }
        }
    }
}
