//! Under the name `mount.bufcache`, the binary is mount(8)'s helper for the type `bufcache`. Its
//! arguments are turned into those of `bufcache mount`.

use std::ffi::{OsStr, OsString};
use std::path::Path;

use clap::Parser;

/// Options of `bufcache mount` that make no sense in fstab, or that a file system may have too.
const NOT_FOR_FSTAB: [&str; 3] = ["foreground", "options", "help"];

/// Words that mount(8) has acted on already.
const OF_MOUNT: [&str; 6] = ["user", "users", "owner", "group", "comment", "helper"];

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
pub(crate) struct Helper {
    /// A raw image, a block device, or an nbd:// or rbd: address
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

impl Helper {
    /// Its arguments, if the process was called as the helper.
    pub(crate) fn from_environment() -> Option<Self> {
        let name = std::env::args_os().next()?;
        (Path::new(&name).file_name() == Some(OsStr::new("mount.bufcache"))).then(Self::parse)
    }

    /// The same request as a command line. `mount` describes the options that the command has.
    pub(crate) fn command_line(&self, mount: &clap::Command) -> Vec<OsString> {
        let is_ours = |name: &str| {
            !NOT_FOR_FSTAB.contains(&name)
                && mount.get_arguments().any(|option| option.get_long() == Some(name))
        };
        let words = || self.options.iter().flat_map(|list| list.split(','));
        let is_raw = words().any(|word| word == "raw");

        let mut line = vec!["bufcache".to_owned(), "mount".to_owned()];
        for word in words() {
            let (name, rest) = word.split_at(word.find('=').unwrap_or(word.len()));
            let name = name.replace('_', "-");
            if is_ours(&name) {
                line.push(format!("--{name}{rest}"));
            } else if !is_raw && !OF_MOUNT.contains(&&*name) {
                line.push(format!("--options={word}"));
            }
        }
        if is_raw && words().any(|word| word == "ro") {
            line.push("--read-only".to_owned());
        }
        let inside = self.kind.as_deref().and_then(|kind| kind.strip_prefix("bufcache."));
        line.extend(inside.map(|kind| format!("--type={kind}")));
        line.extend(self.is_verbose.then(|| "--verbose".to_owned()));

        let places = ["--".into(), self.image.clone(), self.dir.clone()];
        line.into_iter().map(OsString::from).chain(places).collect()
    }
}
