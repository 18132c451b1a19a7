//! The binary as the helper of mount(8) and of umount(8), which it is when it is called as
//! `mount.bufcache` or `umount.bufcache`.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Context;
use clap::Parser;

use super::mount::own_options;
use crate::serve::mount::{self, options};
use crate::support::progress;

/// Options of `bufcache mount` that make no sense in fstab, or that a file system may have too.
const NOT_FOR_FSTAB: [&str; 2] = ["foreground", "options"];

/// Words that let users mount and unmount. mount(8) has added the flags that they imply.
const FOR_USERS: [&str; 4] = ["user", "users", "owner", "group"];

/// Mount a disk image through the cache, for mount(8)
#[derive(Debug, Parser)]
#[command(
    name = "mount.bufcache",
    version,
    after_help = "\
Options of `bufcache mount` go into the list without their dashes. The rest is the file system's.

Example, in /etc/fstab:
  /srv/disk.img  /mnt  bufcache  cache-size=1G,noatime  0  0"
)]
pub(crate) struct MountHelper {
    /// A raw or qcow2 image, a block device, or an https://, s3://, nbd:// or rbd: address
    image: OsString,

    /// The folder to mount on
    dir: OsString,

    /// Options, separated by commas
    #[arg(short, value_name = "LIST")]
    options: Vec<String>,

    /// bufcache, or bufcache.TYPE to name the file system inside
    #[arg(short = 't', value_name = "TYPE")]
    kind: Option<String>,

    /// Only check the options
    #[arg(short = 'f')]
    pub(crate) is_fake: bool,

    /// Log to standard error
    #[arg(short = 'v')]
    is_verbose: bool,

    /// Ignored
    #[arg(short = 'n', short_alias = 's', action = clap::ArgAction::Count)]
    _ignored: u8,
}

impl MountHelper {
    /// Its arguments, if the process was called as this helper.
    pub(crate) fn from_environment() -> Option<Self> {
        is_called("mount.bufcache").then(Self::parse)
    }

    /// The same request as a command line of `bufcache mount`.
    pub(crate) fn command_line(&self) -> Vec<OsString> {
        let (own, mut line) = (own_options(), vec!["bufcache".to_owned(), "mount".to_owned()]);
        let words = || self.options.iter().flat_map(|list| options::words(list));
        for word in words().filter(|word| !FOR_USERS.contains(word)) {
            let (name, rest) = word.split_at(word.find('=').unwrap_or(word.len()));
            let name = name.replace('_', "-");
            if own.contains(&name) && !NOT_FOR_FSTAB.contains(&&*name) {
                line.push(format!("--{name}{}", rest.replace('"', "")));
            } else {
                line.push(format!("--options={word}"));
            }
        }
        // umount(8) runs a helper with the rights of its caller, who could then not unmount.
        if !words().any(|word| word == "users") {
            line.push(format!("--options={}", options::HELPER));
        }
        let inside = self.kind.as_deref().and_then(|kind| kind.strip_prefix("bufcache."));
        line.extend(inside.map(|kind| format!("--type={kind}")));
        line.extend(self.is_verbose.then(|| "--verbose".to_owned()));

        let places = ["--".into(), self.image.clone(), self.dir.clone()];
        line.into_iter().map(OsString::from).chain(places).collect()
    }
}

/// Unmount a cache, for umount(8)
///
/// Returns when the cache has written all its data to the image.
#[derive(Debug, Parser)]
#[command(name = "umount.bufcache", version, after_help = "Example:\n  umount /mnt")]
pub(crate) struct UnmountHelper {
    /// The folder that the cache is mounted on
    dir: PathBuf,

    /// Detach the mount at once, and leave the cache to drain when it is no longer in use
    #[arg(short = 'l')]
    is_lazy: bool,

    /// Ignored
    #[arg(short = 't', value_name = "TYPE")]
    _kind: Option<String>,

    /// Ignored, as are -f, -r and -v
    #[arg(short = 'n', short_aliases = ['f', 'r', 'v'], action = clap::ArgAction::Count)]
    _ignored: u8,
}

impl UnmountHelper {
    /// Its arguments, if the process was called as this helper.
    pub(crate) fn from_environment() -> Option<Self> {
        is_called("umount.bufcache").then(Self::parse)
    }

    pub(crate) fn run(self) -> anyhow::Result<ExitCode> {
        mount::unmount_and_drain(&self.dir, self.is_lazy, progress::write_back())
            .with_context(|| format!("cannot unmount {}", self.dir.display()))?;
        Ok(ExitCode::SUCCESS)
    }
}

fn is_called(name: &str) -> bool {
    let called = std::env::args_os().next().unwrap_or_default();
    Path::new(&called).file_name() == Some(OsStr::new(name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_options_of_an_ssd_tier_go_to_the_cache() {
        let list = "ssd=/ssd/disk.tier,ssd-size=20G,ssd_mode=ordered,keep-dirty,ssd_spread";
        let helper = MountHelper::parse_from(["mount.bufcache", "disk.img", "/mnt", "-o", list]);
        let expected = [
            "--ssd=/ssd/disk.tier",
            "--ssd-size=20G",
            "--ssd-mode=ordered",
            "--keep-dirty",
            "--options=ssd_spread",
        ];
        assert_eq!(helper.command_line()[2..7], expected);
    }
}
