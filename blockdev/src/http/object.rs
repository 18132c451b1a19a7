//! Fetches ranges of an object, through redirects and failures.
//!
//! The first answer pins the object's version. Every later request asks for that version, and every
//! answer is checked against it before a byte is used, so two versions are never mixed.

use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind, Read};
use std::ops::Range;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use ureq::Body;
use ureq::http::{Method, Response};

use super::client::Client;
use super::link::Link;
use super::origin::{Origin, Refusal};
use super::reply::{Version, examine, header, retry_after};
use super::url::Url;
use crate::error::printable;

const MOST_REDIRECTS: usize = 10;
/// How often in a row an origin may change its mind, about its region or its keys.
const MOST_RECOVERIES: usize = 3;

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

/// Somebody is watching an image being opened, and would rather hear of a failure than wait.
const PATIENCE_AT_OPEN: Duration = Duration::from_secs(10);

/// What is read of the body of an answer that is not the object.
const ERROR_BODY: u64 = 8 << 10;

enum Failure {
    Lasting(io::Error),
    /// With how long the server asked to be left in peace.
    Transient(io::Error, Option<Duration>),
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            ErrorKind::NotConnected | ErrorKind::TimedOut => Self::Transient(error, None),
            _ => Self::Lasting(error),
        }
    }
}

/// A response that holds `range` of the pinned version, which has `size` bytes.
struct Answer {
    response: Response<Body>,
    range: Range<u64>,
    size: u64,
}

struct State {
    /// Where the redirects led when the pinned version was last delivered.
    location: Option<Url>,
    /// No request is sent before this, at the server's wish.
    not_before: Instant,
    /// When a request last brought bytes.
    progressed: Instant,
    /// When a fetch last ran out of patience, and why.
    gave_up: Option<(Instant, ErrorKind, String)>,
    link: Link,
    is_closed: bool,
}

pub(super) struct Object {
    pub(super) origin: Box<dyn Origin>,
    client: Client,
    /// How long a fetch that makes no progress is tried again.
    patience: Duration,
    version: OnceLock<Version>,
    state: Mutex<State>,
    closing: Condvar,
}

fn changed() -> io::Error {
    let why = "the object has changed on the server since it was opened; open it again";
    io::Error::new(ErrorKind::StaleNetworkFileHandle, why)
}

impl Object {
    pub(super) fn new(origin: Box<dyn Origin>, client: Client, patience: Duration) -> Self {
        let link = Link::new(Duration::ZERO);
        let state = Mutex::new(State {
            location: None,
            not_before: Instant::now(),
            progressed: Instant::now(),
            gave_up: None,
            link,
            is_closed: false,
        });
        Self { origin, client, patience, version: OnceLock::new(), state, closing: Condvar::new() }
    }

    /// Fetches up to `length` bytes from the start, and so pins the version.
    pub(super) fn open(&self, length: u64) -> io::Result<(Vec<u8>, Version)> {
        let (mut head, started) = (Vec::new(), Instant::now());
        let patience = self.patience.min(PATIENCE_AT_OPEN);
        self.fetch_within(patience, started, 0..length, length, &mut |bytes| head = bytes)?;
        self.state.lock().link = Link::new(started.elapsed());
        Ok((head, self.version.get().cloned().ok_or(ErrorKind::InvalidInput)?))
    }

    /// Ends the pauses of all fetches, which then fail.
    pub(super) fn close(&self) {
        self.state.lock().is_closed = true;
        self.closing.notify_all();
    }

    pub(super) fn link(&self) -> Link {
        self.state.lock().link
    }

    /// Hands `range` to `deliver` as it arrives, in pieces of `piece` bytes but for the last. The time
    /// since it was `asked` for counts against its patience, as far as no other fetch progressed.
    pub(super) fn fetch(
        &self,
        asked: Instant,
        range: Range<u64>,
        piece: u64,
        deliver: &mut dyn FnMut(Vec<u8>),
    ) -> io::Result<()> {
        self.fetch_within(self.patience, asked, range, piece, deliver)
    }

