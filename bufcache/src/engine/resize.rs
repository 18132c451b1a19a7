//! Changing the size of a disk while it is cached.
//!
//! It is done under a range lock on the disk's end. No frame outlives a change to its block's length:
//! a short last block is written if it is dirty, and dropped.

use std::io;

use super::{Engine, check_size};
use crate::dispatch::SubmitMode;
use crate::table::RangeLock;
use crate::{Error, Result};

/// A device wants no request in flight this far below its end while that moves, unless it moves
/// from one aligned size to another.
const QUIET_BYTES: u64 = 64 << 10;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Resize {
    To(u64),
    /// To the size that somebody else has given the device.
    Refresh,
}

/// Returns the new size. The device's own part blocks this thread.
pub(crate) async fn resize(engine: &Engine, how: Resize, mode: SubmitMode) -> Result<u64> {
    let _turn = loop {
        match engine.try_turn() {
            _ if engine.disk.is_closed() => return Err(Error::Closed),
            Some(turn) => break turn,
            None => engine.resize_ended().await,
        }
    };
    let (disk, before) = (&engine.disk, engine.geometry());
    let kept = match how {
        Resize::To(_) if engine.plan.is_read_only => return Err(Error::ReadOnly),
        Resize::To(size) if size == before.size => return Ok(size),
        Resize::To(size) => check_size(disk, size).map(|()| size.min(before.size))?,
        Resize::Refresh => before.size,
    };
    // No erasure starts during a turn.
    disk.free_of_range_locks().await;

    let is_whole = |size: u64| size.is_multiple_of(before.block_size() as u64);
    let (last, is_split) = (before.block_at(kept), !is_whole(kept));
    if is_split && engine.plan.has_hooks {
        let why =
            "a disk with hooks is resized in whole blocks, since a block is sealed at its length";
        return Err(Error::Setting(why.into()));
    }
    let quiet = match how {
        Resize::To(size) if is_whole(size) && is_whole(before.size) => last,
        _ => before.block_at(kept.saturating_sub(QUIET_BYTES)),
    };
    let lock = loop {
        let lock = RangeLock::acquire(&engine.table, disk, quiet.0..disk.span.end).await;
        if !(is_split && lock.is_dirty(last)) {
            break lock;
        }
        drop(lock);
        engine.writeback.write_out(last.0..last.0 + 1, mode).await?;
    };

    let outcome = engine.dispatcher.with_device(|device| match how {
        Resize::To(size) => device.set_size(size).map(|()| size),
        Resize::Refresh => device.refresh_size().and_then(|size| match size >= kept {
            true => Ok(size),
            false => Err(io::Error::other("the device has shrunk")),
        }),
    });
    let size = outcome.ok_or(Error::Closed)?.map_err(Error::Resize)?;
    check_size(disk, size)?;
    if size != before.size {
        engine.dispatcher.count_resize();
        lock.drop_blocks_from(last, true);
        disk.set_size(size);
        drop(lock);
        engine.pool.provide_frames();
    }
    Ok(size)
}
