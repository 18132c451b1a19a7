//! An object as a [`BlockDevice`]: chunks of it in memory, and threads that fetch them.
//!
//! A chunk is entered in the table when it is asked for, so two readers never fetch it twice, and it
//! can be read as soon as it has arrived, whatever else its request still holds.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, IoSlice, IoSliceMut};
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Instant;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::client::{CONNECTIONS, Client};
use super::link::WIDEST_WINDOW;
use super::object::Object;
use super::origin::Origin;
use super::prefetch::{self, Bounds, Presence};
use super::reply::Version;
use crate::error::printable;
use crate::lru::Lru;
use crate::span::{check_change, check_range, scatter, total};
use crate::{BlockDevice, Identity, Limits, OpenError, OpenErrorKind, OpenOptions, Zeroing};

const CHUNK: u64 = 128 << 10;

/// Room for a window ahead of a reader, and for what it has read, which shows that it is sequential.
const MEMORY: u64 = 3 * WIDEST_WINDOW;

/// The first request fetches this much: enough to tell the format, and to read a qcow2 header.
const HEAD: u64 = 4096;

/// A longer read is done in parts.
const LONGEST_READ: u64 = 16 << 20;

/// The other connections are kept for reads that somebody waits for.
const PREFETCH_CONNECTIONS: usize = CONNECTIONS - 4;

type Slot = Arc<OnceLock<Result<Vec<u8>, (ErrorKind, String)>>>;

struct Chunk {
    slot: Slot,
    is_used: bool,
}

/// Neighbouring chunks, for one request.
struct Fetch {
    first: u64,
    slots: Vec<Slot>,
    asked: Instant,
}

struct Table {
    chunks: Lru<Chunk>,
    demands: VecDeque<Fetch>,
    prefetches: VecDeque<Fetch>,
    threads: usize,
    busy: usize,
    prefetching: usize,
    is_closed: bool,
    /// What was last logged. Those who read through a file system see only "I/O error".
    last_failure: String,
}

struct Fetcher {
    name: String,
    object: Object,
    version: Version,
    table: Mutex<Table>,
    work: Condvar,
}

struct HttpDevice {
    fetcher: Arc<Fetcher>,
    head: Vec<u8>,
}

pub(crate) fn open(
    name: &Path,
    origin: Box<dyn Origin>,
    client: Client,
    options: &OpenOptions,
) -> Result<Arc<dyn BlockDevice>, OpenError> {
    if !options.read_only {
        let why =
            "can only be read; use --read-only, or --overlay FILE or --snapshot to take the writes";
        return Err(OpenError::new(OpenErrorKind::ReadOnly, name, why));
    }
    let object = Object::new(origin, client, options.retry_for);
    let (head, version) = match object.open(HEAD) {
        Ok((head, version)) if version.size > 0 => (head, version),
        Err(error) if error.kind() != ErrorKind::UnexpectedEof => {
            return Err(OpenError::caused_by(name, &error));
        }
        _ => return Err(OpenError::new(OpenErrorKind::Empty, name, "is empty")),
    };
    let table = Mutex::new(Table::new());
    let shown = printable(&name.to_string_lossy());
    let fetcher = Arc::new(Fetcher { name: shown, object, version, table, work: Condvar::new() });
    fetcher.spawn().map_err(|error| OpenError::io(name, error))?;
    Ok(Arc::new(HttpDevice { fetcher, head }))
}

impl Table {
    fn new() -> Self {
        Self {
            chunks: Lru::new((MEMORY / CHUNK) as usize),
            demands: VecDeque::new(),
            prefetches: VecDeque::new(),
            threads: 1,
            busy: 0,
            prefetching: 0,
            is_closed: false,
            last_failure: String::new(),
        }
    }

