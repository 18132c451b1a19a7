//! Requests to a cache, each checked against the [`History`] of all the others, in whatever order
//! and on whichever threads they run.

use std::future::poll_fn;
use std::ops::Range;
use std::sync::{Arc, LazyLock};
use std::task::Poll;
use std::time::Duration;

use bufcache_blockdev::Zeroing;
use parking_lot::Mutex;
use rand::Rng;
use rand::seq::IndexedRandom;

use super::disk::TestDisk;
use super::history::{CELL, History, Place, Stamp, Time, stamped};
use crate::dispatch::SubmitMode;
use crate::engine::{Reconfiguration, Resize, resize};
use crate::policy::{PolicySpec, Setup, registry};
use crate::{AsyncCache, Cache, Error, IoOptions, Result, WriteMode, clock};

/// Every policy that can run in a cache.
pub fn live_policies() -> &'static [PolicySpec] {
    static ALL: LazyLock<Vec<PolicySpec>> = LazyLock::new(|| {
        let all = registry().iter().map(|info| info.name.parse::<PolicySpec>().unwrap());
        all.filter(|policy| policy.build(Setup::new(1)).is_ok()).collect()
    });
    &ALL
}

/// Ranges are of bytes, and plain numbers of blocks.
#[derive(Clone, Debug)]
pub enum Request {
    Read(Range<u64>),
    /// Keeps a block pinned while others run.
    Hold(u64),
    Extent(Range<u64>),
    Write(Range<u64>),
    Fua(Range<u64>),
    /// Edits a block in place, with a pause in the middle.
    Update(u64),
    /// Holds a write guard while others run, and changes the block or not.
    Guard(u64, bool),
    Zero(Range<u64>, Zeroing),
    Discard(Range<u64>),
    Flush(Range<u64>),
    SetSize(u64),
    Close,
    Reconfigure(Reconfigure),
}

#[derive(Clone, Debug)]
pub enum Reconfigure {
    Resize(u64),
    Policy(PolicySpec),
    Mode(WriteMode),
    DropClean,
    Preload(u64),
}

impl Request {
    /// Any request but a close. A range often starts at `position`, which makes streams.
    pub fn random(random: &mut impl Rng, cache: &Cache, position: &mut u64) -> Self {
        let (size, block) = (cache.size(), cache.block_size() as u64);
        let unit = *[CELL, block, block].choose(random).unwrap();
        let start = match random.random_range(0..4) {
            0 | 1 => *position % size,
            2 => random.random_range(0..size.min(3 * block)),
            _ => random.random_range(0..size),
        } / unit
            * unit;
        let longest = *[1, 1, 2, 5, 20].choose(random).unwrap();
        *position = size.min(start + unit * random.random_range(1..=longest));
        let (bytes, number) = (start..*position, start / block);
        match random.random_range(0..100) {
            0..24 => Self::Read(bytes),
            24..28 => Self::Hold(number),
            28..30 => Self::Extent(bytes),
            30..58 => Self::Write(bytes),
            58..62 => Self::Guard(number, random.random()),
            62..67 => Self::Fua(bytes),
            67..72 => Self::Update(number),
            72..76 => Self::Zero(bytes, Zeroing::default().only_if_fast(random.random_ratio(1, 5))),
            76..81 => Self::Discard(bytes),
            81..84 => Self::Flush(bytes),
            84..92 => Self::Flush(0..size),
            92..95 => Self::Reconfigure(Reconfigure::Resize(random.random_range(3..24))),
            95..97 => Self::Reconfigure(Reconfigure::Policy(
                live_policies().choose(random).unwrap().clone(),
            )),
            97 => Self::Reconfigure(Reconfigure::Mode(*WriteMode::ALL.choose(random).unwrap())),
            98 => Self::Reconfigure(Reconfigure::DropClean),
            _ => Self::Reconfigure(Reconfigure::Preload(number)),
        }
    }
}

struct Notes {
    history: History,
    /// When the cache was last in write-back mode; `Time::MAX` while it is.
    wrote_back_until: Time,
    is_reconfiguring: bool,
    may_be_closed: bool,
    may_be_shorter: bool,
}

