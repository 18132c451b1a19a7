//! A device's making, its limits and its threads.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};

use anyhow::{Context, Result, anyhow, ensure};
use bufcache::Cache;
use rustix::thread::{CapabilitySet, CapabilitySets, capabilities, set_capabilities};

use super::queue::Queue;
use super::translate::Disk;
use crate::serve::request::Export;
use crate::support::ublk::abi::{Info, Params, SECTOR_SHIFT, attribute, feature};
use crate::support::ublk::{Control, Mark};

const LONGEST_REQUEST: u32 = 256 << 10;
const LONGEST_ERASURE: u32 = 1 << 30;

/// So many of the longest requests fit into the budget, so that one busy queue never stops taking
/// requests while writes are held back.
const DEPTH: u16 = 32;

/// The same where memory is taken up front. There is then only one queue.
const FRUGAL_DEPTH: u16 = 4;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    /// The part of the export that the device shows.
    pub(crate) offset: u64,
    pub(crate) length: u64,
    pub(crate) mark: Mark,
    pub(crate) has_partitions: bool,
    pub(crate) is_frugal: bool,
    /// If this process is killed, requests wait for another and do not fail.
    pub(crate) is_recoverable: bool,
    /// Every change is made durable before it is answered.
    pub(crate) forces_fua: bool,
}

/// Loads the driver if need be, and checks that it can do what we need.
pub(crate) fn open_driver() -> Result<Control> {
    let control = Control::open().or_else(|error| match error.kind() {
        ErrorKind::NotFound if load_module() => Control::open(),
        _ => Err(error),
    });
    let control = control.map_err(|error| match error.kind() {
        ErrorKind::NotFound => anyhow!("this system has no ublk"),
        _ => anyhow!("cannot open /dev/ublk-control: {error}"),
    })?;
    match control.features() {
        Ok(features) if features & feature::USER_COPY != 0 => Ok(control),
        Err(error) if matches!(error.raw_os_error(), Some(libc::EPERM | libc::ENOSYS)) => {
            Err(anyhow!("ublk needs io_uring, which is not allowed here"))
        }
        _ => Err(anyhow!("this kernel's ublk is older than that of Linux 6.5")),
    }
}

/// Unlike those of FUSE and loop devices, this module does not load itself when it is wanted.
fn load_module() -> bool {
    let system = rustix::system::uname();
    let modules = Path::new("/lib/modules").join(&*system.release().to_string_lossy());
    let load =
        |program| Command::new(program).args(["--quiet", "ublk_drv"]).stdin(Stdio::null()).output();
    modules.exists()
        && load("/sbin/modprobe")
            .or_else(|_| load("modprobe"))
            .is_ok_and(|run| run.status.success())
}

/// A device that this process has opened to serve.
pub(crate) struct Device {
    pub(crate) info: Info,
    settings: Settings,
    disk: Arc<Disk>,
}

impl Device {
    /// Makes a device that has no disk yet.
    pub(crate) fn add(control: &Control, export: &Arc<Export>, settings: Settings) -> Result<Self> {
        let cores = thread::available_parallelism().map_or(1, usize::from).min(4096) as u16;
        let recovery = feature::USER_RECOVERY | feature::USER_RECOVERY_REISSUE;
        let wanted = Info {
            nr_hw_queues: if settings.is_frugal { 1 } else { cores },
            queue_depth: if settings.is_frugal { FRUGAL_DEPTH } else { DEPTH },
            max_io_buf_bytes: LONGEST_REQUEST,
            server_pid: std::process::id() as i32,
            flags: feature::USER_COPY
                | feature::UPDATE_SIZE
                | feature::NO_AUTO_PART_SCAN
                | if settings.is_recoverable { recovery } else { 0 },
            server_flags: settings.mark.0,
            ..Info::default()
        };
        let info = control.add(wanted).context("cannot add a ublk device")?;
        let limited = control.set_params(info.dev_id, limits(export.cache(), &settings));
        limited
            .context("cannot set the limits of a ublk device")
            .and_then(|()| Self::open(info, export, settings))
            .inspect_err(|_| _ = control.delete(info.dev_id, Some(std::process::id())))
    }

