//! Decides which chunks to fetch before they are asked for.
//!
//! Where a good part of the chunks around a read have been used lately, twice as many are fetched
//! ahead. That triples the window of a sequential reader with each round trip.
//!
//! A walk over many small files is thinner, as they lie together but are read in any order. So a miss
//! with several used chunks within a window fetches their number squared, on either side. A window
//! takes only a few round trips to arrive, which is what a few more misses would cost. Scattered reads
//! fetch only themselves.

use std::ops::Range;

/// The smallest neighbourhood, in chunks on either side of a read.
const NEAREST: u64 = 4;

/// Fewer used chunks than this around a miss may be chance.
const FEWEST_NEIGHBOURS: u64 = 4;

/// What is known of a chunk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Presence {
    Absent,
    /// It is here or on its way, but nobody has read it.
    Unused,
    Used,
}

/// All in chunks.
#[derive(Clone, Copy)]
pub(super) struct Bounds {
    pub(super) object: u64,
    pub(super) window: u64,
    pub(super) request: u64,
}

/// The absent chunks to fetch after `read`, most urgent first. `missed` tells whether the read had
/// to fetch any itself.
pub(super) fn choose(
    read: &Range<u64>,
    missed: bool,
    bounds: Bounds,
    presence: impl Fn(u64) -> Presence,
) -> Vec<u64> {
    let count_used = |chunks: Range<u64>| {
        chunks.filter(|&chunk| presence(chunk) == Presence::Used).count() as u64
    };
    let (centre, mut radius, mut used, mut reach) = (read.end, 0, 0, 0);
    while radius < bounds.window {
        let wider = (2 * radius).max(NEAREST);
        used += count_used(centre.saturating_sub(wider)..centre.saturating_sub(radius));
        used += count_used(centre + radius..centre + wider);
        radius = wider;
        if used > radius / 2 {
            reach = 2 * used;
        }
    }
    let others = if missed { used.saturating_sub(read.end - read.start) } else { 0 };
    if others >= FEWEST_NEIGHBOURS {
        reach = reach.max(others * others);
    }
    let reach = reach.min(bounds.window);

    let is_absent = |chunk: &u64| presence(*chunk) == Presence::Absent;
    let mut chunks: Vec<_> =
        (centre..bounds.object.min(centre + reach)).filter(is_absent).collect();
    // A sequential reader tops its window up in whole requests, and needs nothing behind it.
    let is_at_end = centre + reach >= bounds.object;
    if !missed && !is_at_end && (chunks.len() as u64) < bounds.request.min(reach / 2) {
        chunks.clear();
    }
    if missed && read.start > 0 && is_absent(&(read.start - 1)) {
        chunks.extend((read.start.saturating_sub(reach)..read.start).filter(is_absent));
    }
    chunks
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of `reads` miss, and how many chunks are fetched in all.
    fn outcome(reads: impl Iterator<Item = u64>) -> (usize, usize) {
        let bounds = Bounds { object: 100_000, window: 256, request: 16 };
        let (mut chunks, mut misses) = (vec![Presence::Absent; 101_000], 0);
        for chunk in reads {
            let missed =
                std::mem::replace(&mut chunks[chunk as usize], Presence::Used) == Presence::Absent;
            misses += usize::from(missed);
            for ahead in choose(&(chunk..chunk + 1), missed, bounds, |at| chunks[at as usize]) {
                chunks[ahead as usize] = Presence::Unused;
            }
        }
        (misses, chunks.iter().filter(|&&chunk| chunk != Presence::Absent).count())
    }

    #[test]
    fn a_sequential_reader_soon_stops_missing_and_wastes_at_most_a_window() {
        let (misses, fetched) = outcome(500..2500);
        assert!(misses == 3 && fetched <= 2000 + 256, "{misses} {fetched}");
        assert!(outcome(500..520).1 <= 60);
    }

    #[test]
    fn an_area_that_is_read_in_any_order_is_mostly_prefetched() {
        let (misses, fetched) = outcome((0..512).map(|step| 5000 + step * 197 % 512));
        assert!(misses < 20 && fetched < 1100, "{misses} {fetched}");
    }

    #[test]
    fn scattered_reads_fetch_only_themselves() {
        assert_eq!(outcome((0..500).map(|step| step * 7919 % 100_000)), (500, 500));
    }
}
