//! Which kind of block device to make, and whether a killed cache can be replaced under it.
//!
//! A file system must not carry on over writes that vanished. So a device is *recoverable* only if
//! no write is ever answered while it is in our memory alone. Any other fails when we are killed.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use bufcache::{Cache, WriteMode};

use super::identity::mark;
use crate::serve::mount::daemon;
use crate::serve::mount::volume::Selection;
use crate::serve::ublk::Settings;
use crate::support::disk::CacheOptions;
use crate::support::files::name_of;
use crate::support::mounts::{self, Mount};
use crate::support::ublk::abi::{Info, feature, state};
use crate::support::ublk::{self, Control, Mark};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Via {
    Auto,
    Ublk,
    Fuse,
}

/// The part of the image that a device shows.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Window {
    pub(crate) offset: u64,
    /// Without one, the device reaches to the image's end, and grows with it.
    pub(crate) limit: Option<u64>,
}

impl Window {
    pub(super) fn length(self, image_size: u64) -> u64 {
        self.limit.unwrap_or(image_size.saturating_sub(self.offset))
    }
}

pub(crate) struct Plan {
    pub(super) via: Via,
    /// Where a file system of the device is to be mounted. `None` for a whole disk.
    pub(super) folder: Option<PathBuf>,
    /// Its [memory](crate::serve::mount::memory) is taken up front.
    pub(super) is_frugal: bool,
    /// The device of a killed cache, which is to be resumed.
    pub(super) waiting: Option<Info>,
    /// How the keeper starts a new cache. In the foreground that is for whoever started this one.
    pub(super) successor: Vec<OsString>,
    pub(super) is_recoverable: bool,
    forces_fua: bool,
    mark: Mark,
}

impl Plan {
    /// `mount` is the folder and the choice of file system. `opened` is `image`, opened with `cache`.
    pub(crate) fn new(
        via: Via,
        image: &Path,
        cache: &CacheOptions,
        opened: &Cache,
        mount: Option<(&Path, Selection)>,
    ) -> Result<Self> {
        let disk = &cache.disk;
        let loses_nothing =
            cache.read_only || disk.write_mode != WriteMode::Back && !disk.layers.is_snapshot();
        // A mount whose processes are all killed would wait and not fail, so that must be asked for.
        let is_recoverable =
            loses_nothing && (via == Via::Ublk || via == Via::Auto && mount.is_none());
        // qcow2's tables, a tier's log and a remote client's buffers are safe only once they are flushed.
        let is_plain = disk.is_plain_file(image) && disk.tier.options().is_none();
        let mark = mark(image, cache, opened, mount);
        let plan = Self {
            via,
            folder: mount.map(|(folder, _)| folder.to_owned()),
            is_frugal: cache.is_preallocated,
            waiting: find_waiting(mark, is_recoverable)?,
            successor: if is_recoverable { daemon::command_line()? } else { Vec::new() },
            is_recoverable,
            forces_fua: is_recoverable && !is_plain,
            mark,
        };
        let on_folder = plan.folder.as_deref().map(mounts::on_top_of).transpose()?.flatten();
        let on_folder = on_folder.filter(Mount::is_ours);
        // A successor makes no device and no mount: a user may have given those up meanwhile.
        let is_as_left = plan.waiting.is_some() && on_folder.is_some() == plan.folder.is_some();
        ensure!(
            is_as_left || daemon::inherited_device().is_none(),
            "nothing waits for {}",
            name_of(image)
        );
        if let Some(other) = on_folder.filter(|_| plan.waiting.is_none()) {
            bail!(waits(&other.source));
        }
        Ok(plan)
    }

    pub(super) fn ublk_settings(&self, offset: u64, length: u64) -> Settings {
        let Self { mark, is_frugal, is_recoverable, forces_fua, .. } = *self;
        let has_partitions = self.folder.is_none();
        Settings { offset, length, mark, has_partitions, is_frugal, is_recoverable, forces_fua }
    }
}

/// The device that waits for this very cache. One that waits for the same image with other options
/// is an error, since it could never safely be resumed once the image had changed.
fn find_waiting(mark: Mark, is_recoverable: bool) -> Result<Option<Info>> {
    let Ok(control) = Control::open() else { return Ok(None) };
    // An image that is attached twice, read-only, has two devices with one mark.
    let inherited = daemon::inherited_device();
    let is_related = |info: &Info| {
        info.flags & feature::USER_RECOVERY != 0
            && mark.has_image_of(Mark(info.server_flags))
            && inherited.is_none_or(|id| id == info.dev_id)
    };
    let related = control.ours().into_iter().filter(is_related);
    let settled = related.flat_map(|info| control.settled_info(info.dev_id));
    let waiting: Vec<_> = settled.filter(|info| info.state == state::QUIESCED).collect();
    let own = waiting.iter().find(|info| is_recoverable && info.server_flags == mark.0);
    match (own, waiting.first()) {
        (None, Some(other)) => bail!(waits(&ublk::disk_path(other.dev_id))),
        _ => Ok(own.copied()),
    }
}

fn waits(device: &Path) -> String {
    let device = device.display();
    format!(
        "{device} waits for a cache that was killed; repeat that cache's command to resume it, or \
         give it up with `bufcache detach {device}`"
    )
}
