//! Knowing the origin again: by its size, id and mark, and then by its stamp or by a sample.
//!
//! The tier's own writes move the stamp, so it is recorded only when the origin has *settled*. After
//! a crash amid writes, and for an origin that has no stamp, some blocks are compared instead.

use std::io;

use bufcache_blockdev::{Class, Identity};

use super::directory::Directory;
use super::format::{Codec, Label, Landmark, Layout};
use super::mark::Mark;
use super::port::{Port, Via};
use super::store::Store;
use super::volume::Volume;
use crate::policy::DiskId;

/// Where ext4, XFS and partition tables (0), ext4's group descriptors (4 KiB), ISO 9660 (32 KiB) and
/// Btrfs (64 KiB) have their superblocks, on a whole disk and in the usual first partition.
const LANDMARK_OFFSETS: [u64; 6] =
    [0, 4 << 10, 32 << 10, 64 << 10, 1 << 20, (1 << 20) + (64 << 10)];

/// FNV-1a, which is stable from one release to the next.
pub(super) fn digest(text: Option<&str>) -> Option<u64> {
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    Some(text?.bytes().fold(0xcbf2_9ce4_8422_2325, step))
}

/// Gives `label` a size, and the landmarks for that. They keep the checksums that are known.
pub(super) fn set_size(label: &mut Label, layout: Layout, origin_size: u64) {
    let ends = [origin_size / 2, origin_size.saturating_sub(1)];
    let offsets = LANDMARK_OFFSETS.into_iter().chain(ends);
    let offsets = offsets.filter(|&offset| offset < origin_size);
    let mut blocks: Vec<_> = offsets.map(|offset| offset / u64::from(layout.block_size)).collect();
    blocks.sort_unstable();
    blocks.dedup();
    let checksum = |block| label.landmarks.iter().find(|it| it.block == block)?.checksum;
    let landmarks = blocks.into_iter().map(|block| Landmark { block, checksum: checksum(block) });
    (label.landmarks, label.origin_size) = (landmarks.collect(), origin_size);
}

/// Forgets the checksums of the landmarks that pending changes may or may not have reached.
pub(super) fn forget_pending(landmarks: &mut [Landmark], disk: DiskId, directory: &Directory) {
    let first = disk.first_block().0;
    let pending = landmarks.iter_mut().filter(|it| directory.is_pending(first + it.block));
    pending.for_each(|landmark| landmark.checksum = None);
}

/// How an origin differs from the one that the tier knows as `disk`, if it does.
pub(super) async fn difference(
    store: &Store,
    disk: DiskId,
    origin: &Port,
    (identity, mark): (&Identity, Option<&Mark>),
) -> io::Result<Option<&'static str>> {
    const CHANGED: &str = "has been changed without the tier";

    let label = store.lock().table.labels[&disk].clone();
    if digest(identity.id.as_deref()) != label.origin_id {
        return Ok(Some("is another disk, or a copy"));
    }
    if origin.size() < label.origin_size
        || (origin.size() > label.origin_size && !label.is_resizing)
    {
        return Ok(Some("has another size now"));
    }
    if label.is_marked && !mark.is_some_and(|mark| mark.is_of_run(&label)) {
        return Ok(Some("has been used without the tier"));
    }
    let stamp = digest(identity.stamp.as_deref());
    if label.is_settled
        && let (Some(now), Some(then)) = (stamp, label.origin_stamp)
    {
        return Ok((now != then).then_some(CHANGED));
    }

    let mut expected = label.landmarks;
    if !label.is_settled {
        forget_pending(&mut expected, disk, &store.lock().directory);
    }
    expected.retain(|landmark| landmark.checksum.is_some());
    expected.extend(sample(store, disk));
    let mut found: Vec<_> = expected.iter().map(|it| Landmark { checksum: None, ..*it }).collect();
    fill_in(origin, store.codec, &mut found).await?;
    Ok((found != expected).then_some(CHANGED))
}

/// Some of the clean blocks of `disk`. Other disks get the lock between two segments.
fn sample(store: &Store, disk: DiskId) -> Vec<Landmark> {
    let live = store.lock().directory.live_blocks(disk);
    let step = live.div_ceil((live / 128).clamp(4, 32)).max(1);
    let clean = (0..store.layout.segments)
        .flat_map(|segment| store.lock().directory.clean_in(segment, disk).collect::<Vec<_>>());
    let first = disk.first_block().0;
    let sample = clean.take(live as usize).step_by(step as usize);
    sample
        .map(|entry| Landmark { block: entry.block - first, checksum: Some(entry.value) })
        .collect()
}

/// Records the origin as it is now. It has flushed all that the drain sent, and no drain is running.
pub(super) async fn settle(volume: &Volume, change: impl FnOnce(&mut Label)) -> io::Result<()> {
    let Label { mut landmarks, is_resizing, .. } = volume.label();
    if is_resizing {
        return Ok(());
    }
    let device = volume.origin.device()?;
    let stamp = digest(device.identity()?.stamp.as_deref());
    forget_pending(&mut landmarks, volume.disk, &volume.store.lock().directory);
    // Only the tier's own writes could make the stamp useless.
    if stamp.is_none() || !device.is_read_only() {
        fill_in(&volume.origin, volume.codec, &mut landmarks).await?;
    }
    let record = |label: &mut Label| {
        (label.origin_stamp, label.landmarks, label.is_settled) = (stamp, landmarks, true);
        change(label);
    };
    volume.commit(record).await
}

/// Reads the checksums that are not known.
async fn fill_in(origin: &Port, codec: Codec, landmarks: &mut [Landmark]) -> io::Result<()> {
    let layout = codec.layout;
    let unknown = landmarks.iter_mut().filter(|landmark| landmark.checksum.is_none());
    let read = |block| {
        origin.read(Via::Queue, Class::Demand, layout.bytes_of(block), layout.block_bytes())
    };
    let reads: Vec<_> = unknown.map(|landmark| (read(landmark.block), landmark)).collect();
    for (bytes, landmark) in reads {
        landmark.checksum = Some(codec.checksum(&bytes.await?));
    }
    Ok(())
}
