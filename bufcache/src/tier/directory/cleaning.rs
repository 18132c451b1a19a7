//! Which segments are reused, what moves out of them, and how disks keep to their quotas.

use std::collections::BTreeMap;

use super::account::Quota;
use super::log::{Directory, MOST_WORTH, Segment, Version};
use super::slots::Usage;
use crate::policy::{DiskId, Slot};
use crate::tier::format::{Entry, Kind, Position};

/// Reclaiming.
impl Directory {
    /// How many segments are reclaimed together. Each such round costs a checkpoint.
    pub(crate) fn round_segments(&self) -> u64 {
        match u64::from(self.layout.segments) {
            ..24 => 1,
            segments => (segments / 64).clamp(2, 16).max(segments / 1024),
        }
    }

    /// The slots that only the survivors of a round may take.
    pub(crate) fn reserve(&self) -> u64 {
        self.layout.start_of(self.round_segments().div_ceil(3))
    }

    pub(crate) fn needs_reclaiming(&self) -> bool {
        self.limit() - self.head() < self.reserve() + self.layout.start_of(self.round_segments())
    }

    /// Whether `disk` can add a block at no other's cost: more is free than reclaiming ever frees,
    /// or it has less than its reserved share.
    pub(crate) fn has_spare_space(&self, disk: DiskId) -> bool {
        let (account, free) = (self.account(disk), self.limit() - self.head());
        let is_roomy = free > self.reserve() + self.layout.start_of(2 * self.round_segments());
        (is_roomy || account.live < account.quota.reserved) && !account.is_at_ceiling()
    }

    /// The segments for the next round, among those that end by `written`. As in the cleaner of LFS
    /// (Rosenblum and Ousterhout, 1992), they are the old ones that hold little of worth.
    pub(crate) fn victims(&mut self, written: Position) -> Vec<u32> {
        let most = f64::from(self.layout.segment_slots * MOST_WORTH);
        let mut candidates: Vec<(f64, u32)> = Vec::new();
        let newest_first = self.order.range(..self.layout.sequence_of(written)).rev();
        for ((_, &number), age) in newest_first.zip(1u32..) {
            let Segment { worth, pending, spared_until, .. } = self.segments[number as usize];
            if pending == 0 {
                let worth = f64::from(worth);
                let gain = (most - worth) * f64::from(age) / (worth + 0.01);
                candidates
                    .push((if spared_until > self.next_sequence { -worth } else { gain }, number));
            }
        }
        candidates.sort_by(|a, b| b.0.total_cmp(&a.0));

        let mut victims = Vec::new();
        for &(_, number) in &candidates {
            if victims.len() as u64 == self.round_segments() {
                break;
            }
            if self.reserved == 0 || self.is_worth_moving(&self.survivors(number)) {
                victims.push(number);
            } else {
                let until = self.next_sequence + u64::from(self.layout.segments);
                self.segments[number as usize].spared_until = until;
            }
        }
        if victims.is_empty() {
            victims.extend(candidates.first().map(|&(_, number)| number));
        }
        victims
    }

    /// Whether reclaiming a segment with these survivors frees enough of it.
    pub(crate) fn is_worth_moving(&self, survivors: &[Version]) -> bool {
        survivors.len() <= self.layout.segment_slots as usize * 2 / 3
    }

    /// The blocks of a victim that are to move to the head, in the order of their slots. Unless
    /// reserved shares need more, they are at most a quarter of it. That bounds the writes at four
    /// thirds of what is admitted.
    pub(crate) fn survivors(&self, segment: u32) -> Vec<Version> {
        let rank = |slot| {
            let usage = self.slots.usage(slot);
            2 * u8::from(usage.is_favoured) + u8::from(usage.was_hit)
        };
        let mut live: Vec<_> =
            self.slots_of(segment).filter(|&it| self.slots.is_live(it)).collect();
        live.sort_by_key(|&slot| std::cmp::Reverse(rank(slot)));

        let mut left = BTreeMap::new();
        let (mut kept, others): (Vec<_>, Vec<_>) = live.into_iter().rev().partition(|&slot| {
            let disk = self.slots.entry(slot).disk();
            let left = left.entry(disk).or_insert_with(|| self.live_blocks(disk));
            *left -= 1;
            *left < self.quota(disk).reserved
        });
        let quarter = self.layout.segment_slots as usize / 4;
        let useful = others.into_iter().rev().filter(|&slot| rank(slot) > 0);
        kept.extend(useful.take(quarter.saturating_sub(kept.len())));
        kept.truncate(3 * quarter);
        kept.sort_unstable();
        kept.into_iter().map(|slot| self.version(slot)).collect()
    }

