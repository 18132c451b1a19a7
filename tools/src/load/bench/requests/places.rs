//! The direction, offset and length of a job's next transfer, within its range of one file.

use std::ops::Range;

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::map::Map;
use super::permutation::Permutation;
use super::skew::{Skew, below};
use crate::load::bench::job::{Distribution, FileService, Job, Lengths, READ, TRIM, WRITE};
use crate::load::bench::plan::Task;

pub(super) struct Places<'t> {
    task: &'t Task,
    job: &'t Job,
    /// As in fio, the first starts again with each loop, and that of skewed places does not.
    rng: Xoshiro256PlusPlus,
    skew_rng: Xoshiro256PlusPlus,
    cursors: Vec<Cursor>,
    /// Requests that follow on from the latest before the next random one, as in `randread:8`.
    followers: u64,
    /// Transferred in the present zone.
    zone_bytes: u64,
}

/// Where a job stands in one file. Offsets count from the start of its range.
#[derive(Default)]
struct Cursor {
    /// Of the range.
    length: u64,
    /// The start of the present zone, and the length over which random requests spread from there.
    zone: u64,
    span: u64,
    /// The start and the end of the latest request. Each direction is a sequence of its own.
    starts: [Option<u64>; 3],
    ends: [u64; 3],
    /// It counts in the job's shortest requests, and serves all directions together.
    map: Option<Map>,
    permutation: Option<Permutation>,
    skews: [Option<Box<Skew>>; 3],
}

impl<'t> Places<'t> {
    pub(super) fn new(task: &'t Task) -> Self {
        Self {
            task,
            job: &task.job,
            rng: Xoshiro256PlusPlus::seed_from_u64(task.seed),
            skew_rng: Xoshiro256PlusPlus::seed_from_u64(task.seed ^ 1),
            cursors: task.regions.iter().map(|_| Cursor::default()).collect(),
            followers: 0,
            zone_bytes: 0,
        }
    }

    /// Begins another loop. As in fio, it repeats the random choices unless a seed was given.
    pub(super) fn rewind(&mut self) {
        if self.job.randrepeat && self.job.randseed.is_none() {
            self.rng = Xoshiro256PlusPlus::seed_from_u64(self.task.seed);
        }
        self.zone_bytes = 0;
    }

    pub(super) fn open(&mut self, file: u32) {
        let (cursor, length) =
            (&mut self.cursors[file as usize], self.task.regions[file as usize].length());
        let span = if self.job.zonesize > 0 { self.job.zonerange.min(length) } else { length };
        (cursor.length, cursor.zone, cursor.span) = (length, 0, span);
        self.restart(file);
    }

    /// Goes back to the start of the zone, with every block free again.
    fn restart(&mut self, file: u32) {
        let (job, cursor) = (self.job, &mut self.cursors[file as usize]);
        (cursor.starts, cursor.ends) = ([None; 3], [cursor.zone; 3]);
        cursor.map = job.has_map().then(|| Map::new((cursor.span / job.shortest()).max(1)));
        if job.is_permuted() {
            let places = job.directions().map(|one| places(job, one, cursor.span)).max();
            cursor.permutation =
                Some(Permutation::new(places.unwrap_or(1), self.task.seed ^ u64::from(file)));
        }
    }

    /// `redirect` may overrule the mix. In `trimwrite`, writes follow until they reach the trim.
    #[inline]
    pub(super) fn direction(&mut self, file: u32, redirect: impl Fn(usize) -> usize) -> usize {
        match (self.job.reads, self.job.writes, self.job.trims) {
            (true, true, _) if below(&mut self.rng, 100) < self.job.rwmixread => redirect(READ),
            (true, true, _) => redirect(WRITE),
            (true, false, _) => READ,
            (false, true, false) => WRITE,
            (false, false, _) => TRIM,
            (false, true, true) => {
                let starts = self.cursors[file as usize].starts;
                if starts[WRITE] == starts[TRIM] { TRIM } else { WRITE }
            }
        }
    }

    /// `None` at the end of a sequence, and when every block of a random map has had its turn.
    #[inline]
    pub(super) fn next(&mut self, file: u32, direction: usize) -> Option<Range<u64>> {
        if self.job.zonesize > 0 {
            self.enter_zone(file, direction);
        }
        let length = self.draw_length(direction);
        let place = if !self.job.is_random {
            self.following(file, direction, length, self.job.modifier)?
        } else if self.job.trims && direction == WRITE {
            let cursor = &self.cursors[file as usize];
            cursor.starts[TRIM]?..cursor.ends[TRIM]
        } else if let Some(place) = self.follower(file, direction, length) {
            place
        } else {
            self.random(file, direction, length).or_else(|| self.afresh(file, direction, length))?
        };
        let cursor = &mut self.cursors[file as usize];
        (cursor.starts[direction], cursor.ends[direction]) = (Some(place.start), place.end);
        if direction == TRIM && self.job.is_random {
            cursor.starts[WRITE] = None;
        }
        self.zone_bytes += place.end - place.start;
        Some(place)
    }

