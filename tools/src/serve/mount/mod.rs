//! Gives a cache to the kernel: as the file `DIR/disk`, as a block device, or as the file system inside.
//!
//! For a file system the stack is a block device and the kernel's driver. The device is one of ublk,
//! or a loop device on a FUSE mount that is in no folder. However the file system is unmounted, the
//! layers below go too, in order, and the cache hears.
//!
//! [`start`](mod@start) builds that stack and [`supervisor`] takes it down. Both keep the rule that
//! [`syscall`] states.

mod attachment;
mod claim;
pub(crate) mod daemon;
mod events;
mod file_system;
mod keeper;
mod loopdev;
pub(crate) mod memory;
pub(crate) mod options;
mod partitions;
mod probe;
mod refusal;
mod remount;
mod start;
mod superblock;
mod supervisor;
mod syscall;
mod throttle;
mod unmount;
mod utab;
pub(crate) mod volume;

pub(crate) use self::attachment::{Plan, Via};
pub(crate) use self::file_system::FileSystem;
pub(crate) use self::options::MountOptions;
pub(crate) use self::remount::remount;
pub(crate) use self::start::{Mounted, attach, check_privileges, prepare_folder, start};
pub(crate) use self::syscall::Syscall;
pub(crate) use self::unmount::{clear, remove_dead_device, unmount_and_drain};