    fn fetch_within(
        &self,
        patience: Duration,
        asked: Instant,
        rest: Range<u64>,
        piece: u64,
        deliver: &mut dyn FnMut(Vec<u8>),
    ) -> io::Result<()> {
        let mut download = Download { rest, piece, buffer: Vec::new(), filled: 0, deliver };
        let (mut progressed, mut pause) = (asked.max(self.state.lock().progressed), FIRST_PAUSE);
        if let Some((when, kind, why)) = &self.state.lock().gave_up
            && *when > progressed
            && progressed.elapsed() > patience
        {
            return Err(io::Error::new(*kind, why.clone()));
        }
        let mut resume = progressed;
        while !download.rest.is_empty() {
            self.wait_until(resume)?;
            let (position, was_open) = (download.rest.start, self.version.get().is_some());
            let outcome = self.attempt(&mut download);
            if download.rest.start > position {
                (progressed, pause) = (Instant::now(), FIRST_PAUSE);
                self.state.lock().progressed = progressed;
            }
            let (error, wish) = match outcome {
                Ok(()) => continue,
                Err(Failure::Lasting(error)) => return Err(error),
                // A server that was never there is more likely misspelt than away.
                Err(Failure::Transient(error, _))
                    if !was_open && error.kind() == ErrorKind::NotConnected =>
                {
                    return Err(error);
                }
                Err(Failure::Transient(error, wish)) => (error, wish),
            };
            let wait = with_jitter(pause).max(wish.unwrap_or_default());
            if progressed.elapsed().saturating_add(wait) > patience {
                self.state.lock().gave_up = Some((Instant::now(), error.kind(), error.to_string()));
                return Err(error);
            }
            tracing::debug!(%error, ?wait, "a request failed, and will be sent again");
            (resume, pause) = (Instant::now() + wait, LONGEST_PAUSE.min(2 * pause));
            if let Some(wish) = wish {
                let not_before = &mut self.state.lock().not_before;
                *not_before = (Instant::now() + wish).max(*not_before);
            }
        }
        Ok(())
    }

    fn wait_until(&self, time: Instant) -> io::Result<()> {
        let mut state = self.state.lock();
        while !state.is_closed {
            let time = time.max(state.not_before);
            if Instant::now() >= time {
                return Ok(());
            }
            self.closing.wait_until(&mut state, time);
        }
        Err(io::Error::other("the device was closed"))
    }

    fn attempt(&self, download: &mut Download<'_>) -> Result<(), Failure> {
        let started = Instant::now();
        let Answer { response, range, size } = self.request(&download.rest)?;
        let latency = started.elapsed();
        download.rest.end = download.rest.end.min(size);
        download.receive(&mut response.into_body().into_reader(), range.end).map_err(|error| {
            let error = io::Error::other(format!("the server's answer broke off: {error}"));
            Failure::Transient(error, None)
        })?;
        let transfer = started.elapsed() - latency;
        self.state.lock().link.observe(latency, range.end - range.start, transfer);
        Ok(())
    }

    /// Gets a successful answer. It goes straight to where the redirects last led, and starts from
    /// the origin again if that fails, as a signed URL does once it has expired.
    fn request(&self, range: &Range<u64>) -> Result<Answer, Failure> {
        let Some(location) = self.state.lock().location.clone() else {
            return self.follow(None, range);
        };
        match self.follow(Some(location), range) {
            Err(Failure::Lasting(_)) => self.follow(None, range),
            // The origin may lead to a newer version by now, while this place will soon be back.
            Err(first @ Failure::Transient(_, None)) => {
                self.follow(None, range).map_err(|second| match second {
                    Failure::Lasting(_) => first,
                    Failure::Transient(..) => second,
                })
            }
            outcome => outcome,
        }
    }

