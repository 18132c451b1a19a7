//! A safe shell around one io_uring.
//!
//! Callers submit on their own thread, with one system call for a batch. Completions are run by
//! whoever comes first: a caller of [`Ring::reap`], or the ring's own thread, which sleeps until
//! there are some. No lock is held while they run.
//!
//! A flight can be *held* until the next call on the ring. In case none comes, that happens only
//! while the ring's thread *watches*, which it does from a completion until a spell without one. It
//! submits what is held at intervals, and when the watch ends.
//!
//! A transfer that does anything but succeed in full is done again by a worker, with blocking
//! calls. That one rule covers short transfers, `EINTR` and `EAGAIN`, a refusal of direct I/O, and
//! the requests that the kernel cancels when the thread that submitted them exits.
//!
//! The kernel owns a [`Flight`], and through it the memory and the file, from submission until its
//! completion is read. The ring's thread outlives the `Ring` until every flight is back.

#![allow(unsafe_code)]

use std::collections::VecDeque;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};
use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread;
use std::time::{Duration, Instant};

use io_uring::{IoUring, opcode, squeue, types};
use parking_lot::Mutex;
use rustix::event::{EventfdFlags, PollFd, PollFlags, Timespec, eventfd, poll};
use smallvec::SmallVec;

use super::device::FileDevice;
use crate::Request;
use crate::workers::{Job, Workers};

/// How often, a pause apart, a kernel that is short of memory is asked again.
const ATTEMPTS: u32 = 1000;
const PAUSE: Duration = Duration::from_millis(1);

/// More would leave the disk idle, and save little.
const MOST_HELD: usize = 8;
/// The watch's interval, and the spell that ends it. It is at least a tick of the kernel's clock, so
/// its timer costs next to nothing.
const WATCH: Duration = Duration::from_millis(10);

/// Callers that hold flights also reap, and pay for each completion that wakes the ring's thread in vain.
/// So while they keep this many in the kernel, the thread takes a nap before it waits for the next.
const DEEP_QUEUE: usize = 8;
const NAP: Duration = Duration::from_micros(20);

pub(super) type Batch = SmallVec<[Flight; 32]>;

/// A read or a write that is ready for the kernel. It is a raw pointer, not a `Box`, because the
/// entry points into what it owns.
pub(super) struct Flight(NonNull<Transfer>);

struct Transfer {
    job: Job,
    /// The file's own, so that one whose repeats hang holds up no other's.
    workers: Workers,
    vectors: SmallVec<[libc::iovec; 1]>,
    length: usize,
    entry: squeue::Entry,
}

// SAFETY: a flight is the only owner of its transfer, whose pointers lead only to memory that the
// transfer's request owns, and a request is `Send`.
unsafe impl Send for Flight {}

impl Flight {
    /// Gives the request to a worker if one system call cannot do it.
    pub(super) fn prepare(
        file: &Arc<FileDevice>,
        workers: &Workers,
        request: Request,
    ) -> Option<Self> {
        let job = Job { device: file.clone(), request };
        let entry = opcode::Nop::new().build();
        let transfer = Box::new(Transfer {
            job,
            workers: workers.clone(),
            vectors: SmallVec::new(),
            length: 0,
            entry,
        });
        let mut flight = Self(NonNull::from(Box::leak(transfer)));
        // SAFETY: the transfer was just allocated, and nothing else points to it.
        match unsafe { flight.0.as_mut() }.aim_at(file) {
            Some(()) => return Some(flight),
            None => flight.land().repeat(),
        }
        None
    }

    fn entry(&self) -> squeue::Entry {
        // SAFETY: the flight owns the transfer, and the kernel never writes to this field.
        let entry = unsafe { &(*self.0.as_ptr()).entry };
        entry.clone().user_data(self.0.as_ptr().expose_provenance() as u64)
    }

    /// Takes the transfer back. The kernel must never have seen it, or be done with it.
    fn land(self) -> Transfer {
        // SAFETY: the pointer came from a `Box`, and this consumes its only owner.
        *unsafe { Box::from_raw(self.0.as_ptr()) }
    }
}

impl Transfer {
    fn repeat(self) {
        self.workers.run(self.job);
    }