    /// `zonemode=strided`: after `zonesize` bytes in a zone of `zonerange`, skips to the next.
    fn enter_zone(&mut self, file: u32, direction: usize) {
        let (job, cursor) = (self.job, &mut self.cursors[file as usize]);
        if self.zone_bytes >= job.zonesize {
            self.zone_bytes = 0;
            cursor.zone += job.zonerange + job.zoneskip;
            if cursor.zone >= cursor.length {
                cursor.zone = 0;
            }
        }
        if cursor.ends[direction] >= cursor.zone + job.zonerange {
            cursor.ends[direction] = cursor.zone;
        }
        if self.zone_bytes.is_multiple_of(job.zonerange) {
            self.restart(file);
        }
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

    /// A request at `offset` in the zone, shortened to end within the range, if anything is left
    /// of it then.
    #[inline]
    fn fitted(&self, file: u32, direction: usize, offset: u64, length: u64) -> Option<Range<u64>> {
        let cursor = &self.cursors[file as usize];
        let offset = offset.checked_add(cursor.zone)?;
        let room = cursor.length.checked_sub(offset)?;
        if length <= room {
            return Some(offset..offset + length);
        }
        let length = room - room % self.job.lengths[direction].shortest();
        (length > 0).then_some(offset..offset + length)
    }

    /// The next of a sequence that leaves `skip` bytes after each request.
    ///
    /// It goes round where fio's does: only if a skip takes it past the end of the whole file, or
    /// back past the start of the range. A last request that merely does not fit ends it.
    #[inline]
    fn following(&self, file: u32, direction: usize, length: u64, skip: i64) -> Option<Range<u64>> {
        let (cursor, region) = (&self.cursors[file as usize], &self.task.regions[file as usize]);
        let mut offset = cursor.ends[direction].wrapping_sub(cursor.zone);
        if cursor.ends[direction] >= cursor.length {
            if self.job.time_based && self.cursors.len() == 1 {
                offset = 0;
            } else if region.range.end == region.file.end {
                return None;
            }
        }
        if skip != 0 {
            let start = region.range.start - region.file.start + cursor.zone;
            if skip < 0 && offset == 0 && start > 0 {
                offset = cursor.length.wrapping_sub(start);
            }
            if offset != 0 {
                offset = offset.wrapping_add_signed(skip);
            }
            if offset >= region.file.end - region.file.start {
                offset = if skip > 0 { start } else { cursor.length.wrapping_add_signed(skip) };
            }
        }
        self.fitted(file, direction, offset, length)
    }

    /// A request of a random job that does not seek, if one is due. The map does not hear of it.
    #[inline]
    fn follower(&mut self, file: u32, direction: usize, length: u64) -> Option<Range<u64>> {
        let percentage = self.job.percentage_random[direction];
        if self.followers > 0 {
            self.followers -= 1;
            if self.job.repeats_offset {
                let cursor = &self.cursors[file as usize];
                let offset = cursor.starts[direction].map_or(0, |start| start - cursor.zone);
                return self.fitted(file, direction, offset, length);
            }
        } else {
            self.followers = self.job.modifier.unsigned_abs().saturating_sub(1);
            if percentage == 100 || below(&mut self.rng, 100) < percentage {
                return None;
            }
        }
        self.following(file, direction, length, 0)
    }

    /// A job that ends by time, or chooses its files unevenly, goes on when its blocks run out.
    #[cold]
    fn afresh(&mut self, file: u32, direction: usize, length: u64) -> Option<Range<u64>> {
        if !self.job.time_based && !matches!(self.job.file_service, FileService::Skewed(_)) {
            return None;
        }
        self.restart(file);
        self.random(file, direction, length)
    }

    #[inline]
    fn random(&mut self, file: u32, direction: usize, length: u64) -> Option<Range<u64>> {
        let (job, cursor) = (self.job, &mut self.cursors[file as usize]);
        let spacing = job.alignment(direction);
        if let Some(permutation) = &mut cursor.permutation {
            let place = permutation.next()? % places(job, direction, cursor.span);
            return self.fitted(file, direction, place * spacing, length);
        }
        let skew = cursor.skews[direction].get_or_insert_with(|| {
            let luck =
                Xoshiro256PlusPlus::seed_from_u64(!self.task.seed ^ u64::from(file)).random();
            Box::new(Skew::new(
                &job.distribution,
                places(job, direction, cursor.span),
                spacing,
                luck,
            ))
        });
        let place = skew.draw(match job.distribution {
            Distribution::Uniform | Distribution::Zoned(_) => &mut self.rng,
            _ => &mut self.skew_rng,
        });
        let Some(map) = &mut cursor.map else {
            return self.fitted(file, direction, place * spacing, length);
        };
        let unit = job.shortest();
        if spacing == unit {
            let first = map.next_free(place)?;
            let taken = if length == unit {
                u64::from(map.take(first))
            } else {
                map.take_run(first, length / unit)
            };
            return self.fitted(file, direction, first * unit, taken * unit);
        }

        // This direction's requests are the longer ones. They stay whole, and may cover a block again.
        let free = map.next_free(place * spacing / unit)?;
        let offset = (free * unit).min(cursor.span.saturating_sub(spacing)) / spacing * spacing;
        map.take(free);
        (offset / unit..(offset + length) / unit).for_each(|block| _ = map.take(block));
        self.fitted(file, direction, offset, length)
    }
}

/// The number of offsets that a random request can have in `span` bytes.
fn places(job: &Job, direction: usize, span: u64) -> u64 {
    span.saturating_sub(job.lengths[direction].shortest()) / job.alignment(direction) + 1
}
