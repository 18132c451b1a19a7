//! What the tests share: scratch images, requests that report to a channel, and skipping.

use std::io::{self, IoSlice, IoSliceMut};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::{Duration, Instant};
use std::{fs, iter, thread};

use bufcache_blockdev::{
    AlignedBuffer, BlockDevice, Completion, Direct, IoEngine, OpenError, OpenErrorKind,
    OpenOptions, ReadTarget, Request, Slices, SlicesMut, WriteSource,
};
use rand::{RngCore, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use tempfile::TempDir;

pub const MIB: usize = 1 << 20;

/// Only turns a hang into a failure.
const PATIENCE: Duration = Duration::from_secs(90);

/// A folder on a real file system, which `/tmp` often is not.
pub fn scratch() -> TempDir {
    tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap()
}

/// A file of `size` seeded bytes, and the folder that it lasts as long as.
pub fn image(size: usize) -> (TempDir, PathBuf) {
    let folder = scratch();
    let path = folder.path().join("disk.img");
    fs::write(&path, random_bytes(0, size)).unwrap();
    (folder, path)
}

pub fn random_bytes(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    Xoshiro256PlusPlus::seed_from_u64(seed).fill_bytes(&mut bytes);
    bytes
}

/// Each engine, with and without direct I/O.
pub fn every_engine() -> [OpenOptions; 5] {
    [
        (IoEngine::Auto, Direct::Auto),
        (IoEngine::Auto, Direct::Off),
        (IoEngine::Sync, Direct::Auto),
        (IoEngine::Sync, Direct::Off),
        (IoEngine::Mmap, Direct::Auto),
    ]
    .map(|(engine, direct)| OpenOptions::new().io(engine).direct(direct))
}

pub fn read(device: &dyn BlockDevice, offset: usize, length: usize) -> io::Result<Vec<u8>> {
    let mut bytes = AlignedBuffer::zeroed(length);
    bytes.fill(0xa5);
    device.read_at(&mut [IoSliceMut::new(&mut bytes)], offset as u64).map(|()| bytes.to_vec())
}

pub fn write(device: &dyn BlockDevice, offset: usize, bytes: &[u8]) -> io::Result<()> {
    device.write_at(&[IoSlice::new(&AlignedBuffer::from(bytes))], offset as u64)
}

/// How a transfer's bytes lie in memory.
#[derive(Clone, Copy, Debug)]
pub struct Layout {
    /// How far the first byte is from an aligned address.
    pub skew: usize,
    /// The length of each buffer.
    pub piece: usize,
}

impl Layout {
    pub const PLAIN: Self = Self { skew: 0, piece: usize::MAX };
}

/// The memory of a read or a write. Its buffers are in reverse order, so that no two can be merged.
pub struct Transfer {
    memory: AlignedBuffer,
    length: usize,
    layout: Layout,
    outcome: Sender<Outcome>,
}

impl Transfer {
    pub fn new(bytes: &[u8], mut layout: Layout) -> (Box<Self>, Pending) {
        layout.piece = layout.piece.min(bytes.len()).max(1);
        let memory =
            AlignedBuffer::zeroed(layout.skew + bytes.len().next_multiple_of(layout.piece));
        let (outcome, receiver) = channel();
        let mut transfer = Box::new(Self { memory, length: bytes.len(), layout, outcome });
        for (mut buffer, part) in
            ReadTarget::slices(&mut *transfer).into_iter().zip(bytes.chunks(layout.piece))
        {
            buffer.copy_from_slice(part);
        }
        (transfer, Pending(receiver))
    }

    fn lengths(&self) -> impl Iterator<Item = usize> + use<> {
        let (length, piece) = (self.length, self.layout.piece);
        (0..length).step_by(piece).map(move |start| piece.min(length - start))
    }
}

impl Completion for Transfer {
    fn complete(self: Box<Self>, result: io::Result<()>) {
        let buffers = WriteSource::slices(&*self);
        let bytes = buffers.iter().map(|buffer| &**buffer).collect::<Vec<_>>().concat();
        let _ = self.outcome.send((result, bytes));
    }
}

impl ReadTarget for Transfer {
    fn slices(&mut self) -> SlicesMut<'_> {
        let lengths = self.lengths();
        let buffers = self.memory[self.layout.skew..].rchunks_mut(self.layout.piece);
        buffers
            .zip(lengths)
            .map(|(buffer, length)| IoSliceMut::new(&mut buffer[..length]))
            .collect()
    }
}

