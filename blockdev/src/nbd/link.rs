//! Runs a [`Schedule`] over one connection after another.
//!
//! One thread connects, receives and watches for silence. Each connection has a second thread that
//! sends. A connection that is given up while changes are in flight is only half closed, and a
//! third thread waits for the server to close it too: the only sign that the server is done with it.

use std::cell::Cell;
use std::convert::Infallible;
use std::io::{self, BufReader, ErrorKind, IoSlice, Read};
use std::mem;
use std::net::Shutdown;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::address::Tolerances;
use super::export::Export;
use super::handshake::Dialer;
use super::operation::{Command, Operation, Outcome};
use super::protocol::command;
use super::reply::{Message, ShuttingDown};
use super::schedule::Schedule;
use super::socket::{Socket, Stream};

const FIRST_BACKOFF: Duration = Duration::from_millis(20);
const LONGEST_BACKOFF: Duration = Duration::from_secs(2);

/// How long a change stays in doubt after its connection has closed. A proxy in between, or a
/// server's worker thread, can outlive the connection.
const SETTLING: Duration = Duration::from_secs(5);

/// How many time-outs one command may take while the server keeps answering others.
const STRAGGLING: u32 = 10;

/// No new connection is made while the server holds this many old ones open.
const MOST_ABANDONED: usize = 8;

/// How often a held-up schedule is looked at.
const TICK: Duration = Duration::from_millis(50);

/// How long closing waits for the server to take note.
const FAREWELL: Duration = Duration::from_secs(1);

thread_local! {
    /// Completions run on a link's threads, where closing a link must not wait for those threads.
    static IS_LINK_THREAD: Cell<bool> = const { Cell::new(false) };
}

pub(super) struct Link {
    name: String,
    dialer: Dialer,
    /// What every connection must offer.
    export: Mutex<Export>,
    limits: Tolerances,
    state: Mutex<State>,
    /// There may be something to send.
    work: Condvar,
    /// `is_closing` or `has_ended` was set, `leaving` was cleared, or a connection was given up.
    ending: Condvar,
}

struct State {
    schedule: Schedule,
    /// Counts connections. A sender stops when this has moved past its own.
    connection: u64,
    /// The connection whose sender is yet to say goodbye, because the server has asked for that.
    leaving: Option<u64>,
    abandoned: usize,
    /// That of the present connection.
    socket: Option<Socket>,
    is_closing: bool,
    has_ended: bool,
}

impl Link {
    pub(super) fn start(
        name: String,
        dialer: Dialer,
        (stream, export): (Stream, Export),
        limits: Tolerances,
    ) -> io::Result<Arc<Self>> {
        let schedule = Schedule::new(export, limits);
        let state = State {
            schedule,
            connection: 0,
            leaving: None,
            abandoned: 0,
            socket: None,
            is_closing: false,
            has_ended: false,
        };
        let (state, work, ending) = (Mutex::new(state), Condvar::new(), Condvar::new());
        let export = Mutex::new(export);
        let link = Arc::new(Self { name, dialer, export, limits, state, work, ending });
        link.spawn("nbd-receive", |link| link.run(stream))?;
        Ok(link)
    }

    pub(super) fn enqueue(&self, operations: impl IntoIterator<Item = Operation>) {
        let mut state = self.state.lock();
        operations.into_iter().for_each(|operation| state.schedule.enqueue(operation));
        drop(state);
        self.work.notify_one();
    }

    /// Asks the server for the export's size. A connection keeps the size that it began with, so if
    /// the export has grown, this returns only when the present one has been given up.
    pub(super) fn refresh_size(&self) -> io::Result<u64> {
        let (mut stream, now) = self.dialer.dial()?;
        say_goodbye(&mut stream);
        let before = *self.export.lock();
        let grown = Export { size: now.size.max(before.size), ..before };
        check_unchanged(&grown, &now)?;
        if grown.size > before.size {
            *self.export.lock() = grown;
            let mut state = self.state.lock();
            if let Some(socket) = &state.socket {
                socket.shut_down(Shutdown::Read);
                let connection = state.connection;
                self.ending.wait_while(&mut state, |state| state.connection == connection);
            }
        }
        Ok(grown.size)
    }

    /// Disconnects once all that was submitted has ended.
    pub(super) fn close(&self) {
        let mut state = self.state.lock();
        state.is_closing = true;
        self.work.notify_all();
        self.ending.notify_all();
        if !IS_LINK_THREAD.get() {
            self.ending.wait_while_for(&mut state, |state| !state.has_ended, FAREWELL);
        }
    }

