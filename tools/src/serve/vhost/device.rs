//! An export as a guest sees it: the features and the configuration space of section 5.2 of the
//! virtio specification.

use std::hash::{BuildHasher, RandomState};
use std::mem::offset_of;
use std::sync::Arc;

use vhost::vhost_user::VhostUserVirtioFeatures;
use virtio_bindings::virtio_blk::*;
use virtio_bindings::virtio_config::VIRTIO_F_VERSION_1;
use virtio_bindings::virtio_ring::{VIRTIO_RING_F_EVENT_IDX, VIRTIO_RING_F_INDIRECT_DESC};

use crate::serve::request::Export;
use crate::support::files;

pub(crate) const SECTOR: u64 = 512;
/// The protocol numbers a queue with one byte.
pub(super) const MOST_QUEUES: u16 = 256;
pub(super) const LARGEST_QUEUE: u16 = 1024;
/// The most that one request may discard or zero: 1 GiB.
pub(super) const MOST_ERASED_SECTORS: u32 = 1 << 21;

const SERIAL_BYTES: usize = VIRTIO_BLK_ID_BYTES as usize;
/// With its header and its status, such a request fits qemu's default queue of 128.
const MOST_SEGMENTS: u32 = 126;

pub(crate) struct Device {
    pub(super) export: Arc<Export>,
    /// Padded with zeros.
    pub(super) serial: [u8; SERIAL_BYTES],
    /// Tells this run of the cache from any other.
    pub(super) instance: u64,
    /// Tells this disk from any other, from one run to the next.
    pub(super) identity: u64,
}

impl Device {
    /// A disk with no `identity` lasts only for this run.
    pub(crate) fn new(export: Arc<Export>, serial: &str, identity: Option<u64>) -> Self {
        let serial = std::array::from_fn(|at| serial.as_bytes().get(at).copied().unwrap_or(0));
        let instance = RandomState::new().hash_one(());
        Self { export, serial, instance, identity: identity.unwrap_or(instance) }
    }

    pub(super) fn features(&self) -> u64 {
        let always = [
            VIRTIO_F_VERSION_1,
            VIRTIO_RING_F_EVENT_IDX,
            VIRTIO_RING_F_INDIRECT_DESC,
            VIRTIO_BLK_F_SEG_MAX,
            VIRTIO_BLK_F_BLK_SIZE,
            VIRTIO_BLK_F_TOPOLOGY,
            VIRTIO_BLK_F_FLUSH,
            VIRTIO_BLK_F_MQ,
        ];
        let changes: &[u32] = match self.export.cache().is_read_only() {
            true => &[VIRTIO_BLK_F_RO],
            false => &[VIRTIO_BLK_F_DISCARD, VIRTIO_BLK_F_WRITE_ZEROES],
        };
        let protocol = VhostUserVirtioFeatures::PROTOCOL_FEATURES.bits();
        always.iter().chain(changes).fold(protocol, |all, bit| all | 1 << bit)
    }

    /// A part of the configuration space. What is not defined here reads as zeros.
    pub(super) fn config(&self, offset: usize, length: usize) -> Vec<u8> {
        type Config = virtio_blk_config;

        let cache = self.export.cache();
        let block = cache.block_size() as u64 / SECTOR;
        // File systems take the physical block as their least, and few can go beyond a page.
        let physical = block.min(8);
        let fields: [(usize, usize, u64); 13] = [
            (offset_of!(Config, capacity), 8, cache.size() / SECTOR),
            (offset_of!(Config, seg_max), 4, MOST_SEGMENTS.into()),
            (offset_of!(Config, blk_size), 4, SECTOR),
            (offset_of!(Config, physical_block_exp), 1, physical.ilog2().into()),
            (offset_of!(Config, min_io_size), 2, physical),
            (offset_of!(Config, wce), 1, 1),
            (offset_of!(Config, num_queues), 2, MOST_QUEUES.into()),
            (offset_of!(Config, max_discard_sectors), 4, MOST_ERASED_SECTORS.into()),
            (offset_of!(Config, max_discard_seg), 4, 1),
            (offset_of!(Config, discard_sector_alignment), 4, block),
            (offset_of!(Config, max_write_zeroes_sectors), 4, MOST_ERASED_SECTORS.into()),
            (offset_of!(Config, max_write_zeroes_seg), 4, 1),
            (offset_of!(Config, write_zeroes_may_unmap), 1, 1),
        ];
        let mut space = [0; size_of::<Config>()];
        for (at, width, value) in fields {
            space[at..][..width].copy_from_slice(&value.to_le_bytes()[..width]);
        }
        (offset..offset + length).map(|at| space.get(at).copied().unwrap_or(0)).collect()
    }
}

pub(crate) fn parse_serial(text: &str) -> Result<String, String> {
    if text.len() > SERIAL_BYTES || !text.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err(format!("a serial number is up to {SERIAL_BYTES} ASCII characters, no spaces"));
    }
    Ok(text.to_owned())
}

/// `name` if that can be a serial number, and otherwise its start and a digest of all of it.
pub(crate) fn serial_for(name: &str) -> String {
    parse_serial(name).unwrap_or_else(|_| {
        let start: String = name.chars().filter(char::is_ascii_graphic).take(11).collect();
        format!("{start}-{:08x}", files::digest(name.as_bytes()) as u32)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_do_not_fit_still_give_different_serial_numbers() {
        assert_eq!(serial_for("web.img"), "web.img");
        let serials = ["a very long name, the first", "a very long name, the next", "é", "è"];
        let serials = serials.map(serial_for);
        assert!(serials.iter().all(|serial| parse_serial(serial).is_ok()));
        assert!(serials[0] != serials[1] && serials[2] != serials[3]);
    }
}