pub struct Checked {
    pub cache: AsyncCache,
    pub disk: Arc<TestDisk>,
    /// The other disks of the pool.
    pub others: Vec<Arc<TestDisk>>,
    /// Never held across a call to the cache.
    notes: Mutex<Notes>,
}

/// A change that is under way. If it is dropped, it ends there.
struct Running<'c> {
    checked: &'c Checked,
    number: Stamp,
    has_succeeded: bool,
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.checked.notes.lock().history.end(self.number, self.has_succeeded);
    }
}

/// Lets other threads run.
fn pause() {
    clock::sleep(Duration::ZERO);
}

/// Lets other threads and tasks run.
async fn give_way() {
    pause();
    let mut has_waited = false;
    poll_fn(|context| {
        context.waker().wake_by_ref();
        if std::mem::replace(&mut has_waited, true) { Poll::Ready(()) } else { Poll::Pending }
    })
    .await;
}

impl Checked {
    /// The disk's stamps must be 0 and 1.
    pub fn new(cache: &Cache, disk: Arc<TestDisk>) -> Self {
        let wrote_back_until =
            if cache.stats().write_mode == WriteMode::Back { Time::MAX } else { 0 };
        let history = History::new(&disk.written());
        let [is_reconfiguring, may_be_closed, may_be_shorter] = [false; 3];
        let notes =
            Notes { history, wrote_back_until, is_reconfiguring, may_be_closed, may_be_shorter };
        Self { cache: cache.to_async(), disk, others: Vec::new(), notes: Mutex::new(notes) }
    }

    /// Panics if the request breaks a promise, or fails without a cause.
    pub async fn perform(&self, request: Request) -> Result<()> {
        let outcome = self.attempt(request.clone()).await;
        let have_others_failed = || self.others.iter().any(|disk| disk.has_failed());
        let has_cause = match (&outcome, &request) {
            (Ok(()), _) => true,
            (Err(Error::Closed), _) => self.notes.lock().may_be_closed,
            (Err(Error::OutOfRange { .. }), _) => self.notes.lock().may_be_shorter,
            // A tiny pool has too few frames to leave some for each disk.
            (Err(Error::AllPinned), _) => have_others_failed(),
            (Err(_), Request::Reconfigure(Reconfigure::Resize(_))) if have_others_failed() => true,
            (Err(_), Request::Zero(_, how)) if how.only_if_fast => true,
            (Err(_), _) => self.disk.has_failed(),
        };
        assert!(has_cause, "{request:?} failed without a cause: {outcome:?}");
        outcome
    }

    /// Panics if a kill or a power cut at this moment would lose what it must not.
    pub fn check_disk(&self) {
        let history = &self.notes.lock().history;
        history.check_image(Place::Written, &self.disk.written());
        history.check_image(Place::Durable, &self.disk.durable());
    }