    /// Enters absent chunks, and groups them into requests of at most `most`.
    fn enter(&mut self, chunks: &[u64], most: u64) -> Vec<Fetch> {
        let runs = chunks.chunk_by(|a, b| a + 1 == *b).flat_map(|run| run.chunks(most as usize));
        let fetches = runs.map(|run| {
            let slots: Vec<_> = run.iter().map(|_| Slot::default()).collect();
            for (&number, slot) in run.iter().zip(&slots) {
                self.chunks.insert(number, Chunk { slot: Arc::clone(slot), is_used: false });
            }
            Fetch { first: run[0], slots, asked: Instant::now() }
        });
        fetches.collect()
    }

    /// Makes demands of the queued prefetches that `read` would wait for.
    fn promote(&mut self, read: &Range<u64>) {
        let is_needed =
            |it: &Fetch| it.first < read.end && read.start < it.first + it.slots.len() as u64;
        while let Some(index) = self.prefetches.iter().position(is_needed) {
            let fetch = self.prefetches.remove(index);
            self.demands.extend(fetch.map(|fetch| Fetch { asked: Instant::now(), ..fetch }));
        }
    }

    fn presence(&self, number: u64) -> Presence {
        match self.chunks.peek(number) {
            None => Presence::Absent,
            Some(Chunk { is_used: false, .. }) => Presence::Unused,
            Some(Chunk { is_used: true, .. }) => Presence::Used,
        }
    }

    /// How many requests could start now, given the threads.
    fn startable(&self) -> usize {
        self.demands.len() + self.prefetches.len().min(PREFETCH_CONNECTIONS - self.prefetching)
    }
}

impl Fetcher {
    /// The slots of some chunks, which are then here or on their way.
    fn ask_for(self: &Arc<Self>, read: Range<u64>) -> Vec<Slot> {
        let link = self.object.link();
        let bounds = Bounds {
            object: self.version.size.div_ceil(CHUNK),
            window: link.window() / CHUNK,
            request: link.request_size() / CHUNK,
        };
        let mut table = self.table.lock();
        let absent: Vec<_> =
            read.clone().filter(|&number| table.chunks.get(number).is_none()).collect();
        let demands = table.enter(&absent, bounds.request);
        table.demands.extend(demands);

        let (mut slots, mut is_first_use) = (Vec::new(), false);
        for number in read.clone() {
            let chunk = table.chunks.get(number).expect("a read is shorter than the table");
            is_first_use |= !std::mem::replace(&mut chunk.is_used, true);
            slots.push(Arc::clone(&chunk.slot));
        }
        if !is_first_use {
            return slots;
        }
        table.promote(&read);
        let queued: usize = table.prefetches.iter().map(|fetch| fetch.slots.len()).sum();
        if (queued as u64) < bounds.window {
            let ahead =
                prefetch::choose(&read, !absent.is_empty(), bounds, |at| table.presence(at));
            let prefetches = table.enter(&ahead, bounds.request);
            table.prefetches.extend(prefetches);
        }
        self.wake(table);
        slots
    }

    /// Finds a thread for each request that can start.
    fn wake(self: &Arc<Self>, mut table: MutexGuard<'_, Table>) {
        let startable = table.startable();
        let more = CONNECTIONS.min(table.busy + startable).saturating_sub(table.threads);
        table.threads += more;
        drop(table);
        for _ in 0..startable.min(CONNECTIONS) {
            self.work.notify_one();
        }
        for _ in 0..more {
            if let Err(error) = self.spawn() {
                tracing::debug!(%error, "cannot start another thread for a connection");
                self.table.lock().threads -= 1;
            }
        }
    }

    fn spawn(self: &Arc<Self>) -> io::Result<()> {
        let fetcher = Arc::clone(self);
        thread::Builder::new()
            .name("blockdev-http".to_owned())
            .spawn(move || fetcher.serve())
            .map(drop)
    }

    fn serve(&self) {
        let mut table = self.table.lock();
        while !table.is_closed {
            if table.startable() == 0 {
                self.work.wait(&mut table);
                continue;
            }
            let is_prefetch = table.demands.is_empty();
            let Some(fetch) = table.demands.pop_front().or_else(|| table.prefetches.pop_front())
            else {
                continue;
            };
            table.busy += 1;
            table.prefetching += usize::from(is_prefetch);
            MutexGuard::unlocked(&mut table, || self.fetch(&fetch));
            table.busy -= 1;
            table.prefetching -= usize::from(is_prefetch);
        }
    }

