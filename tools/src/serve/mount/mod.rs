//! Mounts a cache: as the file `DIR/disk`, or as the file system inside it.
//!
//! For a file system the stack is FUSE, a loop device, and the kernel's driver. The FUSE mount is in
//! no folder, and the loop device clears itself. So however the file system is unmounted, the layers
//! below go too, in order, and the cache hears.
//!
//! [`start`](mod@start) builds that stack and [`supervisor`] takes it down. Both keep the rule that
//! [`syscall`] states.

mod attachment;
pub(crate) mod daemon;
mod events;
mod file_system;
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

pub(crate) use self::file_system::FileSystem;
pub(crate) use self::options::MountOptions;
pub(crate) use self::remount::remount;
pub(crate) use self::start::{Mounted, check_privileges, prepare_folder, start};
pub(crate) use self::syscall::Syscall;
pub(crate) use self::unmount::{clear, unmount_and_drain};