    fn follow(&self, mut location: Option<Url>, range: &Range<u64>) -> Result<Answer, Failure> {
        let (mut redirects, mut recoveries) = (0, 0);
        loop {
            let (origin, mut headers) = self.origin.request()?;
            let url = location.as_ref().unwrap_or(&origin);
            if !url.is_same_server(&origin) {
                headers.clear();
            }
            headers.push(("range", format!("bytes={}-{}", range.start, range.end - 1)));
            headers.extend(self.version.get().into_iter().flat_map(Version::conditions));
            let response = self.client.send(Method::GET, url, &headers)?;
            if response.status().is_success() {
                let (range, version) =
                    examine(response.status().as_u16(), response.headers(), range)?;
                if *self.version.get_or_init(|| version.clone()) != version {
                    return Err(changed().into());
                }
                self.state.lock().location = location;
                return Ok(Answer { response, range, size: version.size });
            }

            // Reading the body also frees the connection for the next request.
            let (parts, body) = response.into_parts();
            let mut text = Vec::new();
            let _ = body.into_reader().take(ERROR_BODY).read_to_end(&mut text);
            let body = String::from_utf8_lossy(&text);
            let refusal =
                Refusal { status: parts.status.as_u16(), headers: &parts.headers, body: &body };
            if location.is_none() && recoveries < MOST_RECOVERIES && self.origin.recover(&refusal) {
                recoveries += 1;
            } else if let (301..=303 | 307 | 308, Some(next)) =
                (refusal.status, header(&parts.headers, "location"))
            {
                redirects += 1;
                location = Some(redirect(url, next, redirects)?);
            } else {
                return Err(self.judge(&refusal, parts.status.canonical_reason().unwrap_or("")));
            }
        }
    }

    fn judge(&self, refusal: &Refusal<'_>, reason: &str) -> Failure {
        let mut message =
            format!("the server answered {} {reason}", refusal.status).trim_end().to_owned();
        if let Some(advice) = self.origin.advice(refusal) {
            message += &format!("; {}", printable(&advice));
        }
        let kind = match refusal.status {
            412 | 416 if self.version.get().is_some() => return changed().into(),
            416 => ErrorKind::UnexpectedEof,
            404 | 410 => ErrorKind::NotFound,
            401 | 403 | 407 => ErrorKind::PermissionDenied,
            408 | 429 | 500 | 502..=504 => {
                let wish = retry_after(refusal.headers);
                if let Some(wish) = wish {
                    message += &format!(", and asks to wait {} seconds", wish.as_secs());
                }
                return Failure::Transient(io::Error::other(message), wish);
            }
            _ => ErrorKind::Other,
        };
        Failure::Lasting(io::Error::new(kind, message))
    }
}

fn redirect(from: &Url, location: &str, count: usize) -> io::Result<Url> {
    let refuse = |why: &str| io::Error::other(format!("the server redirects {why}"));
    let next = from.join(location).map_err(|why| refuse(&format!("to a wrong URL: {why}")))?;
    if count > MOST_REDIRECTS {
        return Err(refuse(&format!("more than {MOST_REDIRECTS} times")));
    }
    if from.is_tls && !next.is_tls {
        return Err(refuse(&format!("to {next}, which is not encrypted; name that URL to use it")));
    }
    Ok(next)
}

/// Between half and all of `pause`, so that connections that failed together do not return together.
fn with_jitter(pause: Duration) -> Duration {
    pause.mul_f64(0.5 + (RandomState::new().hash_one(0) % 512) as f64 / 1024.0)
}

/// What is left of a fetch. After a broken answer it goes on from the very next byte.
struct Download<'a> {
    rest: Range<u64>,
    piece: u64,
    buffer: Vec<u8>,
    filled: usize,
    deliver: &'a mut dyn FnMut(Vec<u8>),
}

impl Download<'_> {
    /// Reads a body that holds the bytes up to `end`.
    fn receive(&mut self, body: &mut impl Read, end: u64) -> io::Result<()> {
        while self.rest.start < end {
            if self.buffer.is_empty() {
                self.buffer = vec![0; self.piece.min(self.rest.end - self.rest.start) as usize];
            }
            let room = (self.buffer.len() - self.filled).min((end - self.rest.start) as usize);
            let count = match body.read(&mut self.buffer[self.filled..][..room]) {
                Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
                Err(error) if error.kind() == ErrorKind::Interrupted => 0,
                result => result?,
            };
            self.rest.start += count as u64;
            self.filled += count;
            if self.filled == self.buffer.len() {
                self.filled = 0;
                (self.deliver)(std::mem::take(&mut self.buffer));
            }
        }
        // Only a body that was read to its end gives its connection back.
        let _ = body.read(&mut [0]);
        Ok(())
    }
}
