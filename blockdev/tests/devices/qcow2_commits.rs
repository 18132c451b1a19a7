//! An image's tables reach its file although the disk under it is full, or nobody flushes.

use std::collections::HashSet;
use std::fs;
use std::io::{self, ErrorKind, IoSlice, IoSliceMut};
use std::sync::{Arc, Mutex};

use bufcache_blockdev::{BlockDevice, Extent, MemoryDevice, OpenOptions};

use crate::qemu::Qemu;
use crate::support::*;

const SECTOR: usize = 512;

/// A sparse file, on a disk with little room.
struct Sparse {
    bytes: MemoryDevice,
    /// The sectors that take space, and how many more can.
    space: Mutex<(HashSet<usize>, usize)>,
}

impl Sparse {
    fn new(mut bytes: Vec<u8>, room: usize) -> Arc<Self> {
        let sectors = bytes.chunks(SECTOR).enumerate();
        let used = sectors.filter(|(_, sector)| sector.iter().any(|&byte| byte != 0));
        let space = Mutex::new((used.map(|(number, _)| number).collect(), room));
        bytes.resize(MIB, 0);
        Arc::new(Self { bytes: MemoryDevice::from_bytes(bytes), space })
    }
}

impl BlockDevice for Sparse {
    fn size(&self) -> u64 {
        self.bytes.size()
    }

    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()> {
        self.bytes.read_at(buffers, offset)
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<()> {
        let end = offset as usize + buffers.iter().map(|buffer| buffer.len()).sum::<usize>();
        let (used, room) = &mut *self.space.lock().unwrap();
        for sector in offset as usize / SECTOR..end.div_ceil(SECTOR) {
            if !used.contains(&sector) {
                *room = room.checked_sub(1).ok_or(ErrorKind::StorageFull)?;
                used.insert(sector);
            }
        }
        self.bytes.write_at(buffers, offset)
    }

    fn flush(&self) -> io::Result<()> {
        Ok(())
    }

    fn extent(&self, offset: u64, length: u64) -> io::Result<Extent> {
        let is_used = self.space.lock().unwrap().0.contains(&(offset as usize / SECTOR));
        let length = length.min(SECTOR as u64);
        Ok(if is_used { Extent::data(length) } else { Extent::hole(length) })
    }
}

/// The writes need new L2 tables, and new refcount blocks too.
#[test]
fn a_full_disk_fails_a_write_that_can_be_tried_again_and_never_a_flush() {
    let Some(qemu) = Qemu::new() else { return };
    qemu.img("create -f qcow2 -o cluster_size=512,refcount_bits=64 disk.qcow2 8M");
    let (empty, bytes) = (fs::read(qemu.path("disk.qcow2")).unwrap(), random_bytes(1, 4096));
    for room in 0..140 {
        let container = Sparse::new(empty.clone(), room);
        let device = OpenOptions::new().open_qcow2(container.clone(), None).unwrap();
        let mut offsets = (0..16).map(|index| index * MIB / 2);
        let failed = offsets.clone().position(|at| write(&device, at, &bytes).is_err()).unwrap();
        device.flush().unwrap_or_else(|error| panic!("with room for {room} sectors: {error}"));

        container.space.lock().unwrap().1 = usize::MAX;
        offsets.clone().skip(failed).for_each(|at| write(&device, at, &bytes).unwrap());
        device.flush().unwrap();
        let reopened = OpenOptions::new().read_only(true).open_qcow2(container.clone(), None);
        let reopened = reopened.unwrap();
        assert!(offsets.all(|at| read(&reopened, at, 4096).unwrap() == bytes));
        if room % 35 == 0 {
            fs::write(qemu.path("full.qcow2"), read(&*container, 0, MIB).unwrap()).unwrap();
            assert!(qemu.check("full.qcow2"));
        }
    }
}

/// A copy of the file is what a kill would leave.
#[test]
fn a_write_that_nobody_flushes_soon_survives_a_kill() {
    let (folder, base) = image(MIB);
    let [mine, copy] = ["mine", "copy"].map(|name| folder.path().join(name));
    let device = OpenOptions::new().overlay(&mine).open(&base).unwrap();
    for offset in [0, MIB / 2] {
        write(&device, offset, &[7; 4096]).unwrap();
        eventually("the write is in the file", || {
            fs::write(&copy, fs::read(&mine).unwrap()).unwrap();
            let survivor = OpenOptions::new().overlay(&copy).read_only(true).open(&base).unwrap();
            read(&survivor, offset, 4096).is_ok_and(|bytes| bytes == [7; 4096])
        });
    }
}