    /// Builds the entry. The request is not touched again until it lands, so its memory stays put.
    fn aim_at(&mut self, file: &FileDevice) -> Option<()> {
        let mut add = |start: *mut u8, len: usize| {
            self.length += len;
            match self.vectors.last_mut() {
                // Neighbours in memory are one run of pages to pin, not many.
                Some(last) if last.iov_base.addr() + last.iov_len == start.addr() => {
                    last.iov_len += len
                }
                _ => self.vectors.push(libc::iovec { iov_base: start.cast(), iov_len: len }),
            }
        };
        let (handle, offset, is_read) = match &mut self.job.request {
            Request::Read { offset, target } => {
                let mut slices = target.slices();
                let handle = file.handle_for(&slices, *offset)?;
                slices.iter_mut().for_each(|slice| add(slice.as_mut_ptr(), slice.len()));
                (handle, *offset, true)
            }
            Request::Write { offset, source } => {
                let slices = source.slices();
                let handle = file.handle_for(&slices, *offset)?;
                slices.iter().for_each(|slice| add(slice.as_ptr().cast_mut(), slice.len()));
                (handle, *offset, false)
            }
            _ => return None,
        };

        let fd = types::Fd(handle.as_raw_fd());
        let length = u32::try_from(self.length).ok()?;
        self.entry = match (&self.vectors[..], is_read) {
            ([one], true) => {
                opcode::Read::new(fd, one.iov_base.cast(), length).offset(offset).build()
            }
            ([one], false) => {
                opcode::Write::new(fd, one.iov_base.cast(), length).offset(offset).build()
            }
            (all, true) => {
                opcode::Readv::new(fd, all.as_ptr(), all.len() as u32).offset(offset).build()
            }
            (all, false) => {
                opcode::Writev::new(fd, all.as_ptr(), all.len() as u32).offset(offset).build()
            }
        };
        Some(())
    }
}

pub(super) struct Ring(Arc<RingState>);

struct RingState {
    uring: IoUring,
    depth: usize,
    /// Guards the submission queue too.
    pending: Mutex<Pending>,
    /// Guards the completion queue.
    reaping: Mutex<()>,
    /// Flights that the kernel has or that wait to be submitted. Some wait for room only if this is
    /// above `depth`, so reaping takes the lock of `pending` only then.
    unfinished: AtomicUsize,
    /// Flights that the kernel has. At most `depth`, so neither of its queues can overflow.
    in_kernel: AtomicUsize,
    /// Whether flights are held. It changes under the lock of `pending`.
    holds_any: AtomicBool,
    /// Whether any have been since the last nap.
    has_held: AtomicBool,
    closed: AtomicBool,
    closing: OwnedFd,
}

#[derive(Default)]
struct Pending {
    flights: VecDeque<Flight>,
    is_watched: bool,
    /// The kernel has stopped taking entries. Those left in its queue must never be submitted.
    is_broken: bool,
}

impl Ring {
    pub(super) fn new(name: &str, depth: u32) -> io::Result<Self> {
        let uring = IoUring::new(depth)?;
        if !uring.params().is_feature_rw_cur_pos() {
            return Err(io::Error::other("plain reads and writes need Linux 5.6"));
        }
        // A sandbox may allow making a ring but not using it.
        uring.submit()?;

        let shared = Arc::new(RingState {
            uring,
            depth: depth as usize,
            pending: Mutex::default(),
            reaping: Mutex::default(),
            unfinished: AtomicUsize::new(0),
            in_kernel: AtomicUsize::new(0),
            holds_any: AtomicBool::new(false),
            has_held: AtomicBool::new(false),
            closed: AtomicBool::new(false),
            closing: eventfd(0, EventfdFlags::CLOEXEC)?,
        });
        let reaper = Arc::clone(&shared);
        thread::Builder::new().name(name.to_owned()).spawn(move || reaper.reap_until_closed())?;
        Ok(Self(shared))
    }

    /// About how many more flights the kernel would take at once.
    pub(super) fn room(&self) -> usize {
        self.0.depth.saturating_sub(self.0.unfinished.load(SeqCst))
    }

    pub(super) fn submit(&self, batch: Batch) {
        if !batch.is_empty() {
            let mut pending = self.0.pending.lock();
            self.0.unfinished.fetch_add(batch.len(), SeqCst);
            pending.flights.extend(batch);
            self.0.launch(&mut pending);
        }
    }

    /// Keeps `flight` until the next call if it can, and tells whether it did.
    pub(super) fn hold(&self, flight: Flight) -> bool {
        let mut pending = self.0.pending.lock();
        self.0.unfinished.fetch_add(1, SeqCst);
        pending.flights.push_back(flight);
        let is_held = pending.is_watched && pending.flights.len() < MOST_HELD;
        if is_held {
            self.0.holds_any.store(true, SeqCst);
            self.0.has_held.store(true, Relaxed);
        } else {
            self.0.launch(&mut pending);
        }
        is_held
    }

    pub(super) fn reap(&self) -> bool {
        if self.0.holds_any.load(SeqCst) {
            self.0.launch(&mut self.0.pending.lock());
        }
        self.0.in_kernel.load(SeqCst) > 0 && self.0.reap()
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        self.0.closed.store(true, SeqCst);
        let _ = rustix::io::write(&self.0.closing, &1u64.to_ne_bytes());
    }
}