impl WriteSource for Transfer {
    fn slices(&self) -> Slices<'_> {
        let buffers = self.memory[self.layout.skew..].rchunks(self.layout.piece);
        buffers
            .zip(self.lengths())
            .map(|(buffer, length)| IoSlice::new(&buffer[..length]))
            .collect()
    }
}

/// How a request ended, and what its memory then held.
type Outcome = (io::Result<()>, Vec<u8>);

pub struct Pending(Receiver<Outcome>);

impl Pending {
    #[track_caller]
    pub fn outcome(self) -> Outcome {
        self.0.recv_timeout(PATIENCE).expect("the request never completed")
    }

    #[track_caller]
    pub fn wait(self) -> io::Result<Vec<u8>> {
        let (result, bytes) = self.outcome();
        result.map(|()| bytes)
    }

    pub fn wait_for(&self, time: Duration) -> Option<io::Result<Vec<u8>>> {
        self.0.recv_timeout(time).ok().map(|(result, bytes)| result.map(|()| bytes))
    }
}

pub fn read_request(offset: usize, length: usize, layout: Layout) -> (Request, Pending) {
    let (target, pending) = Transfer::new(&vec![0xa5; length], layout);
    (Request::Read { offset: offset as u64, target }, pending)
}

pub fn write_request(offset: usize, bytes: &[u8], layout: Layout) -> (Request, Pending) {
    let (source, pending) = Transfer::new(bytes, layout);
    (Request::Write { offset: offset as u64, source }, pending)
}

pub fn plain_request(make: impl FnOnce(Box<dyn Completion>) -> Request) -> (Request, Pending) {
    let (done, pending) = Transfer::new(&[], Layout::PLAIN);
    (make(done), pending)
}

pub fn submit(device: &dyn BlockDevice, (request, pending): (Request, Pending)) -> Pending {
    device.submit(&mut iter::once(request));
    pending
}

pub fn submit_all(
    device: &dyn BlockDevice,
    requests: impl Iterator<Item = (Request, Pending)>,
) -> Vec<Pending> {
    let (requests, pending): (Vec<_>, _) = requests.unzip();
    device.submit(&mut requests.into_iter());
    pending
}

#[track_caller]
pub fn assert_same(actual: &[u8], expected: &[u8]) {
    assert_eq!(actual.len(), expected.len());
    if actual != expected {
        let first = actual.iter().zip(expected).position(|(a, b)| a != b);
        panic!("the bytes differ, first at {first:?}");
    }
}

#[track_caller]
pub fn assert_refused<T: std::fmt::Debug>(
    result: Result<T, OpenError>,
    kind: OpenErrorKind,
    phrases: &[&str],
) {
    let error = result.unwrap_err();
    assert_eq!(error.kind(), kind, "{error}");
    for phrase in phrases {
        assert!(error.to_string().contains(phrase), "{phrase:?} is missing from: {error}");
    }
}

/// Runs a command again if it found an image locked. A child that another test has just forked holds
/// our locks for a moment.
pub fn output_of(command: &mut Command) -> std::process::Output {
    let mut output = None;
    eventually("the image is unlocked", || {
        let said = String::from_utf8_lossy(&output.insert(command.output().unwrap()).stderr);
        !said.contains("Failed to lock") && !said.contains("Is another process using")
    });
    output.unwrap()
}

/// Runs a command, which must succeed, and returns what it printed.
#[track_caller]
pub fn run(command: &mut Command) -> String {
    let output = output_of(command);
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Whether a test can run. If `what` is missing it says that it skips, or fails under `CI=true`.
pub fn available(what: &str, is_present: bool) -> bool {
    if !is_present {
        assert!(std::env::var("CI").as_deref() != Ok("true"), "this test needs {what}");
        eprintln!("skipped: this test needs {what}");
    }
    is_present
}

pub fn have_tools(tools: &[&str]) -> bool {
    let path = std::env::var_os("PATH").unwrap_or_default();
    tools.iter().all(|tool| {
        available(tool, std::env::split_paths(&path).any(|dir| dir.join(tool).exists()))
    })
}

/// Whether the image at `path` can be opened in this way, which is not so on every machine.
pub fn can_open(what: &str, options: &OpenOptions, path: &Path) -> bool {
    available(what, options.open(path).is_ok())
}

#[track_caller]
pub fn eventually(what: &str, mut has_happened: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !has_happened() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        thread::sleep(Duration::from_millis(5));
    }
}
