//! Mounts the file system inside an image, once there is a block device for it.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Result, bail};
use bufcache::Cache;
use rustix::io::Errno;
use rustix::mount::MountFlags;

use super::attachment::Plan;
use super::options::MountOptions;
use super::probe::{self, Content};
use super::refusal::{KernelLog, Refusal, is_same_family};
use super::syscall::Syscall;
use super::volume::{self, Choice, Selection, Volume};
use crate::support::mounts;

/// Which file system of an image to mount, and how.
pub(crate) struct FileSystem<'a> {
    pub(crate) selection: Selection,
    /// As mount(8) takes them after `-t`.
    pub(crate) types: &'a str,
    pub(crate) options: &'a MountOptions,
    /// The names of the command's own options, of which a refused one may be a slip.
    pub(crate) own_options: &'a [String],
    /// The block device that it will be on.
    pub(crate) plan: &'a Plan,
}

impl FileSystem<'_> {
    /// Finds the volume, and fails if it plainly holds no file system and no type was named.
    pub(super) fn find(&self, cache: &Cache) -> Result<Choice> {
        let mut choice = volume::choose(cache, self.selection)?;
        let volume = &choice.volume;
        match volume.content {
            Content::Unknown if probe::is_blank(cache, volume.offset, volume.length)? => {
                if volume.length == cache.size() {
                    bail!(
                        "it is blank, and has no file system; make one with mkfs.ext4, or use --raw \
                         for the bare bytes"
                    );
                }
                let blank = format!("{} is blank, and has no file system", volume.subject());
                bail!(volume.remark().unwrap_or(blank))
            }
            Content::FileSystem(_) | Content::Unknown => {}
            _ if self.named_types().next().is_some() => {}
            _ => bail!(no_file_system(volume)),
        }
        // Some drivers mount such a file system, and fail only at the files that are missing.
        choice.remarks.extend(volume.shortfall());
        Ok(choice)
    }

    /// Mounts `volume`, which `device` shows.
    pub(super) fn mount(
        &self,
        volume: &Volume,
        device: &Path,
        folder: &Path,
        is_read_only: bool,
    ) -> Result<()> {
        let (log, mut first_failure) = (KernelLog::from_now(), None);
        let (kinds, is_guess) = self.candidates(volume, device);
        let mut flags = self.options.flags;
        flags.set(MountFlags::RDONLY, is_read_only);
        if is_guess {
            flags |= MountFlags::SILENT;
        }
        for kind in &kinds {
            match self.mount_as(kind, device, folder, flags) {
                Ok(()) => return Ok(()),
                Err(error) if error.kind() == ErrorKind::Interrupted => bail!("it was interrupted"),
                Err(error) => _ = first_failure.get_or_insert((error, kind)),
            }
        }

        let is_named = matches!(volume.content, Content::FileSystem(_) | Content::Unknown);
        match first_failure {
            Some((error, kind)) if is_named && !is_guess => {
                let refusal = Refusal { error, kind, volume, options: self.options, is_read_only };
                bail!("{}{}", refusal.explain(self.own_options), log.about(device))
            }
            _ => bail!(no_file_system(volume)),
        }
    }

    fn mount_as(
        &self,
        kind: &str,
        device: &Path,
        folder: &Path,
        flags: MountFlags,
    ) -> io::Result<()> {
        let error = match Syscall::mount(device, folder, kind, flags, &self.options.data.join(","))
        {
            Ok(()) => return Ok(()),
            Err(error) => error,
        };
        match Errno::from_io_error(&error) {
            // A driver that can only read says so in this way, and mount(8) too then tries again.
            Some(Errno::ROFS | Errno::ACCESS) if !flags.contains(MountFlags::RDONLY) => {
                self.mount_as(kind, device, folder, flags | MountFlags::RDONLY)
            }
            // The child was killed, and that may have been after its call.
            Some(Errno::INTR) => match mounts::on_top_of(folder) {
                Ok(Some(mount)) if mount.source == device => Ok(()),
                _ => Err(error),
            },
            _ => Err(error),
        }
    }

    fn named_types(&self) -> impl Iterator<Item = &str> {
        let is_exclusion = self.types.starts_with("no");
        let types = self.types.split(',').map(str::trim);
        types.filter(move |kind| !is_exclusion && !["", "auto"].contains(kind))
    }

    /// The types to try, the likeliest first, and whether they are mere guesses.
    fn candidates(&self, volume: &Volume, device: &Path) -> (Vec<String>, bool) {
        let mut kinds: Vec<_> = self.named_types().map(String::from).collect();
        let mut is_guess = false;
        if kinds.is_empty() || self.types.split(',').any(|kind| kind == "auto") {
            let found = match volume.content {
                Content::FileSystem(kind) => Some(kind.to_owned()),
                _ => ask_blkid(device),
            };
            is_guess = found.is_none();
            kinds.extend(volume.superblock.is_udf_bridge.then(|| "udf".to_owned()));
            kinds.extend(found.map_or_else(loaded_drivers, |kind| vec![kind]));
        }
        if let Some(excluded) = self.types.strip_prefix("no") {
            let is_excluded = |kind: &str| {
                excluded.split(',').any(|name| name.strip_prefix("no").unwrap_or(name) == kind)
            };
            kinds.retain(|kind| !is_excluded(kind));
        }
        let likeliest = if volume.superblock.is_udf_bridge { "udf" } else { volume.content.name() };
        kinds.sort_by_key(|kind| !is_same_family(likeliest, kind));
        (kinds, is_guess)
    }
}

/// blkid knows the rare file systems, for which we have no mark.
fn ask_blkid(device: &Path) -> Option<String> {
    let ask = |program| {
        let mut blkid = Command::new(program);
        blkid.args(["--probe", "--usages=filesystem", "--match-tag=TYPE", "--output=value"]);
        blkid.arg(device).stdin(Stdio::null()).output()
    };
    let answer = ask("/sbin/blkid").or_else(|_| ask("blkid")).ok()?;
    Some(String::from_utf8(answer.stdout).ok()?.trim().to_owned()).filter(|kind| !kind.is_empty())
}

/// The kernel's file systems that live on a device, which are mount(8)'s last resort too.
fn loaded_drivers() -> Vec<String> {
    let list = std::fs::read_to_string("/proc/filesystems").unwrap_or_default();
    let on_device = list.lines().filter_map(|line| line.strip_prefix('\t'));
    on_device.filter(|kind| *kind != "fuseblk").map(String::from).collect()
}

/// It holds something, so this never advises making a file system.
fn no_file_system(volume: &Volume) -> String {
    let subject = volume.subject();
    volume.remark().unwrap_or_else(|| match volume.content {
        Content::Unknown => format!(
            "no file system was found, though {subject} may hold data; `file -s` may tell what that \
             is. If a file system starts further in, give `-o offset=BYTES`; if it is damaged, run \
             fsck on a copy; or use --raw for the bare bytes"
        ),
        Content::FileSystem(kind) => format!("{subject} holds {kind}, which the types leave out"),
        other => format!("{subject} holds {}, not a file system", other.name()),
    })
}
