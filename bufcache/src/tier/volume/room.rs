//! How much of the log a disk's pending changes may take, and when its writers wait for the drain.
//!
//! One pending entry pins its whole segment, so the limits count segments.

use std::time::Duration;

use super::state::{Own, Volume};
use crate::tier::store::State;

/// A batch, a write or another call that takes longer than this is a sign that the origin is away.
const SLOW_BATCH: Duration = Duration::from_secs(2);

fn is_origin_away(own: &Own) -> bool {
    let mut waits = own.progress.busy_since.iter().chain(own.writing_through.values().next());
    own.progress.error.is_some() || waits.any(|since| since.elapsed() > SLOW_BATCH)
}

impl Volume {
    /// The slots that a disk may pin while it has the tier to itself.
    pub(super) fn limit_alone(&self) -> u64 {
        self.layout.slots() * 3 / 4
    }

    /// The slots that it has pinned, and those that it may. With a ceiling, its pending entries and
    /// three quarters of that, if they are nearer to each other.
    pub(crate) fn fullness(&self, state: &State, own: &Own) -> (u64, u64) {
        let (directory, pinned) = (&state.directory, state.directory.pinned_by(self.disk));
        let limit = match state.claims.len() == 1 && pinned == directory.pinned_slots() {
            true => self.limit_alone(),
            false => directory.pin_share(self.disk, is_origin_away(own)),
        };
        let pending = directory.pending_entries(self.disk);
        match directory.quota(self.disk).ceiling.map(|ceiling| ceiling * 3 / 4) {
            Some(most) if pending * limit > pinned * most => (pending, most),
            _ => (pinned, limit),
        }
    }

    pub(super) fn is_full(&self, state: &State, own: &Own) -> bool {
        let (taken, limit) = self.fullness(state, own);
        taken >= limit
    }

    /// Whether the changes that took no notice of the limits leave nothing to reclaim.
    pub(super) fn is_past_all_limits(&self, state: &State) -> bool {
        state.directory.pinned_slots() > state.directory.pin_limit() + self.layout.start_of(1)
    }

    pub(super) fn must_wait_for_drain(
        &self,
        state: &State,
        own: &mut Own,
        is_transient: bool,
    ) -> bool {
        let (taken, limit) = self.fullness(state, own);
        // Each tick grants a tenth of the room that is left. So writers slow down as the log fills,
        // instead of running at full speed into a wall.
        if own.progress.granted.replace(state.ticks) != Some(state.ticks) {
            own.progress.allowance = limit.saturating_sub(taken) / 10 + 1;
        }
        // A scan could otherwise push out most of what is cached, only to wait all the same.
        let has_had_its_share = is_transient
            && state.directory.pinned_by(self.disk) > self.layout.slots() / 8
            && !is_origin_away(own);
        taken >= limit || has_had_its_share || (taken > limit / 2 && own.progress.allowance == 0)
    }
}