    async fn attempt(&self, request: Request) -> Result<()> {
        let (cache, began) = (&self.cache, self.notes.lock().history.now());
        let check_read =
            |bytes: &[u8], offset| self.notes.lock().history.check_read(bytes, offset, began);
        let length = |bytes: &Range<u64>| bytes.end - bytes.start;
        let block_size = cache.blocking().block_size() as u64;
        match request {
            Request::Read(bytes) => {
                let mut buffer = vec![0xee; length(&bytes) as usize];
                cache.read_at(&mut buffer, bytes.start).await?;
                check_read(&buffer, bytes.start);
            }
            Request::Hold(number) => {
                let block = cache.read_block(number).await?;
                let first_seen = block.to_vec();
                check_read(&first_seen, number * block_size);
                for _ in 0..8 {
                    give_way().await;
                    assert!(*block == first_seen, "block {number} changed while it was pinned");
                }
            }
            Request::Extent(bytes) => {
                let extent = cache.blocking().extent(bytes.start, length(&bytes))?;
                assert!((1..=length(&bytes)).contains(&extent.length));
                if extent.is_hole {
                    check_read(&vec![0; extent.length as usize], bytes.start);
                }
            }
            Request::Write(ref bytes) | Request::Fua(ref bytes) => {
                let is_fua = matches!(request, Request::Fua(_));
                let change = self.begin(bytes, false);
                let data = stamped(change.number, bytes);
                cache.write_with(&data, bytes.start, IoOptions::new().fua(is_fua)).await?;
                self.succeed(change, bytes, began, is_fua);
            }
            Request::Update(number) => {
                let bytes = number * block_size..number * block_size + CELL;
                let change = self.begin(&bytes, false);
                let edit = |block: &mut [u8]| {
                    check_read(block, bytes.start);
                    block[..8].fill(0xee);
                    pause();
                    block[..CELL as usize].copy_from_slice(&stamped(change.number, &bytes));
                };
                cache.update_block(number, edit).await?;
                self.succeed(change, &bytes, began, false);
            }
            Request::Guard(number, is_changed) => {
                let bytes = number * block_size..number * block_size + CELL;
                let change = is_changed.then(|| self.begin(&bytes, false));
                let mut block = cache.write_block(number).await?;
                check_read(&block, bytes.start);
                give_way().await;
                if let Some(mut change) = change {
                    block[..CELL as usize].copy_from_slice(&stamped(change.number, &bytes));
                    drop(block);
                    change.has_succeeded = true;
                }
            }
            Request::SetSize(size) => {
                self.notes.lock().may_be_shorter = true;
                let mut change = self.begin(&(size..self.disk.largest_size()), true);
                resize(cache.blocking().engine(), Resize::To(size), SubmitMode::Queued).await?;
                change.has_succeeded = true;
            }
            Request::Zero(bytes, how) => {
                let change = self.begin(&bytes, true);
                cache.write_zeroes(bytes.start, length(&bytes), how).await?;
                self.succeed(change, &bytes, began, false);
            }
            Request::Discard(bytes) => {
                let change = self.begin(&bytes, true);
                cache.discard(bytes.start, length(&bytes)).await?;
                self.succeed(change, &bytes, began, false);
            }
            Request::Flush(bytes) => {
                cache.flush_range(bytes.start, length(&bytes)).await?;
                self.notes.lock().history.promise_all(Place::Durable, &bytes, began);
                self.check_disk();
            }
            Request::Close => {
                self.notes.lock().may_be_closed = true;
                cache.close().await?;
                self.notes.lock().history.promise_all(
                    Place::Durable,
                    &(0..cache.size()),
                    Time::MAX,
                );
                self.check_disk();
            }
            // The cache makes one such change at a time, and would block this thread meanwhile.
            Request::Reconfigure(change) => {
                if !std::mem::replace(&mut self.notes.lock().is_reconfiguring, true) {
                    let outcome = self.reconfigure(change).await;
                    self.notes.lock().is_reconfiguring = false;
                    outcome?;
                }
            }
        }
        Ok(())
    }

    fn begin(&self, bytes: &Range<u64>, is_zeroing: bool) -> Running<'_> {
        let number = self.notes.lock().history.begin(bytes, is_zeroing);
        Running { checked: self, number, has_succeeded: false }
    }

    fn succeed(&self, mut change: Running<'_>, bytes: &Range<u64>, began: Time, is_fua: bool) {
        change.has_succeeded = true;
        let mut notes = self.notes.lock();
        if is_fua || began > notes.wrote_back_until {
            let place = if is_fua { Place::Durable } else { Place::Written };
            notes.history.promise_one(place, bytes, change.number);
            drop(notes);
            self.check_disk();
        }
    }

    async fn reconfigure(&self, change: Reconfigure) -> Result<()> {
        let cache = self.cache.blocking();
        match change {
            Reconfigure::Resize(blocks) => {
                let bytes = blocks * cache.block_size() as u64;
                Reconfiguration::begin(&cache.engine().pool).resize(bytes).await?;
            }
            Reconfigure::Policy(policy) => cache.set_policy(policy)?,
            Reconfigure::Mode(mode) => {
                self.notes.lock().wrote_back_until = Time::MAX;
                cache.set_write_mode(mode);
                if mode != WriteMode::Back {
                    let mut notes = self.notes.lock();
                    notes.wrote_back_until = notes.history.now();
                }
            }
            Reconfigure::DropClean => cache.drop_clean(),
            Reconfigure::Preload(number) => assert!(cache.preload(&[number])? <= 1),
        }
        Ok(())
    }
}
