//! Knowing the origin again: by its size, id and mark, and then by its stamp or by a sample.
//!
//! The tier's own writes move the stamp, so it is recorded only when the origin has *settled*. After
//! a crash amid writes, and for an origin that has no stamp, some blocks are compared instead.

use std::io;

use bufcache_blockdev::Class;

use super::directory::Directory;
use super::format::{Codec, Kind, Landmark, Layout, Superblock};
use super::mark::Mark;
use super::port::{Port, Via};
use super::volume::Volume;

/// Where ext4, XFS and partition tables (0), ext4's group descriptors (4 KiB), ISO 9660 (32 KiB) and
/// Btrfs (64 KiB) have their superblocks, on a whole disk and in the usual first partition.
const LANDMARK_OFFSETS: [u64; 6] =
    [0, 4 << 10, 32 << 10, 64 << 10, 1 << 20, (1 << 20) + (64 << 10)];

/// FNV-1a, which is stable from one release to the next.
pub(super) fn digest(text: Option<String>) -> Option<u64> {
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    Some(text?.bytes().fold(0xcbf2_9ce4_8422_2325, step))
}

/// The landmarks of an origin, with no checksums yet.
pub(super) fn landmarks(layout: Layout, origin_size: u64) -> Vec<Landmark> {
    let offsets = LANDMARK_OFFSETS.into_iter().chain([origin_size / 2, origin_size - 1]);
    let offsets = offsets.filter(|&offset| offset < origin_size);
    let mut blocks: Vec<_> = offsets.map(|offset| offset / u64::from(layout.block_size)).collect();
    blocks.sort_unstable();
    blocks.dedup();
    blocks.into_iter().map(|block| Landmark { block, checksum: None }).collect()
}

/// Forgets the checksums of the landmarks that pending changes may or may not have reached.
pub(super) fn forget_pending(landmarks: &mut [Landmark], directory: &Directory) {
    let pending = landmarks.iter_mut().filter(|landmark| directory.is_pending(landmark.block));
    pending.for_each(|landmark| landmark.checksum = None);
}

/// How `origin` differs from the one that the tier knows, if it does.
pub(super) async fn difference(
    origin: &Port,
    superblock: &Superblock,
    directory: &Directory,
) -> io::Result<Option<&'static str>> {
    const CHANGED: &str = "has been changed without the tier";

    let device = origin.device()?;
    let identity = device.identity()?;
    if digest(identity.id) != superblock.origin_id {
        return Ok(Some("is another disk, or a copy"));
    }
    if origin.size != superblock.origin_size {
        return Ok(Some("has another size now"));
    }
    let mark = Mark::on(&*device).map_err(io::Error::other)?;
    if superblock.is_marked && !mark.is_some_and(|mark| mark.is_of_run(superblock)) {
        return Ok(Some("has been used without the tier"));
    }

    let is_settled = superblock.is_settled
        && (superblock.mode.writes_back() || directory.pending_entries() == 0);
    if is_settled && let (Some(now), Some(then)) = (digest(identity.stamp), superblock.origin_stamp)
    {
        return Ok((now != then).then_some(CHANGED));
    }

    let mut expected = superblock.landmarks.clone();
    if !is_settled {
        forget_pending(&mut expected, directory);
    }
    expected.retain(|landmark| landmark.checksum.is_some());
    let (live, clean) =
        (directory.live_blocks(), directory.live().filter(|it| it.entry.kind == Kind::Clean));
    let step = live.div_ceil((live / 128).clamp(4, 32)).max(1);
    let sample = clean.step_by(step as usize).map(|version| version.entry);
    expected
        .extend(sample.map(|entry| Landmark { block: entry.block, checksum: Some(entry.value) }));

    let mut found: Vec<_> = expected.iter().map(|it| Landmark { checksum: None, ..*it }).collect();
    fill_in(origin, superblock.codec(), &mut found).await?;
    Ok((found != expected).then_some(CHANGED))
}

/// Records the origin as it is now. It has flushed all that the drain sent, and no drain is running.
pub(super) async fn settle(
    volume: &Volume,
    change: impl FnOnce(&mut Superblock),
) -> io::Result<()> {
    let device = volume.origin.device()?;
    let stamp = digest(device.identity()?.stamp);
    let mut landmarks = {
        let state = volume.lock();
        let mut landmarks = state.superblock.landmarks.clone();
        forget_pending(&mut landmarks, &state.directory);
        landmarks
    };
    // Only the tier's own writes could make the stamp useless.
    if stamp.is_none() || !device.is_read_only() {
        fill_in(&volume.origin, volume.codec, &mut landmarks).await?;
    }
    let record = |superblock: &mut Superblock| {
        (superblock.origin_stamp, superblock.landmarks) = (stamp, landmarks);
        superblock.is_settled = true;
        change(superblock);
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
