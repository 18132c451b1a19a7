//! The promises of `docs/durability.md` as a model: which values each part of a device may hold.
//!
//! Every change stamps the cells that it covers with its own number, so any bytes tell which change
//! they came from. A change *supersedes* those that had ended before it began. Changes that overlap
//! in time may take effect in either order, and one that failed or was dropped need not at all.

use std::ops::Range;

/// Requests start and end on multiples of this, which is less than a sector.
pub const CELL: u64 = 128;

/// The number of a change; or 0, for zeros.
pub type Stamp = u32;

/// A count of events.
pub type Time = u64;

struct Change {
    stamp: Stamp,
    began: Time,
    /// `Time::MAX` while it runs.
    ended: Time,
    has_succeeded: bool,
}

#[derive(Default)]
struct Cell {
    /// Places in [`History::changes`].
    changes: Vec<usize>,
    /// For each [`Place`]: changes that ended before this time must be gone from there.
    floors: [Time; 2],
}

/// Where bytes are kept.
#[derive(Clone, Copy, Debug)]
pub enum Place {
    /// The device has them, so they survive a kill.
    Written,
    /// They survive a power cut.
    Durable,
}

pub struct History {
    now: Time,
    changes: Vec<Change>,
    cells: Vec<Cell>,
}

fn cells(bytes: &Range<u64>) -> Range<usize> {
    (bytes.start / CELL) as usize..(bytes.end / CELL) as usize
}

/// A cell's bytes also name the cell, which shows data that went to the wrong place.
fn encode(stamp: Stamp, cell: usize) -> [u8; CELL as usize] {
    let word = if stamp == 0 { 0 } else { u64::from(stamp) | (cell as u64) << 32 };
    let mut bytes = [0; CELL as usize];
    bytes.as_chunks_mut().0.fill(word.to_le_bytes());
    bytes
}

fn decode(bytes: &[u8], cell: usize) -> Stamp {
    let stamp = Stamp::from_le_bytes(*bytes.first_chunk().unwrap());
    assert!(bytes == encode(stamp, cell), "cell {cell} is torn or misplaced: {bytes:?}");
    stamp
}

/// What a change with this stamp puts in `bytes`.
pub fn stamped(stamp: Stamp, bytes: &Range<u64>) -> Vec<u8> {
    cells(bytes).map(|cell| encode(stamp, cell)).collect::<Vec<_>>().into_flattened()
}

impl History {
    /// Starts from an `image` whose stamps are 0 and 1.
    pub fn new(image: &[u8]) -> Self {
        let first = |stamp| Change { stamp, began: 0, ended: 0, has_succeeded: true };
        let cell =
            |(cell, bytes)| Cell { changes: vec![decode(bytes, cell) as usize], floors: [0; 2] };
        let cells = image.chunks(CELL as usize).enumerate().map(cell).collect();
        Self { now: 0, changes: vec![first(0), first(1)], cells }
    }

    pub fn now(&mut self) -> Time {
        self.now += 1;
        self.now
    }

    /// Returns the number of the change, which is its stamp unless it `is_zeroing`.
    pub fn begin(&mut self, bytes: &Range<u64>, is_zeroing: bool) -> Stamp {
        let (number, began) = (self.changes.len(), self.now());
        let stamp = if is_zeroing { 0 } else { number as Stamp };
        self.changes.push(Change { stamp, began, ended: Time::MAX, has_succeeded: false });
        self.cells[cells(bytes)].iter_mut().for_each(|cell| cell.changes.push(number));
        number as Stamp
    }

    pub fn end(&mut self, number: Stamp, has_succeeded: bool) {
        let now = self.now();
        let change = &mut self.changes[number as usize];
        (change.ended, change.has_succeeded) = (now, has_succeeded);
    }

    fn changes_to(&self, cell: usize) -> impl Iterator<Item = &Change> {
        self.cells[cell].changes.iter().map(|&number| &self.changes[number])
    }

    /// Changes that ended before the answer were superseded by `time`.
    fn floor(&self, cell: usize, time: Time) -> Time {
        let finished = self.changes_to(cell).filter(|c| c.has_succeeded && c.ended < time);
        finished.map(|change| change.began).max().unwrap_or(0)
    }

    /// Notes the promise that `place` has every change to `bytes` that had finished by `time`.
    pub fn promise_all(&mut self, place: Place, bytes: &Range<u64>, time: Time) {
        for cell in cells(bytes) {
            self.raise(place, cell, self.floor(cell, time));
        }
    }

    /// Notes the promise that `place` has one change.
    pub fn promise_one(&mut self, place: Place, bytes: &Range<u64>, number: Stamp) {
        for cell in cells(bytes) {
            self.raise(place, cell, self.changes[number as usize].began);
        }
    }

    fn raise(&mut self, place: Place, cell: usize, floor: Time) {
        let floors = &mut self.cells[cell].floors[..=place as usize];
        floors.iter_mut().for_each(|earlier| *earlier = floor.max(*earlier));
    }

    /// Panics unless a read that `began` then may return `bytes` from `offset`.
    pub fn check_read(&self, bytes: &[u8], offset: u64, began: Time) {
        self.check("a read", bytes, offset, |cell| self.floor(cell, began));
    }

    /// Panics unless the whole `image` keeps the promises that were made of `place`.
    pub fn check_image(&self, place: Place, image: &[u8]) {
        let what = ["the image after a kill", "the image after a power cut"][place as usize];
        self.check(what, image, 0, |cell| self.cells[cell].floors[place as usize]);
    }

    fn check(&self, what: &str, bytes: &[u8], offset: u64, floor: impl Fn(usize) -> Time) {
        for (bytes, cell) in bytes.chunks(CELL as usize).zip((offset / CELL) as usize..) {
            let (stamp, floor) = (decode(bytes, cell), floor(cell));
            let allowed = || self.changes_to(cell).filter(|c| c.ended >= floor).map(|c| c.stamp);
            assert!(
                allowed().any(|allowed| allowed == stamp),
                "{what} has stamp {stamp} at byte {}, and not one of {:?}",
                cell as u64 * CELL,
                allowed().collect::<Vec<_>>()
            );
        }
    }
}
