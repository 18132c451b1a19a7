//! `bufcache mount -o remount`

use std::path::Path;

use anyhow::{Context, Result, bail};
use clap::parser::ValueSource;
use clap::{ArgMatches, Command};

use crate::operate::control::{self, Change};
use crate::serve::mount::{self, MountOptions};
use crate::support::disk::CacheOptions;
use crate::support::message::note;
use crate::support::{mounts, progress};

/// The arguments that a remount acts on, or that say which mount is meant.
const HEEDED: [&str; 11] = [
    "cache_size",
    "policy",
    "write_mode",
    "read_only",
    "options",
    "image",
    "dir",
    "raw",
    "kind",
    "partition",
    "verbose",
];

/// The ids of the arguments that were given, as a remount must not put defaults in force.
#[derive(Debug)]
pub(super) struct Given(Vec<String>);

impl clap::FromArgMatches for Given {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let is_given = |id: &&str| matches.value_source(id) == Some(ValueSource::CommandLine);
        Ok(Self(matches.ids().map(clap::Id::as_str).filter(is_given).map(String::from).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|given| *self = given)
    }
}

impl clap::Args for Given {
    fn augment_args(command: Command) -> Command {
        command
    }

    fn augment_args_for_update(command: Command) -> Command {
        command
    }
}

impl Given {
    fn has(&self, id: &str) -> bool {
        self.0.iter().any(|given| given == id)
    }
}

/// `own` names the command's options.
pub(super) fn run(
    dir: &Path,
    options: &MountOptions,
    cache: &CacheOptions,
    given: &Given,
    own: &[String],
) -> Result<()> {
    let folder = mounts::resolve(dir)?;
    let mount = mounts::on_top_of(&folder)?.filter(|mount| mount.is_ours());
    let mount = mount.context("bufcache has mounted nothing there")?;
    if mount.is_raw() {
        options.check_for_raw(own)?;
    }
    let now = control::connect(&folder)?.stats()?;
    let is_read_only = cache.read_only || options.read_only().unwrap_or(mount.is_read_only);
    if now.read_only && !is_read_only {
        bail!("its image was opened for reading only; unmount it, and mount it without `ro`");
    }
    mount::remount(&mount, options, is_read_only, own)?;

    // mount(8) repeats the whole line of fstab, and a policy that is set anew forgets its history.
    let policy = cache.policy.to_string();
    let change = Change {
        capacity_bytes: given.has("cache_size").then_some(cache.cache_size),
        policy: (given.has("policy") && policy != now.policy).then_some(policy),
        write_mode: (given.has("write_mode") && !now.read_only)
            .then(|| cache.disk.write_mode.to_string()),
        flush: is_read_only,
        ..Change::default()
    };
    control::connect(&folder)?.change(change, progress::write_back())?;

    let unheeded = given.0.iter().filter(|id| !HEEDED.contains(&id.as_str()));
    let fixed: Vec<_> =
        unheeded.map(|id| id.replace('_', "-")).filter(|id| own.contains(id)).collect();
    if !fixed.is_empty() {
        note(format_args!("remounted, but only a new mount can change {}", fixed.join(", ")));
    }
    Ok(())
}
