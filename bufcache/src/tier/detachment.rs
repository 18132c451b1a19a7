//! Closing one disk of a tier, while the others go on.

use std::io;

use super::error::{TierError, TierErrorKind};
use super::format::{DiskPhase, Label};
use super::mark::Mark;
use super::mode::TierMode;
use super::origin;
use super::port::Via;
use super::volume::{BadBlocks, Volume};

pub(super) async fn drain_and_close(
    volume: &Volume,
    bad_blocks: BadBlocks<'_>,
) -> Result<(), TierError> {
    let drained = volume.drain(bad_blocks).await.map_err(|cause| drain_error(volume, &cause));
    drained.and(close(volume).await)
}

pub(super) fn drain_error(volume: &Volume, cause: &io::Error) -> TierError {
    let (name, origin) = (&volume.store.name, &volume.name);
    let advice = match cause.kind() {
        _ if !volume.mode.writes_back() => String::new(),
        io::ErrorKind::InvalidData => {
            format!("; `bufcache ssd drain --force {name}` saves the rest")
        }
        _ => format!(
            "; its dirty data is kept for the next start, or for `bufcache ssd drain {name}`"
        ),
    };
    let message = format!("cannot drain the SSD tier {name} to {origin}: {cause}{advice}");
    TierError::new(TierErrorKind::Io, message)
}

/// Stores the disk as it stands, and lets go of its origin. No request is running. If a drain still
/// waits for the origin, the disk cannot be opened again until that has ended.
pub(super) async fn close(volume: &Volume) -> Result<(), TierError> {
    let is_quiet = volume.update(|_, own| {
        own.is_closed = true;
        !own.is_turn_taken && own.progress.error.is_none()
    });
    let outcome = store_for_later(volume, is_quiet).await;
    volume.origin.release();
    let is_aborting = prepare_abort(volume).await;
    let is_bypassed = volume.update(|state, own| {
        let (directory, disk) = (&state.directory, volume.disk);
        own.left = Some((directory.live_blocks(disk), directory.pending_entries(disk)));
        if is_aborting {
            state.directory.abort_pending(disk);
            state.aborted.insert(disk);
        }
        if !own.is_turn_taken {
            state.release(disk);
        }
        volume.is_bypassed(state)
    });
    let outcome = if is_bypassed { Ok(()) } else { outcome };
    outcome.map_err(TierError::io(format!("close the SSD tier {}", volume.store.name)))
}

/// Nobody will drain what a `through` disk leaves pending, so that should pin no segments. This tells
/// whether there is any, and the label no longer relies on it.
async fn prepare_abort(volume: &Volume) -> bool {
    let (store, disk) = (&volume.store, volume.disk);
    if volume.mode.writes_back() || store.lock().directory.pending_entries(disk) == 0 {
        return false;
    }
    let forget = |label: &mut Label| {
        origin::forget_pending(&mut label.landmarks, disk, &store.lock().directory);
        label.is_settled = false;
    };
    volume.commit(forget).await.is_ok()
}

async fn store_for_later(volume: &Volume, is_quiet: bool) -> io::Result<()> {
    let (store, device, stored) = (&volume.store, volume.origin.device()?, volume.label());
    let (is_drained, head, tier_id) = volume.with(|state, _| {
        let is_drained = state.directory.pending_entries(volume.disk) == 0;
        (is_drained, state.directory.head(), state.superblock.tier_id)
    });
    store.sync(Via::Queue, head).await?;
    if is_drained {
        let is_forced = stored.phase == DiskPhase::Forced;
        let frees_origin = stored.is_marked && !device.is_read_only();
        // With no stamp, only the loss of a mark can tell of a later writer. That of `through` bars none.
        let last_mark = (stored.origin_stamp.is_none() && !is_forced)
            .then(|| Mark::new(tier_id, &Label { mode: TierMode::Through, ..stored }, &store.name));
        let last_words = |label: &mut Label| {
            if !is_forced {
                label.phase = DiskPhase::Drained;
            }
            if frees_origin {
                (label.is_marked, label.is_settled) = (last_mark.is_some(), false);
            }
        };
        volume.commit(last_words).await?;
        if frees_origin {
            device.set_mark(last_mark.map(|mark| mark.to_string()).as_deref())?;
        }
    } else {
        store.seal().await?;
    }

    // An origin that is away must not hold up a close that leaves its data in the tier.
    if is_quiet
        && !volume.label().is_settled
        && (is_drained || device.identity().is_ok_and(|it| it.stamp.is_some()))
        && let Err(error) = origin::settle(volume, |_| ()).await
    {
        tracing::warn!(%error, "cannot note the origin's state; the next start compares a sample");
    }
    store.check_ssd(&mut store.lock(), Ok(()))
}
