//! What a chain asks of the request layer, or the error that it gets.

use bufcache::Cache;
use bufcache::blockdev::Zeroing;
use virtio_bindings::virtio_blk::*;
use vm_memory::{GuestAddress, GuestMemoryMmap};

use super::chain::{Buffers, Chain, Fault, Table};
use super::device::{MOST_ERASED_SECTORS, SECTOR};
use crate::serve::request::{Operation, Request};

#[derive(Debug)]
pub enum Command {
    /// With the data of a read or a write.
    Request(Request, Buffers),
    Serial(Buffers),
    Unsupported,
    Invalid(Fault),
}

/// The command of the chain that starts at `head`, and where its status goes.
pub fn decode(
    cache: &Cache,
    memory: &GuestMemoryMmap,
    (start, entries): (GuestAddress, u16),
    head: u16,
) -> (Command, Option<GuestAddress>) {
    let chain = Chain::at(memory, Table { start, entries: entries.into() }, head);
    let status = chain.status;
    (command(cache, memory, chain).unwrap_or_else(Command::Invalid), status)
}

fn command(cache: &Cache, memory: &GuestMemoryMmap, chain: Chain) -> Result<Command, Fault> {
    let Chain { mut readable, writable, status, fault } = chain;
    fault.map_or(Ok(()), Err)?;
    status.ok_or("there is no room for a status")?;
    let header = sixteen_bytes(&mut readable, memory)?;
    let (kind, sector) = (header as u32, (header >> 64) as u64);

    let (operation, sector, length, data) = match kind {
        VIRTIO_BLK_T_IN if readable.length() == 0 => {
            (Operation::Read, sector, writable.length(), writable)
        }
        VIRTIO_BLK_T_OUT if writable.length() == 0 => {
            (Operation::Write, sector, readable.length(), readable)
        }
        VIRTIO_BLK_T_IN | VIRTIO_BLK_T_OUT => return Err("the data goes the wrong way"),
        VIRTIO_BLK_T_FLUSH => {
            let flush = Request::new(Operation::Flush, 0..cache.size());
            return Ok(Command::Request(flush, Buffers::default()));
        }
        VIRTIO_BLK_T_GET_ID => return Ok(Command::Serial(writable)),
        VIRTIO_BLK_T_DISCARD | VIRTIO_BLK_T_WRITE_ZEROES => {
            let range = sixteen_bytes(&mut readable, memory)?;
            let (sector, sectors, flags) =
                (range as u64, (range >> 64) as u32, (range >> 96) as u32);
            if readable.length() > 0 || sectors > MOST_ERASED_SECTORS {
                return Err("more is to be erased than one request may");
            }
            let operation = match (kind, flags) {
                (VIRTIO_BLK_T_DISCARD, 0) => Operation::Discard,
                (VIRTIO_BLK_T_WRITE_ZEROES, 0 | VIRTIO_BLK_WRITE_ZEROES_FLAG_UNMAP) => {
                    Operation::Zero(Zeroing::default().keep_allocated(flags == 0))
                }
                _ => return Ok(Command::Unsupported),
            };
            (operation, sector, u64::from(sectors) * SECTOR, Buffers::default())
        }
        _ => return Ok(Command::Unsupported),
    };

    if !length.is_multiple_of(SECTOR) || length > u32::MAX.into() {
        return Err("a length is no whole number of sectors below 4 GiB");
    }
    if sector.checked_add(length / SECTOR).is_none_or(|end| end > cache.size() / SECTOR) {
        return Err("the request reaches past the end of the disk");
    }
    if operation.is_change() && cache.is_read_only() {
        return Err("the disk is read-only");
    }
    let offset = sector * SECTOR;
    Ok(Command::Request(Request::new(operation, offset..offset + length), data))
}

/// A request's header, and a range to erase, each have this size.
fn sixteen_bytes(buffers: &mut Buffers, memory: &GuestMemoryMmap) -> Result<u128, Fault> {
    let mut bytes = [0; 16];
    buffers.read(memory, &mut bytes).map(|()| u128::from_le_bytes(bytes))
}
