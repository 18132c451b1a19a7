//! `bufcache detach`

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, bail};

use crate::operate::control;
use crate::serve::mount;
use crate::support::{mounts, progress};

/// Remove a device, and return once every byte is durable in the image
///
/// A device that is in use, or whose image cannot be written, is left working, and the status is 1.
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  sudo bufcache detach /dev/ublkb0")]
pub(crate) struct Args {
    /// The device that `bufcache attach` printed
    device: PathBuf,

    /// Detach even if the image cannot be written, and lose the data that is still in the cache
    #[arg(long)]
    force: bool,

    /// Leave dirty data in the SSD tier for the next start, instead of draining it to the image
    #[arg(long)]
    keep_dirty: bool,
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    let shown = args.device.display();
    let device = mounts::resolve(&args.device).with_context(|| format!("cannot find {shown}"))?;
    if mounts::on_top_of(&device)?.is_some_and(|mount| mount.is_ours()) {
        bail!("{shown} is a mount, not a device; run `bufcache unmount {shown}`");
    }
    let caches = control::connect_to_mount(&device, None)?;
    if !caches.is_empty() {
        for cache in caches {
            cache.unmount(args.force, args.keep_dirty, progress::write_back())?;
        }
        return Ok(ExitCode::SUCCESS);
    }

    if mount::remove_dead_device(&device).with_context(|| format!("cannot detach {shown}"))? {
        bail!(
            "{shown} is detached, but its bufcache had been killed: writes since the last sync may \
             be lost, as after a power cut"
        );
    }
    match mounts::all()?.into_iter().find(|mount| mount.source == device && mount.is_ours()) {
        Some(mount) => {
            let folder = mount.folder.display();
            bail!("{shown} belongs to the mount on {folder}; run `bufcache unmount {folder}`")
        }
        None if rustix::process::geteuid().is_root() => {
            bail!("{shown} is not a device that `bufcache attach` made")
        }
        None => bail!("detaching a device needs root; use sudo"),
    }
}
