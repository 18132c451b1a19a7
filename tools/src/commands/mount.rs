//! `bufcache mount`

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use bufcache::Cache;

use crate::operate::options::OperatingOptions;
use crate::serve::fuse;
use crate::serve::lifecycle::daemon::{Daemon, check_descriptors, check_outside};
use crate::serve::mount::{self, FileSystem, MountOptions, Supervisor, daemon, memory};
use crate::support::disk::CacheOptions;
use crate::support::files::{self, name_of};
use crate::support::message::note;
use crate::support::{mounts, text};

const EXAMPLES: &str = "\
Examples:
  sudo bufcache mount disk.img /mnt --cache-size 1G
  sudo bufcache mount vm.img /mnt --partition 2 -o noatime --policy s3-fifo
  bufcache mount --raw disk.img dir && mkfs.ext4 dir/disk
  bufcache unmount dir";

/// Mount a disk image through the cache
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// A raw image, a block device, or an nbd:// or rbd: address
    image: PathBuf,

    /// The folder to mount on
    dir: PathBuf,

    /// Show the cached bytes as the file DIR/disk, and not the file system inside; needs no root
    #[arg(long, conflicts_with_all = ["partition", "kind", "options"])]
    raw: bool,

    /// The partition to mount, if there are several file systems
    #[arg(long, value_name = "N")]
    partition: Option<u32>,

    /// The file system's type [default: detected]
    #[arg(short = 't', long = "type", value_name = "TYPE")]
    kind: Option<String>,

    /// Options for the file system, as mount(8) takes them
    #[arg(short, long, value_name = "LIST")]
    options: Vec<String>,

    /// Stay until the unmount; Ctrl-C drains and unmounts
    #[arg(short, long)]
    foreground: bool,

    /// Append the background process's log to FILE [default: the system log]
    #[arg(long, value_name = "FILE", conflicts_with = "foreground")]
    log_file: Option<PathBuf>,

    /// Write every request to FILE, as a log that `sim`, `replay` and fio read
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,

    #[command(flatten)]
    cache: CacheOptions,

    #[command(flatten)]
    operating: OperatingOptions,
}

pub(crate) fn run(mut args: Args) -> Result<ExitCode> {
    let options = MountOptions::parse(&args.options);
    args.cache.read_only |= options.is_read_only();
    drop(args.cache.builder()?);
    check_descriptors()?;
    if !args.foreground && !daemon::is_daemon() {
        return Ok(daemon::start()?.map(note).err().unwrap_or(ExitCode::SUCCESS));
    }

    let folder = mount::prepare_folder(&args.dir)?;
    check_outside(&args.operating, &folder)?;
    memory::prepare_process();
    let is_frugal = !args.raw && !args.cache.read_only && memory::is_scarce();
    let cache = match is_frugal {
        true => memory::open_up_front(&args.cache, &args.image)?,
        false => args.cache.open(&args.image)?,
    };
    let file_system =
        FileSystem { partition: args.partition, kind: args.kind.take(), options, is_frugal };
    let file_system = (!args.raw).then_some(&file_system);
    if file_system.is_some() {
        mount::check_privileges()?;
    }
    fuse::check_available()?;

    let log = args.log_file.as_deref().map(|path| files::append(path, &args.image)).transpose()?;
    let started = Daemon::start(&args.operating, &cache, &args.image, args.record.as_deref())?;
    let mounted = Supervisor::new(started)?.mount(&folder, file_system);
    let mounted = mounted.with_context(|| format!("cannot mount {}", name_of(&args.image)))?;

    let report = describe(&args, mounted.kind.as_deref(), &cache);
    if args.foreground {
        note(report);
    } else if daemon::detach(&report, log).is_err() {
        // The command that waited is gone, so nobody knows of this mount.
        mounted.stop();
    }
    mounted.run().map(|()| ExitCode::SUCCESS)
}

fn describe(args: &Args, kind: Option<&str>, cache: &Cache) -> String {
    let (image, stats) = (name_of(&args.image), cache.stats());
    let place = match kind {
        Some(kind) => format!("{image} ({kind}) is mounted on {}", args.dir.display()),
        None => format!("{image} is at {}", args.dir.join(mounts::FILE_NAME).display()),
    };
    let mode = match cache.is_read_only() {
        true => "read-only".to_owned(),
        false => format!("write-{}", args.cache.disk.write_mode),
    };
    format!(
        "{place}, through a {} cache ({}, {mode})",
        text::bytes(stats.capacity_bytes),
        stats.policy
    )
}