    /// The usage that a survivor takes along, unless it has been replaced meanwhile.
    pub(crate) fn usage_after_move(&self, survivor: Version) -> Option<Usage> {
        let usage = Usage { was_hit: false, ..self.slots.usage(survivor.slot) };
        self.slots.is_live(survivor.slot).then_some(usage)
    }

    /// Evicts what is left in a segment, and queues it behind the free ones.
    pub(crate) fn reclaim(&mut self, segment: u32) {
        for slot in self.slots_of(segment) {
            if self.slots.is_live(slot) {
                self.unlink(slot);
            }
            self.slots.set(slot, Entry::default(), Usage::default());
        }
        self.segments[segment as usize].spared_until = 0;
        self.requeue(segment);
    }
}

/// Sharing the log among disks.
impl Directory {
    pub(crate) fn quota(&self, disk: DiskId) -> Quota {
        self.account(disk).quota
    }

    /// The blocks that can still be reserved. With more than half of the log reserved, reclaiming a
    /// segment would free too little of it.
    pub(crate) fn reservable(&self) -> u64 {
        self.layout.slots() / 2 - self.reserved
    }

    pub(crate) fn set_quota(&mut self, disk: DiskId, quota: Quota) {
        let before = std::mem::replace(&mut self.account_mut(disk).quota, quota);
        self.reserved = self.reserved + quota.reserved - before.reserved;
        self.trim(disk, 0);
    }

    /// The most slots that all disks together may pin, which leaves enough to reclaim.
    pub(crate) fn pin_limit(&self) -> u64 {
        let (layout, segments) = (self.layout, u64::from(self.layout.segments));
        let needed = self.reserve() + layout.start_of(self.round_segments() + 1);
        layout.start_of(segments * 7 / 8).min(layout.slots() - needed)
    }

    /// The slots that `disk` may pin beside other disks: half of what those leave. So one that never
    /// drains cannot take it all. Those that are known to be `stalled` have one half between them.
    /// Any other gets a segment while there is one, even out of the room that is reserved.
    pub(crate) fn pin_share(&self, disk: DiskId, is_stalled: bool) -> u64 {
        let all = self.pin_limit() - (self.reserved - self.quota(disk).reserved);
        let others = self.pinned_slots() - self.pinned_by(disk);
        if is_stalled {
            return (all / 2).saturating_sub(others);
        }
        let least = self.pin_limit().saturating_sub(others).min(self.layout.start_of(1));
        (all.saturating_sub(others) / 2).max(least)
    }

    /// Evicts clean blocks of `disk` until it is `room` below its ceiling. As in CLOCK, a block is
    /// passed over once for having been hit, and once for being favoured.
    pub(super) fn trim(&mut self, disk: DiskId, room: u64) {
        let Some(ceiling) = self.quota(disk).ceiling else { return };
        let mut hand = self.account(disk).hand;
        let most = ceiling.saturating_sub(room).max(self.pending_entries(disk));
        while self.live_blocks(disk) > most {
            hand = (hand + 1) % self.layout.slots() as u32;
            let slot = Slot(hand);
            let entry = self.slots.entry(slot);
            if entry.disk() != disk || entry.kind != Kind::Clean || !self.slots.is_live(slot) {
                continue;
            }
            match self.slots.usage(slot) {
                usage if usage.was_hit => self.set_usage(slot, Usage { was_hit: false, ..usage }),
                usage if usage.is_favoured => self.set_usage(slot, Usage::default()),
                _ => self.unlink(slot),
            }
        }
        self.account_mut(disk).hand = hand;
    }
}
