//! Loop devices, which present a file as a disk.

#![allow(unsafe_code)]

use std::fs::{File, OpenOptions};
use std::io;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use linux_raw_sys::loop_device::{
    LO_FLAGS_AUTOCLEAR, LO_FLAGS_DIRECT_IO, LO_FLAGS_PARTSCAN, LO_FLAGS_READ_ONLY, LOOP_CONFIGURE,
    LOOP_CTL_GET_FREE, LOOP_GET_STATUS64, LOOP_SET_CAPACITY, loop_config, loop_info64,
};

/// Others may take the free device before we do, though hardly this often.
const ATTEMPTS: usize = 64;

/// A loop device that detaches itself when this and any file system on it are gone.
pub(super) struct LoopDevice {
    pub(super) path: PathBuf,
    _open: File,
}

pub(super) fn open_control() -> Result<File> {
    File::open("/dev/loop-control").context(
        "cannot open /dev/loop-control; load the driver with `modprobe loop`, or use --raw, which \
         needs no loop device",
    )
}

impl LoopDevice {
    /// Attaches a partition by offset and size, since without udev its own node may never appear.
    /// A `length` of zero reaches to the end.
    /// This syncs `file`, so the process that serves that file must not call it.
    pub(super) fn attach(
        file: &File,
        offset: u64,
        length: u64,
        is_read_only: bool,
        has_partitions: bool,
    ) -> Result<Self> {
        // SAFETY: the structure holds only integers, for which zero is valid and means "not set".
        let mut config: loop_config = unsafe { std::mem::zeroed() };
        config.fd = file.as_raw_fd() as u32;
        config.block_size = 512;
        config.info.lo_offset = offset;
        config.info.lo_sizelimit = length;
        config.info.lo_flags = LO_FLAGS_AUTOCLEAR as u32 | LO_FLAGS_DIRECT_IO as u32;
        if is_read_only {
            config.info.lo_flags |= LO_FLAGS_READ_ONLY as u32;
        }
        if has_partitions {
            config.info.lo_flags |= LO_FLAGS_PARTSCAN as u32;
        }

        let control = open_control()?;
        for _ in 0..ATTEMPTS {
            // SAFETY: this request takes no argument.
            let number =
                checked(unsafe { libc::ioctl(control.as_raw_fd(), LOOP_CTL_GET_FREE as _) });
            let path =
                PathBuf::from(format!("/dev/loop{}", number.context("no loop device is free")?));
            let device = OpenOptions::new().read(true).write(!is_read_only).open(&path);
            // Another program has used it meanwhile and is detaching it, or is removing it.
            if device.as_ref().is_err_and(|error| error.raw_os_error() == Some(libc::ENXIO)) {
                continue;
            }
            let device = device.with_context(|| format!("cannot open {}", path.display()))?;

            // SAFETY: this request reads one `loop_config`, which outlives the call.
            match checked(unsafe {
                libc::ioctl(device.as_raw_fd(), LOOP_CONFIGURE as _, &raw const config)
            }) {
                Ok(_) => return Ok(Self { path, _open: device }),
                Err(error) if error.kind() == io::ErrorKind::ResourceBusy => {}
                Err(error) => {
                    bail!("cannot attach {}: {error}; `dmesg` may have the reason", path.display())
                }
            }
        }
        bail!("others took every free loop device first; try again")
    }
}

/// Has a loop device take the present size of its file.
pub(super) fn grow(device: &Path) -> io::Result<()> {
    let (device, mut status) =
        (File::open(device)?, std::mem::MaybeUninit::<loop_info64>::uninit());
    // SAFETY: the first request writes one `loop_info64`, and the second takes no argument.
    unsafe {
        // This makes the kernel ask FUSE for the file's size, which an older one does not do by itself.
        checked(libc::ioctl(device.as_raw_fd(), LOOP_GET_STATUS64 as _, status.as_mut_ptr()))?;
        checked(libc::ioctl(device.as_raw_fd(), LOOP_SET_CAPACITY as _, 0)).map(drop)
    }
}

fn checked(result: libc::c_int) -> io::Result<libc::c_int> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}