    /// Takes over a device whose server has gone. It keeps its queues and limits.
    pub(crate) fn recover(
        control: &Control,
        info: Info,
        export: &Arc<Export>,
        settings: Settings,
    ) -> Result<Self> {
        let size = std::fs::read_to_string(format!("/sys/block/ublkb{}/size", info.dev_id))?;
        let sectors: u64 = size.trim().parse()?;
        ensure!(sectors <= settings.length >> SECTOR_SHIFT, "its image has shrunk");
        control.start_recovery(info.dev_id)?;
        Self::open(info, export, settings)
    }

    fn open(info: Info, export: &Arc<Export>, settings: Settings) -> Result<Self> {
        let path = format!("/dev/ublkc{}", info.dev_id);
        let file = File::options().read(true).write(true).open(&path);
        let file = file.with_context(|| format!("cannot open {path}"))?;
        let Settings { offset, forces_fua, .. } = settings;
        let disk = Disk { export: Arc::clone(export), file, offset, forces_fua }.into();
        Ok(Self { info, settings, disk })
    }

    /// Whether the kernel reads the partition table as it makes the disk.
    pub(crate) fn is_scanned_at_start(&self) -> bool {
        self.may_be_scanned() && self.info.flags & feature::NO_AUTO_PART_SCAN == 0
    }

    /// An older kernel scans at the start or never, and holds the device's lock as it does. If we were
    /// killed then, the scan would wait for a recovery that needs that lock.
    fn may_be_scanned(&self) -> bool {
        let can_put_off = self.info.flags & feature::NO_AUTO_PART_SCAN != 0;
        self.settings.has_partitions && (can_put_off || !self.settings.is_recoverable)
    }

    /// Returns once every queue is ready. The threads end when the disk is stopped.
    pub(crate) fn serve(self) -> io::Result<Vec<JoinHandle<()>>> {
        let (info, is_frugal, is_trusted) =
            (self.info, self.settings.is_frugal, self.may_be_scanned());
        let start = |index| {
            let (disk, (report, ready)) = (Arc::clone(&self.disk), mpsc::channel());
            let run = move || {
                let open = || Queue::open(disk, &info, index);
                match if is_trusted { open() } else { untrusted(open) } {
                    Ok(mut queue) => {
                        if is_frugal {
                            queue.touch_buffer();
                        }
                        _ = report.send(Ok(()));
                        queue.serve();
                    }
                    Err(error) => _ = report.send(Err(error)),
                }
            };
            let thread = thread::Builder::new().name(format!("bufcache-ublk{index}")).spawn(run)?;
            ready.recv().map_err(io::Error::other)?.map(|()| thread)
        };
        (0..info.nr_hw_queues).map(start).collect()
    }
}

/// The kernel looks for no partitions on a disk whose queues were opened without `CAP_SYS_ADMIN`.
/// Each thread has capabilities of its own.
fn untrusted(open: impl FnOnce() -> io::Result<Queue>) -> io::Result<Queue> {
    let before = capabilities(None)?;
    let effective = before.effective - CapabilitySet::SYS_ADMIN;
    set_capabilities(None, CapabilitySets { effective, ..before })?;
    let queue = open();
    set_capabilities(None, before)?;
    queue
}

/// Sectors have 512 bytes, as images expect. The physical block tells programs what the cache can
/// write without a read, up to the 4 KiB that all of them can deal with.
fn limits(cache: &Cache, settings: &Settings) -> Params {
    let block = cache.block_size() as u32;
    let physical_shift =
        block.trailing_zeros().min(settings.offset.trailing_zeros()).clamp(9, 12) as u8;
    let basic = Params {
        types: Params::BASIC,
        attrs: attribute::READ_ONLY,
        logical_bs_shift: SECTOR_SHIFT,
        physical_bs_shift: physical_shift,
        io_min_shift: physical_shift,
        io_opt_shift: physical_shift,
        max_sectors: LONGEST_REQUEST >> SECTOR_SHIFT,
        dev_sectors: settings.length >> SECTOR_SHIFT,
        ..Params::default()
    };
    if cache.is_read_only() {
        return basic;
    }
    Params {
        types: Params::BASIC | Params::DISCARD,
        // Even in write-through, only a flush makes a write durable.
        attrs: attribute::VOLATILE_CACHE | attribute::FUA,
        discard_granularity: 1 << physical_shift,
        max_discard_sectors: LONGEST_ERASURE >> SECTOR_SHIFT,
        max_write_zeroes_sectors: LONGEST_ERASURE >> SECTOR_SHIFT,
        max_discard_segments: 1,
        ..basic
    }
}