    fn fetch(&self, Fetch { first, slots, asked }: &Fetch) {
        let end = self.version.size.min((first + slots.len() as u64) * CHUNK);
        let mut waiting = (*first..).zip(slots);
        let outcome = self.object.fetch(*asked, first * CHUNK..end, CHUNK, &mut |bytes| {
            if let Some((_, slot)) = waiting.next() {
                let _ = slot.set(Ok(bytes));
            }
        });
        let Err(error) = outcome else { return };

        // The chunks are forgotten, so that the next read tries again.
        let message = printable(&format!("cannot read {}: {error}", self.name));
        let mut table = self.table.lock();
        if !table.is_closed && table.last_failure != message {
            tracing::error!("{message}");
            table.last_failure.clone_from(&message);
        }
        for (number, slot) in waiting {
            if table.chunks.peek(number).is_some_and(|chunk| Arc::ptr_eq(&chunk.slot, slot)) {
                table.chunks.remove(number);
            }
            let _ = slot.set(Err((error.kind(), message.clone())));
        }
    }
}

impl BlockDevice for HttpDevice {
    fn size(&self) -> u64 {
        self.fetcher.version.size
    }

    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()> {
        let length = total(buffers);
        check_range(self, offset, length)?;
        let end = offset + length;
        if let Some(bytes) = self.head.get(offset as usize..end as usize) {
            scatter(bytes, buffers, 0);
            return Ok(());
        }
        for start in (offset..end).step_by(LONGEST_READ as usize) {
            let end = end.min(start + LONGEST_READ);
            let chunks = start / CHUNK..end.div_ceil(CHUNK);
            for (number, slot) in chunks.clone().zip(self.fetcher.ask_for(chunks)) {
                let bytes = slot
                    .wait()
                    .as_ref()
                    .map_err(|(kind, why)| io::Error::new(*kind, why.clone()))?;
                let first = number * CHUNK;
                let (from, to) = (start.max(first), end.min(first + CHUNK));
                scatter(
                    &bytes[(from - first) as usize..(to - first) as usize],
                    buffers,
                    (from - offset) as usize,
                );
            }
        }
        Ok(())
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<()> {
        check_change(self, offset, total(buffers))
    }

    fn flush(&self) -> io::Result<()> {
        Ok(())
    }

    /// Modest, since the device joins reads into longer requests by itself.
    fn limits(&self) -> Limits {
        Limits::default().best_request(512 << 10).largest_request(4 << 20).depth(CONNECTIONS)
    }

    fn is_read_only(&self) -> bool {
        true
    }

    fn describe(&self) -> String {
        self.fetcher.name.clone()
    }

    fn identity(&self) -> io::Result<Identity> {
        Ok(Identity::default()
            .id(self.fetcher.object.origin.id())
            .stamp(self.fetcher.version.stamp()))
    }

    fn discard(&self, offset: u64, length: u64) -> io::Result<()> {
        check_change(self, offset, length)
    }

    fn write_zeroes(&self, offset: u64, length: u64, _how: Zeroing) -> io::Result<()> {
        check_change(self, offset, length)
    }
}

impl Drop for HttpDevice {
    fn drop(&mut self) {
        self.fetcher.table.lock().is_closed = true;
        self.fetcher.work.notify_all();
        self.fetcher.object.close();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_read_takes_the_prefetches_that_it_needs_out_of_their_queue() {
        let mut table = Table::new();
        table.prefetches = table.enter(&Vec::from_iter(0..16), 4).into();
        table.prefetching = PREFETCH_CONNECTIONS;
        assert_eq!(table.startable(), 0);
        table.promote(&(7..12));
        let firsts = |queue: &VecDeque<Fetch>| Vec::from_iter(queue.iter().map(|it| it.first));
        assert_eq!((firsts(&table.demands), firsts(&table.prefetches)), (vec![4, 8], vec![0, 12]));
        assert_eq!(table.startable(), 2);
    }
}
