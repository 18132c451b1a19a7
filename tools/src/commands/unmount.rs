//! `bufcache unmount`

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, bail};

use crate::operate::control;
use crate::serve::mount;
use crate::support::mounts::{self, Mount};
use crate::support::progress;

/// Unmount, and return once every byte is durable in the image
///
/// A mount that is busy, or whose image cannot be written, is left working, and the status is 1.
#[derive(Debug, clap::Args)]
#[command(visible_alias = "umount", after_help = "Example:\n  bufcache unmount /mnt")]
pub(crate) struct Args {
    /// The folder that `bufcache mount` was given
    dir: PathBuf,

    /// Unmount even if the image cannot be written, and lose the data that is still in the cache
    #[arg(long)]
    force: bool,

    /// Leave dirty data in the SSD tier for the next mount, instead of draining it to the image
    #[arg(long)]
    keep_dirty: bool,
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    let shown = args.dir.display();
    let folder = mounts::resolve(&args.dir).with_context(|| format!("cannot find {shown}"))?;
    let mount = mounts::on_top_of(&folder)?;
    let ours = mount.as_ref().filter(|mount| mount.is_ours());
    let caches = control::connect_to_mount(&folder, ours)?;
    if caches.is_empty() {
        return match (ours, &mount) {
            (Some(ours), _) => clear(ours),
            (None, Some(_)) => bail!("{shown} was not mounted by bufcache; use umount"),
            (None, None) => bail!("nothing is mounted on {shown}"),
        };
    }

    for cache in caches {
        cache.unmount(args.force, args.keep_dirty, progress::write_back())?;
    }
    Ok(ExitCode::SUCCESS)
}

/// Takes away a mount whose cache cannot be reached, and so cannot vouch for the data.
fn clear(mount: &Mount) -> Result<ExitCode> {
    let shown = mount.folder.display();
    if !mount.is_dead() {
        bail!(
            "the cache of {shown} cannot be reached from here; ask as the user who mounted it, or use umount"
        );
    }
    mount::clear(mount)
        .with_context(|| format!("cannot unmount {shown}, whose bufcache was killed"))?;
    bail!(
        "{shown} is unmounted, but its bufcache had been killed: writes since the last sync may be \
         lost, as after a power cut"
    )
}