    fn spawn(
        self: &Arc<Self>,
        name: &str,
        body: impl FnOnce(&Arc<Self>) + Send + 'static,
    ) -> io::Result<()> {
        let link = Arc::clone(self);
        let thread = thread::Builder::new().name(name.to_owned()).spawn(move || {
            IS_LINK_THREAD.set(true);
            body(&link);
        });
        thread.map(drop)
    }

    fn run(self: &Arc<Self>, first: Stream) {
        let (mut next, mut backoff) = (Some(first), FIRST_BACKOFF);
        while let Some(stream) = next {
            let (socket, connected) = (stream.socket.clone(), Instant::now());
            self.state.lock().socket = Some(socket.clone());
            let Err(cause) = self.receive(stream);
            if cause.get_ref().is_some_and(|cause| cause.is::<ShuttingDown>()) {
                self.leave();
            }
            self.abandon(socket);
            // A server that accepts connections only to drop them is not asked ever more often.
            if connected.elapsed() > LONGEST_BACKOFF {
                backoff = FIRST_BACKOFF;
            }
            next = self.reconnect(cause, &mut backoff);
        }
        self.state.lock().has_ended = true;
        self.ending.notify_all();
    }

    /// Serves one connection until it fails.
    fn receive(self: &Arc<Self>, stream: Stream) -> io::Result<Infallible> {
        stream.socket.set_timeouts(self.limits.timeout / 4, None)?;
        let (sending, connection) = (stream.sending_half(), self.state.lock().connection);
        self.spawn("nbd-send", move |link| link.send(sending, connection))?;

        let watched = Watched { link: self, stream, last_heard: Instant::now() };
        let (mut input, mut scratch) = (BufReader::with_capacity(64 << 10, watched), Vec::new());
        loop {
            let read_of = |cookie| self.state.lock().schedule.read_in_flight(cookie);
            let message = Message::read(&mut input, &mut scratch, read_of)?;
            let (mut state, now) = (self.state.lock(), Instant::now());
            state.schedule.receive(&message, now)?;
            if state.schedule.has_backlog() || state.is_closing {
                self.work.notify_one();
            }
            let oldest = state.schedule.oldest_in_flight();
            report(&mut state);
            if oldest.is_some_and(|sent| now - sent > self.limits.timeout * STRAGGLING) {
                return Err(io::Error::other("the server leaves a request unanswered"));
            }
        }
    }

    fn send(&self, mut stream: Stream, connection: u64) {
        let mut state = self.state.lock();
        while state.connection == connection {
            if state.leaving == Some(connection) {
                MutexGuard::unlocked(&mut state, || say_goodbye(&mut stream));
                state.leaving.take_if(|leaving| *leaving == connection);
                self.ending.notify_all();
                return;
            }
            let now = Instant::now();
            let batch: Vec<_> = std::iter::from_fn(|| state.schedule.next(now)).collect();
            if !batch.is_empty() {
                if MutexGuard::unlocked(&mut state, || transmit(&mut stream, batch)).is_err() {
                    // The receiver finds the same fault, or else silence.
                    return;
                }
            } else if state.is_closing && state.schedule.is_idle() {
                drop(state);
                return say_goodbye(&mut stream);
            } else if state.schedule.needs_clock() {
                state.schedule.give_up_on_held(now);
                report(&mut state);
                self.work.wait_for(&mut state, TICK);
            } else {
                self.work.wait(&mut state);
            }
        }
    }

    /// Has the sender disconnect, which it may be unable to do if the server no longer reads.
    fn leave(&self) {
        let mut state = self.state.lock();
        state.leaving = Some(state.connection);
        self.work.notify_all();
        self.ending.wait_while_for(&mut state, |state| state.leaving.is_some(), FAREWELL);
    }

    fn abandon(self: &Arc<Self>, socket: Socket) {
        socket.shut_down(Shutdown::Write);
        let mut state = self.state.lock();
        let connection = state.connection;
        (state.connection, state.socket) = (connection + 1, None);
        self.work.notify_all();
        self.ending.notify_all();
        if !state.schedule.disconnected(connection, Instant::now()) {
            return socket.shut_down(Shutdown::Both);
        }
        state.abandoned += 1;
        drop(state);

        let watched = socket.clone();
        if self.spawn("nbd-abandoned", move |link| link.outwait(watched, connection)).is_err() {
            self.outwait(socket, connection);
        }
    }

