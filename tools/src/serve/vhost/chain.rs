//! A request's buffers, which the guest lists as a chain of descriptors.
//!
//! The chain is copied as it is checked, so the guest cannot change it afterwards. A request may be
//! cut into buffers anywhere.

use smallvec::SmallVec;
use virtio_queue::desc::split::Descriptor;
use vm_memory::{Address, Bytes, GuestAddress, GuestMemoryBackend, GuestMemoryMmap};

/// It also ends a chain that runs in a circle.
const MOST_DESCRIPTORS: usize = 1024 + 2;
const DESCRIPTOR_BYTES: u32 = size_of::<Descriptor>() as u32;
/// The most memory that the copy of a chain takes.
pub(super) const MOST_CHAIN_BYTES: usize = MOST_DESCRIPTORS * size_of::<Part>();

/// What is wrong with a request, for the log.
pub(super) type Fault = &'static str;

const OUTSIDE: Fault = "a buffer lies outside the guest's memory";

type Part = (GuestAddress, usize);

/// Buffers in the guest's memory, which are used up from the front.
#[derive(Debug, Default)]
pub struct Buffers {
    parts: SmallVec<[Part; 3]>,
    used: usize,
    length: u64,
}

impl Buffers {
    /// The bytes that are left.
    pub fn length(&self) -> u64 {
        self.length
    }

    /// The memory that the list itself takes.
    pub(super) fn cost(&self) -> usize {
        self.parts.len() * size_of::<Part>()
    }

    pub(super) fn read(&mut self, memory: &GuestMemoryMmap, into: &mut [u8]) -> Result<(), Fault> {
        let mut done = 0;
        while done < into.len() {
            let (address, length) = self.take(into.len() - done)?;
            memory.read_slice(&mut into[done..][..length], address).map_err(|_| OUTSIDE)?;
            done += length;
        }
        Ok(())
    }

    pub(super) fn write(&mut self, memory: &GuestMemoryMmap, mut data: &[u8]) -> Result<(), Fault> {
        while !data.is_empty() {
            let (address, length) = self.take(data.len())?;
            memory.write_slice(&data[..length], address).map_err(|_| OUTSIDE)?;
            data = &data[length..];
        }
        Ok(())
    }

    fn take(&mut self, most: usize) -> Result<Part, Fault> {
        let (address, left) = self.parts.get_mut(self.used).ok_or("the request is cut short")?;
        let taken = (*address, most.min(*left));
        (*address, *left) = (GuestAddress(address.0.wrapping_add(taken.1 as u64)), *left - taken.1);
        self.used += usize::from(*left == 0);
        self.length -= taken.1 as u64;
        Ok(taken)
    }

    fn take_last_byte(&mut self) -> Option<GuestAddress> {
        let (address, length) = self.parts.last_mut()?;
        *length -= 1;
        self.length -= 1;
        address.checked_add(*length as u64)
    }
}

#[derive(Default)]
pub(super) struct Chain {
    pub(super) readable: Buffers,
    /// Without the status.
    pub(super) writable: Buffers,
    /// Absent if the chain has no end, or no byte that may be written.
    pub(super) status: Option<GuestAddress>,
    pub(super) fault: Option<Fault>,
}

/// A table of descriptors.
#[derive(Clone, Copy)]
pub struct Table {
    pub start: GuestAddress,
    pub entries: u32,
}

impl Table {
    fn get(self, memory: &GuestMemoryMmap, index: u16) -> Result<Descriptor, Fault> {
        if u32::from(index) >= self.entries {
            return Err("a descriptor lies outside its table");
        }
        let address = self.start.checked_add(u64::from(index) * u64::from(DESCRIPTOR_BYTES));
        address.and_then(|address| memory.read_obj(address).ok()).ok_or(OUTSIDE)
    }
}

impl Chain {
    pub(super) fn at(memory: &GuestMemoryMmap, table: Table, head: u16) -> Self {
        let mut chain = Self::default();
        match chain.follow(memory, table, head) {
            Ok(()) => chain.status = chain.writable.take_last_byte(),
            Err(fault) => chain.fault = Some(fault),
        }
        chain
    }

    fn follow(
        &mut self,
        memory: &GuestMemoryMmap,
        mut table: Table,
        mut index: u16,
    ) -> Result<(), Fault> {
        let mut is_indirect = false;
        for _ in 0..MOST_DESCRIPTORS {
            let mut descriptor = table.get(memory, index)?;
            while descriptor.refers_to_indirect_table() {
                if is_indirect || !descriptor.len().is_multiple_of(DESCRIPTOR_BYTES) {
                    return Err("an indirect table is malformed");
                }
                let entries = descriptor.len() / DESCRIPTOR_BYTES;
                (table, is_indirect) = (Table { start: descriptor.addr(), entries }, true);
                descriptor = table.get(memory, 0)?;
            }
            self.push(memory, descriptor);
            if !descriptor.has_next() {
                return Ok(());
            }
            index = descriptor.next();
        }
        Err("a chain is too long, or runs in a circle")
    }

    /// A fault here leaves the chain's end to be found, so that the guest can be told.
    fn push(&mut self, memory: &GuestMemoryMmap, descriptor: Descriptor) {
        let (address, length) = (descriptor.addr(), descriptor.len() as usize);
        if length == 0 {
            return;
        }
        if address.checked_add(length as u64).is_none() || !memory.check_range(address, length) {
            self.fault = Some(OUTSIDE);
        }
        if !descriptor.is_write_only() && self.writable.length > 0 {
            self.fault = Some("a buffer to read follows one to write");
        }
        let side = if descriptor.is_write_only() { &mut self.writable } else { &mut self.readable };
        side.parts.push((address, length));
        side.length += length as u64;
    }
}
