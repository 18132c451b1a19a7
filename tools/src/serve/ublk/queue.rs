//! One queue's thread.
//!
//! Each turn of its loop is one `io_uring_enter`, which gives the kernel all results so far and
//! waits for new requests. A hit is done before the next turn, and wakes no other thread of ours.

#![allow(unsafe_code)]

use std::hint::black_box;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::sync::Arc;
use std::time::Duration;

use io_uring::types::{Fd, SubmitArgs, Timespec};
use io_uring::{IoUring, cqueue, opcode, squeue};
use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::Errno;

use super::mailbox::{Answer, Mailbox, Reply};
use super::table::Table;
use super::translate::Disk;
use crate::support::ublk::abi::{self, Info};

/// Tells the mailbox's completions from those of tags.
const BELL: u64 = u64::MAX;

/// The kernel counts a wait in io_uring as I/O wait, so an idle queue waits in `poll` after this.
const IDLE: Timespec = Timespec::new().sec(1);

pub(super) struct Queue {
    disk: Arc<Disk>,
    index: u16,
    ring: IoUring,
    table: Table,
    mailbox: Arc<Mailbox>,
    answers: Vec<Answer>,
    /// For the data of one write.
    buffer: Vec<u8>,
    /// The tags that the kernel has not taken back.
    open_tags: u16,
}

impl Queue {
    /// Offers each tag to the kernel, which binds the queue to this thread.
    pub(super) fn open(disk: Arc<Disk>, info: &Info, index: u16) -> io::Result<Self> {
        let depth = info.queue_depth;
        let mut builder = IoUring::builder();
        let mut queue = Self {
            ring: builder.setup_coop_taskrun().setup_single_issuer().build(u32::from(depth) + 1)?,
            table: Table::map(&disk.file, index, depth)?,
            mailbox: Mailbox::new(depth)?.into(),
            answers: Vec::with_capacity(depth.into()),
            buffer: vec![0; info.max_io_buf_bytes as usize],
            open_tags: depth,
            disk,
            index,
        };
        queue.listen_for_bell();
        (0..depth).for_each(|tag| queue.fetch(abi::FETCH_REQ, (tag, 0)));
        while !queue.ring.submission().is_empty() {
            queue.ring.submit()?;
        }
        queue.start_requests()?;
        Ok(queue)
    }

    /// Takes the memory that a write would take later.
    pub(super) fn touch_buffer(&mut self) {
        black_box(&mut self.buffer[..]).fill(1);
    }

    /// Returns when the disk has been stopped.
    pub(super) fn serve(mut self) {
        while self.open_tags > 0 {
            self.mailbox.collect_and_sleep(&mut self.answers);
            for at in 0..self.answers.len() {
                self.fetch(abi::COMMIT_AND_FETCH_REQ, self.answers[at]);
            }
            self.answers.clear();
            self.submit_and_wait();
            self.mailbox.wake_up();
            match self.start_requests() {
                Err(error) if error.raw_os_error() != Some(libc::ENODEV) => {
                    tracing::error!(%error, queue = self.index, "ublk refused a command");
                }
                _ => {}
            }
        }
    }

    fn submit_and_wait(&mut self) {
        let entered = self.ring.submitter().submit_with_args(1, &SubmitArgs::new().timespec(&IDLE));
        match entered.err().and_then(|error| Errno::from_io_error(&error)) {
            None | Some(Errno::INTR) => {}
            Some(Errno::TIME) => {
                // SAFETY: the ring outlives the call.
                let ring = unsafe { BorrowedFd::borrow_raw(self.ring.as_raw_fd()) };
                _ = poll(&mut [PollFd::new(&ring, PollFlags::IN)], None);
            }
            // The kernel is short of memory. What it has not taken is still in the ring.
            Some(_) => std::thread::sleep(Duration::from_millis(1)),
        }
    }

    /// Starts every request that has come. An error is that of a tag which the kernel has taken back.
    fn start_requests(&mut self) -> io::Result<()> {
        let mut outcome = Ok(());
        loop {
            let Some(done) = self.ring.completion().next() else { return outcome };
            match (done.user_data(), done.result()) {
                (BELL, _) if cqueue::more(done.flags()) => {}
                (BELL, _) => self.listen_for_bell(),
                (tag, 0..) => self.start(tag as u16),
                (_, code) => {
                    self.open_tags -= 1;
                    outcome = Err(io::Error::from_raw_os_error(-code));
                }
            }
        }
    }

    fn start(&mut self, tag: u16) {
        let (position, reply) =
            (abi::data_position(self.index, tag), Reply::new(&self.mailbox, tag));
        self.disk.start(self.table.get(tag), position, &mut self.buffer, reply);
    }

    /// Asks for the next request with this tag.
    fn fetch(&mut self, code: u32, (tag, result): Answer) {
        let command = opcode::UringCmd16::new(Fd(self.disk.file.as_raw_fd()), code);
        let command = command.cmd(abi::io_command(self.index, tag, result));
        self.push(&command.build().user_data(tag.into()));
    }

    /// Each write to the bell gives a completion, so its count is never read.
    fn listen_for_bell(&mut self) {
        let poll = opcode::PollAdd::new(Fd(self.mailbox.bell.as_raw_fd()), libc::POLLIN as u32);
        self.push(&poll.multi(true).build().user_data(BELL));
    }

    fn push(&mut self, entry: &squeue::Entry) {
        // SAFETY: no entry of ours points to memory, and the queue keeps their files open.
        let pushed = unsafe { self.ring.submission().push(entry) };
        pushed.expect("the ring has room for each tag and the bell");
    }
}