impl RingState {
    /// Hands the kernel as many of the pending flights as there is room for.
    fn launch(&self, pending: &mut Pending) {
        self.holds_any.store(false, SeqCst);
        let room = self.depth - self.in_kernel.load(SeqCst);
        let count = pending.flights.len().min(room);
        if count > 0 && !pending.is_broken {
            self.in_kernel.fetch_add(count, SeqCst);
            // SAFETY: the lock of `pending` is held, so no other submission queue exists.
            let mut queue = unsafe { self.uring.submission_shared() };
            for flight in pending.flights.iter().take(count) {
                // SAFETY: the flight keeps the memory and the file until its completion is read.
                unsafe { queue.push(&flight.entry()) }.expect("the queue holds `depth` entries");
            }
            drop(queue);

            let taken = self.enter(count);
            pending.flights.drain(..taken);
            self.in_kernel.fetch_sub(count - taken, SeqCst);
            pending.is_broken = taken < count;
        }
        if pending.is_broken {
            self.unfinished.fetch_sub(pending.flights.len(), SeqCst);
            pending.flights.drain(..).for_each(|flight| flight.land().repeat());
        }
    }

    /// Submits the `count` queued entries, and returns how many of them the kernel took.
    fn enter(&self, count: usize) -> usize {
        let (mut taken, mut attempts) = (0, 0);
        while taken < count {
            // SAFETY: no argument is passed, and every queued entry is valid.
            match unsafe { self.uring.submitter().enter::<()>((count - taken) as u32, 0, 0, None) }
            {
                Ok(more) if more > 0 => taken += more,
                result if attempts < ATTEMPTS && result.as_ref().err().is_none_or(is_passing) => {
                    attempts += 1;
                    thread::sleep(PAUSE);
                }
                result => {
                    tracing::warn!(?result, "io_uring has stopped working; using threads instead");
                    break;
                }
            }
        }
        taken
    }

    fn reap(&self) -> bool {
        let finished: SmallVec<[(u64, i32); 64]> = {
            let _reaping = self.reaping.lock();
            // SAFETY: `reaping` is held, so no other completion queue exists.
            let queue = unsafe { self.uring.completion_shared() };
            queue.map(|entry| (entry.user_data(), entry.result())).collect()
        };
        if finished.is_empty() {
            return false;
        }
        self.in_kernel.fetch_sub(finished.len(), SeqCst);
        if self.unfinished.fetch_sub(finished.len(), SeqCst) > self.depth {
            self.launch(&mut self.pending.lock());
        }

        for (address, result) in finished {
            let pointer = NonNull::new(ptr::with_exposed_provenance_mut(address as usize));
            let transfer = Flight(pointer.expect("every entry carries its flight")).land();
            if usize::try_from(result) == Ok(transfer.length) {
                transfer.job.finish(Ok(()));
            } else {
                tracing::debug!(result, length = transfer.length, "repeating a transfer");
                transfer.repeat();
            }
        }
        true
    }

    fn reap_until_closed(&self) {
        // SAFETY: the ring's descriptor stays open as long as `self` lives.
        let ring = unsafe { BorrowedFd::borrow_raw(self.uring.as_raw_fd()) };
        let timeout = Timespec::try_from(WATCH).expect("it is short");
        let (mut is_watching, mut looked) = (false, Instant::now());
        loop {
            while self.reap() {}
            let closed = self.closed.load(SeqCst);
            if closed && self.unfinished.load(SeqCst) == 0 {
                return;
            }
            if self.in_kernel.load(SeqCst) >= DEEP_QUEUE && self.has_held.swap(false, Relaxed) {
                thread::sleep(NAP);
            }
            let mut events =
                [PollFd::new(&ring, PollFlags::IN), PollFd::new(&self.closing, PollFlags::IN)];
            let awaited = if closed { &mut events[..1] } else { &mut events[..] };
            let ready = poll(awaited, is_watching.then_some(&timeout));
            if ready.is_err_and(|error| error != rustix::io::Errno::INTR) {
                thread::sleep(PAUSE);
            }
            let is_busy = ready.is_ok_and(|count| count > 0);
            if is_busy != is_watching || looked.elapsed() >= WATCH {
                (is_watching, looked) = (is_busy, Instant::now());
                let mut pending = self.pending.lock();
                pending.is_watched = is_watching;
                self.launch(&mut pending);
            }
        }
    }
}

fn is_passing(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::EINTR | libc::EAGAIN | libc::EBUSY | libc::ENOMEM))
}
