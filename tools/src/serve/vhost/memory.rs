//! The guest's memory, which the monitor shares as regions of files.

use std::fs::File;
use std::io;
use std::sync::Arc;

use vhost::vhost_user::message::VhostUserMemoryRegion;
use vm_memory::{FileOffset, GuestAddress, GuestMemoryMmap, GuestRegionMmap, MmapRegion};

/// As many as KVM has always allowed a guest.
pub(super) const MOST_REGIONS: usize = 509;

#[derive(Clone, Default)]
pub(super) struct Memory {
    pub(super) guest: GuestMemoryMmap,
    regions: Vec<VhostUserMemoryRegion>,
}

impl Memory {
    pub(super) fn add(&mut self, region: VhostUserMemoryRegion, file: File) -> io::Result<()> {
        if self.regions.len() >= MOST_REGIONS {
            return Err(io::Error::other("the guest's memory has too many regions"));
        }
        let mapping = map(file, region.mmap_offset, region.memory_size)?;
        let mapped = GuestRegionMmap::new(mapping, GuestAddress(region.guest_phys_addr));
        let mapped = Arc::new(mapped.ok_or(io::ErrorKind::InvalidInput)?);
        self.guest = self.guest.insert_region(mapped).map_err(io::Error::other)?;
        self.regions.push(region);
        Ok(())
    }

    pub(super) fn remove(&mut self, region: VhostUserMemoryRegion) -> io::Result<()> {
        let start = region.guest_phys_addr;
        let rest = self.guest.remove_region(GuestAddress(start), region.memory_size);
        self.guest = rest.map_err(io::Error::other)?.0;
        self.regions.retain(|kept| { kept.guest_phys_addr } != start);
        Ok(())
    }

    /// Where the guest has what the monitor has at `address`.
    pub(super) fn translate(&self, address: u64) -> Option<GuestAddress> {
        self.regions.iter().find_map(|region| {
            let offset = address.checked_sub(region.user_addr)?;
            (offset < region.memory_size).then(|| GuestAddress(region.guest_phys_addr + offset))
        })
    }
}

/// Refuses to reach past the end of the file, since touching that would end the process.
pub(super) fn map(file: File, offset: u64, size: u64) -> io::Result<MmapRegion> {
    let status = file.metadata()?;
    if status.is_file() && offset.checked_add(size).is_none_or(|end| end > status.len()) {
        return Err(io::Error::other("shared memory reaches past the end of its file"));
    }
    MmapRegion::from_file(FileOffset::new(file, offset), size as usize).map_err(io::Error::other)
}
