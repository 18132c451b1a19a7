//! Changing the size of a disk's origin.
//!
//! The block with the nearer end, and all past it, are first drained and then dropped from the tier.
//! So the tier never holds a byte that a resize can change, and a crash may leave either size.

use std::io;
use std::sync::Arc;

use super::format::{Entry, Label};
use super::origin;
use super::port::{Via, duplicate};
use super::volume::Volume;

/// Gives the origin the `wanted` size, or with none picks up the size that it has grown to. No
/// request near the end is in flight, and no other resize.
pub(super) async fn resize(volume: &Arc<Volume>, wanted: Option<u64>) -> io::Result<()> {
    let most = volume.layout.bytes_of(Entry::BLOCK_LIMIT);
    if wanted.is_some_and(|size| size > most) {
        let message = format!("a disk behind the SSD tier can have at most {most} bytes");
        return Err(io::Error::new(io::ErrorKind::FileTooLarge, message));
    }
    if let Some(error) = volume.with(|_, own| own.resize_failure.as_ref().map(duplicate)) {
        return Err(error);
    }
    volume.with(|_, own| own.is_resizing = true);
    let resize = async {
        volume.when(|_, own| (own.fetches_ahead == 0).then_some(())).await;
        let kept = volume.origin.size().min(wanted.unwrap_or(u64::MAX));
        let first = volume.first_block() + kept / u64::from(volume.layout.block_size);
        if first < volume.end_block() {
            // Such a disk cannot drain, and so cannot drop its last block for good.
            if volume.origin.device()?.is_read_only() {
                let message = "a read-only disk that ends within a block must be opened again";
                return Err(io::Error::new(io::ErrorKind::Unsupported, message));
            }
            volume.drain_fully().await?;
            volume.forget(first..volume.end_block()).await?;
            volume.drain_fully().await?;
        }
        volume.in_turn(change_origin(volume, wanted, kept, most)).await
    };
    let outcome = resize.await;
    volume.with(|_, own| {
        (own.is_resizing, own.needs_settling) = (false, true);
        own.wake_drainer();
    });
    outcome
}

async fn change_origin(
    volume: &Volume,
    wanted: Option<u64>,
    kept: u64,
    most: u64,
) -> io::Result<()> {
    let (device, old) = (volume.origin.device()?, volume.origin.size());
    note_size(volume, kept, true).await?;
    let outcome = match wanted {
        Some(size) => device.set_size(size),
        None => device.refresh_size().map(drop),
    };
    // Even a failure may have changed it.
    let size = device.size().min(most);
    volume.origin.set_size(size);
    let flushed = match volume.mode.writes_back() {
        _ if size == old || device.is_read_only() => Ok(()),
        true => volume.origin.flush(Via::Queue).await,
        false => volume.flush_origin(Via::Queue).await,
    };
    if let Err(cause) = flushed {
        let message = format!("cannot make the new size of {} durable: {cause}", volume.name);
        let error = io::Error::new(cause.kind(), message);
        volume.update(|_, own| own.resize_failure = Some(duplicate(&error)));
        return Err(error);
    }
    outcome.and(note_size(volume, size, false).await)
}

async fn note_size(volume: &Volume, size: u64, is_resizing: bool) -> io::Result<()> {
    let note = |label: &mut Label| {
        // The bytes of a block that the origin ends in are about to change, or just have.
        let whole_blocks = size.min(label.origin_size) / u64::from(volume.layout.block_size);
        label.landmarks.retain(|landmark| landmark.block < whole_blocks);
        origin::set_size(label, volume.layout, size);
        (label.is_resizing, label.is_settled) = (is_resizing, false);
    };
    match volume.commit(note).await {
        Err(_) if !volume.mode.writes_back() => {
            volume.abandoned().await;
            Ok(())
        }
        outcome => outcome,
    }
}
