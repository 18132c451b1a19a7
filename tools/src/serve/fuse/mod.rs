//! A cache as a FUSE file system that holds one file, `disk`.

mod buffers;
mod commits;
mod detached;
mod dispatch;
mod filesystem;
mod polling;

use std::fs::OpenOptions;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::path::Path;
use std::sync::{Arc, Weak};

use anyhow::{Result, anyhow};
use fuser::{Config, MountOption, Notifier, Session, SessionACL};
use rustix::event::PollFlags;

use self::buffers::threads;
pub(crate) use self::buffers::{are_buffers_filled, fill_buffers};
pub(crate) use self::detached::mount_detached;
use self::dispatch::Dispatch;
use self::filesystem::{DiskFs, FILE};
use crate::serve::request::Export;

/// The requests that the kernel sends without waiting for a reply. So many of the longest fit into
/// the budget, so that no thread need stop taking requests while writes are held back.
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

/// How the kernel is reached.
pub(crate) enum Connection<'a> {
    MountOn {
        folder: &'a Path,
        is_synchronous: bool,
    },
    /// From [`mount_detached`].
    Mounted(OwnedFd),
}

/// The file that is being served.
pub(crate) struct DiskFile(Notifier, Weak<Dispatch>);

impl DiskFile {
    /// A way to ask whether the kernel has let go, for when a thread that waits for a hung disk keeps
    /// the service from ending.
    pub(crate) fn release_probe(&self) -> impl Fn() -> bool + Send + Sync + use<> {
        let dispatch = Weak::clone(&self.1);
        move || dispatch.upgrade().is_some_and(|it| it.lookout.events().contains(PollFlags::ERR))
    }

    /// Has the kernel ask for the size again.
    pub(crate) fn forget_size(&self) -> io::Result<()> {
        // A negative offset leaves the pages alone, so this waits for no request.
        self.0.inval_inode(FILE, -1, 0)
    }
}

/// Serves `export` until the kernel lets go of the mount, which may be
/// long after the mount has left the table. Then it calls `on_end`.
pub(crate) fn serve(
    export: Arc<Export>,
    connection: Connection,
    is_frugal: bool,
    on_end: impl FnOnce() + Send + 'static,
) -> Result<DiskFile> {
    let mut config = Config::default();
    config.mount_options = vec![
        MountOption::FSName("bufcache".into()),
        MountOption::CUSTOM("subtype=bufcache".into()),
        MountOption::DefaultPermissions,
        MountOption::NoAtime,
        if export.cache().is_read_only() { MountOption::RO } else { MountOption::RW },
    ];
    config.n_threads = Some(threads());
    let in_flight = if is_frugal { FRUGAL_IN_FLIGHT } else { MOST_IN_FLIGHT };

    let dispatch = Arc::new(Dispatch::new(export));
    let file_system = DiskFs::new(Arc::clone(&dispatch), in_flight);
    let session = match connection {
        Connection::Mounted(device) => {
            Session::from_fd(file_system, device, SessionACL::Owner, config)?
        }
        Connection::MountOn { folder, is_synchronous } => {
            config.mount_options.extend(is_synchronous.then_some(MountOption::Sync));
            Session::new(file_system, folder, &config).map_err(|error| {
                let way_out = match error.kind() {
                    io::ErrorKind::NotFound => "install the fuse3 package, which has fusermount3",
                    _ => "use a folder of your own; in a container, mounting needs CAP_SYS_ADMIN",
                };
                let cause = error.to_string();
                anyhow!("cannot mount on {}: {}; {way_out}", folder.display(), cause.trim())
            })?
        }
    };
    _ = session.as_fd().try_clone_to_owned().map(|copy| dispatch.lookout.connection.set(copy));
    let file = DiskFile(session.notifier(), Arc::downgrade(&dispatch));
    std::thread::Builder::new().name("bufcache-fuse".into()).spawn(|| {
        if let Err(error) = session.run() {
            tracing::error!(%error, "the FUSE connection failed");
        }
        on_end();
    })?;
    Ok(file)
}
