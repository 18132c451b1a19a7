//! The structures and numbers of `linux/ublk_cmd.h` that we use.

#![allow(unsafe_code)]

use rustix::ioctl::opcode;

pub(crate) const SECTOR_SHIFT: u8 = 9;

pub(super) mod command {
    use super::{ControlCommand, opcode};

    const fn reading(number: u8) -> u32 {
        opcode::read::<ControlCommand>(b'u', number) as _
    }

    const fn changing(number: u8) -> u32 {
        opcode::read_write::<ControlCommand>(b'u', number) as _
    }

    pub(crate) const GET_DEV_INFO: u32 = reading(0x02);
    pub(crate) const ADD_DEV: u32 = changing(0x04);
    pub(crate) const DEL_DEV: u32 = changing(0x05);
    pub(crate) const START_DEV: u32 = changing(0x06);
    pub(crate) const STOP_DEV: u32 = changing(0x07);
    pub(crate) const SET_PARAMS: u32 = changing(0x08);
    pub(crate) const START_USER_RECOVERY: u32 = changing(0x10);
    pub(crate) const END_USER_RECOVERY: u32 = changing(0x11);
    pub(crate) const GET_FEATURES: u32 = reading(0x13);
    pub(crate) const UPDATE_SIZE: u32 = changing(0x15);
}

pub(crate) const FETCH_REQ: u32 = opcode::read_write::<[u8; 16]>(b'u', 0x20) as _;
pub(crate) const COMMIT_AND_FETCH_REQ: u32 = opcode::read_write::<[u8; 16]>(b'u', 0x21) as _;

/// The kernel clears those that it lacks.
pub(crate) mod feature {
    pub(crate) const USER_RECOVERY: u64 = 1 << 3;
    pub(crate) const USER_RECOVERY_REISSUE: u64 = 1 << 4;
    pub(crate) const USER_COPY: u64 = 1 << 7;
    pub(crate) const UPDATE_SIZE: u64 = 1 << 10;
    pub(crate) const NO_AUTO_PART_SCAN: u64 = 1 << 18;
}

pub(crate) mod state {
    /// Not started yet, or stopped. There is no disk.
    pub(crate) const DEAD: u16 = 0;
    pub(crate) const LIVE: u16 = 1;
    /// Its server has gone, and requests wait for another.
    pub(crate) const QUIESCED: u16 = 2;
}

pub(crate) mod attribute {
    pub(crate) const READ_ONLY: u32 = 1 << 0;
    pub(crate) const VOLATILE_CACHE: u32 = 1 << 2;
    pub(crate) const FUA: u32 = 1 << 3;
}

/// What [`Descriptor::op_flags`] holds.
pub(crate) mod op {
    pub(crate) const MASK: u32 = 0xff;
    pub(crate) const READ: u32 = 0;
    pub(crate) const WRITE: u32 = 1;
    pub(crate) const FLUSH: u32 = 2;
    pub(crate) const DISCARD: u32 = 3;
    pub(crate) const WRITE_ZEROES: u32 = 5;
    pub(crate) const FUA: u32 = 1 << 13;
    pub(crate) const NO_UNMAP: u32 = 1 << 15;
}

/// `ublksrv_ctrl_cmd`
#[repr(C)]
pub(super) struct ControlCommand {
    pub(super) dev_id: u32,
    pub(super) queue_id: u16,
    pub(super) len: u16,
    pub(super) addr: u64,
    pub(super) data: u64,
    /// The rest of its 32 bytes.
    pub(super) reserved: u64,
}

impl ControlCommand {
    /// As it lies in a submission entry.
    pub(super) fn into_bytes(self) -> [u8; 80] {
        // SAFETY: it holds only integers, with no padding between them.
        let own: [u8; 32] = unsafe { std::mem::transmute(self) };
        std::array::from_fn(|at| own.get(at).copied().unwrap_or(0))
    }
}

/// `ublksrv_ctrl_dev_info`
#[repr(C)]
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Info {
    pub(crate) nr_hw_queues: u16,
    pub(crate) queue_depth: u16,
    pub(crate) state: u16,
    pub(crate) pad0: u16,
    pub(crate) max_io_buf_bytes: u32,
    pub(crate) dev_id: u32,
    pub(crate) server_pid: i32,
    pub(crate) pad1: u32,
    pub(crate) flags: u64,
    /// The kernel only keeps this. Ours is a [`Mark`](super::Mark).
    pub(crate) server_flags: u64,
    pub(crate) rest: [u64; 3],
}

/// The basic and the discard part of `ublk_params`.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Params {
    pub(crate) len: u32,
    pub(crate) types: u32,
    pub(crate) attrs: u32,
    pub(crate) logical_bs_shift: u8,
    pub(crate) physical_bs_shift: u8,
    pub(crate) io_opt_shift: u8,
    pub(crate) io_min_shift: u8,
    pub(crate) max_sectors: u32,
    pub(crate) chunk_sectors: u32,
    pub(crate) dev_sectors: u64,
    pub(crate) virt_boundary_mask: u64,
    pub(crate) discard_alignment: u32,
    pub(crate) discard_granularity: u32,
    pub(crate) max_discard_sectors: u32,
    pub(crate) max_write_zeroes_sectors: u32,
    pub(crate) max_discard_segments: u16,
    pub(crate) reserved: [u16; 3],
}

impl Params {
    pub(crate) const BASIC: u32 = 1 << 0;
    pub(crate) const DISCARD: u32 = 1 << 1;
}

/// `ublksrv_io_desc`: one request. Each queue has a table of them, by tag.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Descriptor {
    pub(crate) op_flags: u32,
    pub(crate) nr_sectors: u32,
    pub(crate) start_sector: u64,
    pub(crate) addr: u64,
}

const _: () = assert!(size_of::<Info>() == 64 && size_of::<Descriptor>() == 24);

/// `ublksrv_io_cmd`
pub(crate) fn io_command(queue: u16, tag: u16, result: i32) -> [u8; 16] {
    let mut bytes = [0; 16];
    bytes[..2].copy_from_slice(&queue.to_ne_bytes());
    bytes[2..4].copy_from_slice(&tag.to_ne_bytes());
    bytes[4..8].copy_from_slice(&result.to_ne_bytes());
    bytes
}

/// Where the server's device file has the descriptors of a queue.
pub(crate) fn table_position(queue: u16) -> u64 {
    const DEEPEST_QUEUE: usize = 4096;

    let stride =
        (DEEPEST_QUEUE * size_of::<Descriptor>()).next_multiple_of(rustix::param::page_size());
    u64::from(queue) * stride as u64
}

/// Where the server's device file has the data of a request.
pub(crate) fn data_position(queue: u16, tag: u16) -> u64 {
    0x8000_0000 + (u64::from(queue) << 41) + (u64::from(tag) << 25)
}