    /// Waits until the server has closed an abandoned connection, and then ends its doubts.
    fn outwait(&self, mut socket: Socket, connection: u64) {
        let mut ignored = vec![0; 64 << 10];
        while !self.state.lock().has_ended {
            match socket.read(&mut ignored) {
                Ok(1..) => {}
                Err(error) if is_quiet(&error) => {}
                Ok(0) | Err(_) => break,
            }
        }
        let mut state = self.state.lock();
        state.abandoned -= 1;
        state
            .schedule
            .doubts
            .end_at(connection, Instant::now() + SETTLING.min(self.limits.timeout));
    }

    /// Tries until there is a new connection, or until the link is closed and has no more to do.
    fn reconnect(&self, mut cause: io::Error, backoff: &mut Duration) -> Option<Stream> {
        let (lost, mut logged) = (Instant::now(), String::new());
        loop {
            let mut state = self.state.lock();
            state.schedule.give_up_on_overdue(lost, Instant::now(), &cause);
            report(&mut state);
            if state.is_closing && state.schedule.is_idle() {
                return None;
            }
            if logged != cause.to_string() {
                logged = cause.to_string();
                tracing::warn!("no connection to {}: {logged}; trying again", self.name);
            }
            self.ending.wait_for(&mut state, *backoff);
            *backoff = LONGEST_BACKOFF.min(*backoff * 2);
            if state.is_closing && state.schedule.is_idle() {
                return None;
            }
            drop(state);

            match self.dial() {
                Ok(stream) => {
                    tracing::warn!("connected to {} again", self.name);
                    return Some(stream);
                }
                Err(error) => cause = error,
            }
        }
    }

    fn dial(&self) -> io::Result<Stream> {
        if self.state.lock().abandoned >= MOST_ABANDONED {
            return Err(io::Error::other("the server holds old connections open; restart it"));
        }
        let (mut stream, export) = self.dialer.dial()?;
        let expected = *self.export.lock();
        check_unchanged(&expected, &export).inspect_err(|_| say_goodbye(&mut stream))?;
        Ok(stream)
    }
}

fn check_unchanged(expected: &Export, found: &Export) -> io::Result<()> {
    match expected.difference(found) {
        Some(how) => Err(io::Error::other(format!("the export is not as it was: {how}"))),
        None => Ok(()),
    }
}

/// Tells callers of the operations that have ended, with the lock let go meanwhile.
fn report(state: &mut MutexGuard<'_, State>) {
    let outcomes = mem::take(&mut state.schedule.outcomes);
    if !outcomes.is_empty() {
        MutexGuard::unlocked(state, || outcomes.into_iter().for_each(Outcome::report));
    }
}

fn transmit(stream: &mut Stream, batch: Vec<(u64, Command)>) -> io::Result<()> {
    let headers: Vec<_> =
        batch.iter().map(|(cookie, command)| command.header(*cookie).encode()).collect();
    let mut buffers = Vec::with_capacity(2 * batch.len());
    for (header, (_, command)) in headers.iter().zip(&batch) {
        buffers.push(IoSlice::new(header));
        buffers.extend(command.payload.as_deref().map(|payload| IoSlice::new(payload)));
    }
    stream.send(&mut buffers)
}

/// Nothing depends on whether it arrives.
fn say_goodbye(stream: &mut Stream) {
    let farewell = Command { kind: command::DISC, ..Command::default() };
    let _ = transmit(stream, vec![(0, farewell)]).and_then(|()| stream.finish());
}

fn is_quiet(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}

/// A connection's input, which fails when the server has been silent for too long.
struct Watched<'a> {
    link: &'a Link,
    stream: Stream,
    last_heard: Instant,
}

impl Read for Watched<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let timeout = self.link.limits.timeout;
        loop {
            match self.stream.read(buffer) {
                Ok(0) => return Err(io::Error::other("the server hung up")),
                Err(error) if is_quiet(&error) => {}
                result => {
                    self.last_heard = Instant::now();
                    return result;
                }
            }
            let state = self.link.state.lock();
            let waiting_since = match state.schedule.oldest_in_flight() {
                Some(sent) => sent.max(self.last_heard),
                None if state.is_closing && state.schedule.is_idle() => self.last_heard,
                None => continue,
            };
            if waiting_since.elapsed() >= timeout {
                return Err(io::Error::other(format!(
                    "the server has been silent for {timeout:?}"
                )));
            }
        }
    }
}
