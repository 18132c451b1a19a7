//! A cache as a FUSE file system that holds one file, `disk`.

mod buffers;
mod failures;
mod filesystem;
mod inline;
mod recorder;
mod transfer;

use std::fs::OpenOptions;
use std::io;
use std::path::Path;

use anyhow::{Result, anyhow};
use fuser::{Config, MountOption, Session};

pub(crate) use self::buffers::fill_buffers;
pub(crate) use self::failures::Failures;
use self::filesystem::DiskFs;
pub(crate) use self::recorder::Recorder;
pub(crate) use self::transfer::Disk;

/// Their product bounds what waits in our buffers, so that no thread need stop taking requests
/// while writes are held back.
const LONGEST_REQUEST: u32 = 256 << 10;
const MOST_IN_FLIGHT: u16 = 32;

/// The same where memory is taken up front.
const FRUGAL_IN_FLIGHT: u16 = 4;

/// Checks that this process can talk to the kernel's FUSE driver.
pub(crate) fn check_available() -> Result<()> {
    let Err(error) = OpenOptions::new().read(true).write(true).open("/dev/fuse") else {
        return Ok(());
    };
    let way_out = match error.kind() {
        io::ErrorKind::PermissionDenied => {
            "run as root, or ask for access to it (it is usually mode 0666)"
        }
        _ => {
            "load the driver with `modprobe fuse`, or start the container with `--device /dev/fuse`"
        }
    };
    Err(anyhow!("cannot open /dev/fuse: {error}; {way_out}. `bufcache serve` needs no FUSE"))
}

fn threads() -> usize {
    std::thread::available_parallelism().map_or(2, usize::from).clamp(2, 4)
}

/// Mounts `disk` at `folder`, and serves it until the kernel lets go of the mount, which may be
/// long after the mount has left the table. Then it calls `on_end`.
pub(crate) fn serve(
    disk: Disk,
    folder: &Path,
    is_frugal: bool,
    on_end: impl FnOnce() + Send + 'static,
) -> Result<()> {
    let mut config = Config::default();
    config.mount_options = vec![
        MountOption::FSName("bufcache".into()),
        MountOption::CUSTOM("subtype=bufcache".into()),
        MountOption::DefaultPermissions,
        MountOption::NoAtime,
        if disk.cache().is_read_only() { MountOption::RO } else { MountOption::RW },
    ];
    config.n_threads = Some(threads());
    let in_flight = if is_frugal { FRUGAL_IN_FLIGHT } else { MOST_IN_FLIGHT };

    let session = Session::new(DiskFs::new(disk, in_flight), folder, &config).map_err(|error| {
        let way_out = match error.kind() {
            io::ErrorKind::NotFound => "install the fuse3 package, which has fusermount3",
            _ => "use a folder of your own; in a container, mounting needs CAP_SYS_ADMIN",
        };
        let cause = error.to_string();
        anyhow!("cannot mount on {}: {}; {way_out}", folder.display(), cause.trim())
    })?;
    std::thread::Builder::new().name("bufcache-fuse".into()).spawn(|| {
        if let Err(error) = session.run() {
            tracing::error!(%error, "the FUSE connection failed");
        }
        on_end();
    })?;
    Ok(())
}
