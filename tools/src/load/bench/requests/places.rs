//! The offset and length of a job's next read or write, within its range.

use std::ops::Range;

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::map::Map;
use super::skew::{Skew, below};
use crate::load::bench::job::{Job, Lengths, READ, WRITE};
use crate::load::bench::plan::Task;

pub(super) struct Places<'t> {
    job: &'t Job,
    /// Of the range. Offsets count from its start.
    length: u64,
    seed: u64,
    rng: Xoshiro256PlusPlus,
    skews: [Skew; 2],
    /// It counts in the job's shortest requests, and serves reads and writes together.
    map: Option<Map>,
    /// The latest read and the latest write. Each direction is a sequence of its own.
    latest: [Option<Range<u64>>; 2],
    /// Requests that follow on from the latest before the next random one, as in `randread:8`.
    followers: u64,
}

impl<'t> Places<'t> {
    pub(super) fn new(task: &'t Task) -> Self {
        let (job, length, seed) = (&*task.job, task.length(), task.seed);
        let luck = Xoshiro256PlusPlus::seed_from_u64(!seed).random();
        let skew = |direction: usize| {
            let spacing = job.alignment(direction);
            let places = length.saturating_sub(job.lengths[direction].shortest()) / spacing + 1;
            Skew::new(&job.distribution, places, spacing, luck)
        };
        Self {
            job,
            length,
            seed,
            rng: Xoshiro256PlusPlus::seed_from_u64(seed),
            skews: [READ, WRITE].map(skew),
            map: job.has_map().then(|| Map::new(length / job.shortest())),
            latest: [None, None],
            followers: 0,
        }
    }

    /// Begins another of the job's `loops`. As in fio, a random map then repeats its order.
    pub(super) fn rewind(&mut self) {
        if self.map.is_some() && self.job.randrepeat && !self.job.time_based {
            self.rng = Xoshiro256PlusPlus::seed_from_u64(self.seed);
        }
        self.wrap(READ);
        self.latest[WRITE] = None;
    }

    /// Lets `direction` go on after it has used up the range.
    pub(super) fn wrap(&mut self, direction: usize) {
        self.latest[direction] = None;
        self.followers = 0;
        self.map.iter_mut().for_each(Map::clear);
    }

    /// `None` at the end of a sequence, and when every block of a random map has had its turn.
    #[inline]
    pub(super) fn next(&mut self, direction: usize) -> Option<Range<u64>> {
        let length = self.draw_length(direction);
        let place = if !self.job.is_random {
            self.following(direction, length)?
        } else if let Some(place) = self.follower(direction, length) {
            place
        } else {
            self.random(direction, length)?
        };
        self.latest[direction] = Some(place.clone());
        Some(place)
    }

    /// As in fio, every length is a multiple of the shortest.
    #[inline]
    fn draw_length(&mut self, direction: usize) -> u64 {
        let lengths = &self.job.lengths[direction];
        let length = match *lengths {
            Lengths::Range(shortest, longest) if shortest == longest => return shortest,
            Lengths::Range(shortest, longest) => {
                (shortest + below(&mut self.rng, longest)).min(longest)
            }
            Lengths::Split(ref parts) => {
                let mut lot = 100.0 * self.rng.random::<f64>();
                let is_drawn = |(_, share): &&(u64, f64)| {
                    lot -= share;
                    lot < 0.0
                };
                parts.iter().find(is_drawn).map_or_else(|| lengths.longest(), |part| part.0)
            }
        };
        length - length % lengths.shortest()
    }

    /// A request at `offset`, shortened to end within the range, if anything is left of it then.
    #[inline]
    fn fitted(&self, direction: usize, offset: u64, length: u64) -> Option<Range<u64>> {
        let room = self.length.checked_sub(offset)?;
        if length <= room {
            return Some(offset..offset + length);
        }
        let length = room - room % self.job.lengths[direction].shortest();
        (length > 0).then_some(offset..offset + length)
    }

    /// The next of a sequence. One that skips, forwards or back, goes round at the range's ends.
    #[inline]
    fn following(&self, direction: usize, length: u64) -> Option<Range<u64>> {
        let Some(latest) = &self.latest[direction] else { return Some(0..length) };
        let skip = self.job.modifier;
        if skip == 0 {
            return self.fitted(direction, latest.end, length);
        }
        let from_the_end = || (self.length - self.length % length).saturating_add_signed(skip);
        let offset = latest.end.checked_add_signed(skip).unwrap_or_else(from_the_end);
        self.fitted(direction, offset, length).or(Some(0..length))
    }

    /// A request of a random job that does not seek, if one is due. The map does not hear of it.
    #[inline]
    fn follower(&mut self, direction: usize, length: u64) -> Option<Range<u64>> {
        let percentage = self.job.percentage_random[direction];
        let is_counted = self.followers > 0;
        if is_counted {
            self.followers -= 1;
        } else {
            self.followers = self.job.modifier.unsigned_abs().saturating_sub(1);
            if percentage == 100 || below(&mut self.rng, 100) < percentage {
                return None;
            }
        }
        let latest = self.latest[direction].clone().unwrap_or(0..0);
        let offset = if is_counted && self.job.repeats_offset { latest.start } else { latest.end };
        self.fitted(direction, offset, length)
    }

    #[inline]
    fn random(&mut self, direction: usize, length: u64) -> Option<Range<u64>> {
        let spacing = self.job.alignment(direction);
        let place = self.skews[direction].draw(&mut self.rng);
        let Some(map) = &mut self.map else {
            return self.fitted(direction, place * spacing, length);
        };
        let unit = self.job.shortest();
        if spacing == unit {
            let first = map.next_free(place)?;
            let taken = if length == unit {
                u64::from(map.take(first))
            } else {
                map.take_run(first, length / unit)
            };
            return Some(first * unit..(first + taken) * unit);
        }

        // This direction's requests are the longer ones. They stay whole, and may cover a block again.
        let free = map.next_free(place * spacing / unit)?;
        let offset = (free * unit).min(self.length - spacing) / spacing * spacing;
        map.take(free);
        (offset / unit..(offset + length) / unit).for_each(|block| _ = map.take(block));
        self.fitted(direction, offset, length)
    }
}
