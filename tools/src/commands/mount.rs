//! `bufcache mount`

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use bufcache::Cache;
use bufcache::blockdev::{OpenError, OpenErrorKind, OpenOptions, describe_packed};

use super::remount::{self, Given};
use crate::operate::options::OperatingOptions;
use crate::serve::lifecycle::daemon::{Daemon, check_descriptors, check_outside};
use crate::serve::mount::{self, FileSystem, MountOptions, Mounted, Plan, Via, daemon, memory};
use crate::support::disk::CacheOptions;
use crate::support::files::{self, name_of};
use crate::support::message::{UsageError, note};
use crate::support::{mounts, text};

const EXAMPLES: &str = "\
Examples:
  sudo bufcache mount disk.img /mnt --cache-size 1G
  sudo bufcache mount vm.img /mnt --partition 2 -o noatime --policy s3-fifo
  sudo bufcache mount disk.img /mnt -o remount,ro --cache-size 2G
  bufcache mount --raw disk.img dir && mkfs.ext4 dir/disk
  bufcache unmount dir";

/// Mount a disk image through the cache
#[derive(Debug, clap::Args)]
// A later setting wins, as when mount(8) adds its command line to a line of fstab.
#[command(after_help = EXAMPLES, args_override_self = true)]
pub(crate) struct Args {
    // This comes first, since the other fields take their values away.
    #[command(flatten)]
    given: Given,

    /// A raw or qcow2 image, a block device, or an https://, s3://, nbd:// or rbd: address
    image: PathBuf,

    /// The folder to mount on
    dir: PathBuf,

    /// Show the cached bytes as the file DIR/disk, and not the file system inside; needs no root
    #[arg(long, conflicts_with_all = ["partition", "kind"])]
    raw: bool,

    /// The partition to mount, if there are several file systems
    #[arg(long, value_name = "N")]
    partition: Option<u32>,

    /// The file system's type, or several with commas to try in turn [default: auto]
    #[arg(short = 't', long = "type", value_name = "TYPE")]
    kind: Option<String>,

    /// Options as mount(8) takes them, such as ro, noatime, offset=1M or remount
    #[arg(short, long, value_name = "LIST")]
    options: Vec<String>,

    /// How the kernel reaches the cache: by ublk, or by a loop device on FUSE; auto prefers ublk
    #[arg(long, value_name = "WAY", default_value = "auto", ignore_case = true)]
    via: Via,

    #[command(flatten)]
    process: ProcessOptions,

    #[command(flatten)]
    cache: CacheOptions,

    #[command(flatten)]
    operating: OperatingOptions,
}

/// The options that `attach` has too.
#[derive(Debug, clap::Args)]
pub(super) struct ProcessOptions {
    /// Do not go into the background; Ctrl-C drains the cache and ends it
    #[arg(short, long)]
    pub(super) foreground: bool,

    /// Append the background process's log to FILE [default: the system log]
    #[arg(long, value_name = "FILE", conflicts_with = "foreground")]
    log_file: Option<PathBuf>,

    /// Write every request to FILE, as a log that `sim`, `replay` and fio read
    #[arg(long, value_name = "FILE")]
    pub(super) record: Option<PathBuf>,
}

impl ProcessOptions {
    pub(super) fn open_log(&self, image: &Path) -> Result<Option<File>> {
        self.log_file.as_deref().map(|path| files::append(path, image)).transpose()
    }
}

/// The long names of the command's options.
pub(super) fn own_options() -> Vec<String> {
    let command = <Args as clap::Args>::augment_args(clap::Command::new("mount"));
    command.get_arguments().filter_map(|option| Some(option.get_long()?.to_owned())).collect()
}

pub(crate) fn run(mut args: Args) -> Result<ExitCode> {
    let (mut options, own_options) = (MountOptions::parse(&args.options)?, &own_options());
    args.cache.read_only |= options.read_only() == Some(true);
    if options.is_remount {
        remount::run(&args.dir, &options, &args.cache, &args.given, own_options)
            .with_context(|| format!("cannot remount {}", args.dir.display()))?;
        return Ok(ExitCode::SUCCESS);
    }
    if args.raw {
        options.check_for_raw(own_options)?;
        let advice = "a raw mount is a FUSE file; for a ublk device, use `bufcache attach`";
        anyhow::ensure!(args.via != Via::Ublk, UsageError(advice.to_owned()));
    }
    if OpenOptions::is_remote(&args.image) {
        options.depend_on_network();
    }
    prepare_memory(&mut args.cache, !args.raw);
    drop(args.cache.builder()?);
    check_descriptors()?;
    if !args.process.foreground && !daemon::is_daemon() {
        return Ok(daemon::start()?.map(note).err().unwrap_or(ExitCode::SUCCESS));
    }

    let folder = mount::prepare_folder(&args.dir, &options)?;
    check_outside(&args.operating, &folder)?;
    let cache = open(&args.image, &mut args.cache, !args.raw, options.has_offset())?;
    if !args.raw {
        mount::check_privileges()?;
    }
    let (selection, failed) =
        (options.selection(args.partition), || format!("cannot mount {}", name_of(&args.image)));
    // A raw mount too must keep off an image and a folder that a device waits for.
    let plan = Plan::new(args.via, &args.image, &args.cache, &cache, Some((&folder, selection)));
    let plan = &plan.with_context(failed)?;
    let types = args.kind.as_deref().unwrap_or("auto");
    let file_system = (!args.raw).then_some(FileSystem {
        selection,
        types,
        options: &options,
        own_options,
        plan,
    });

    let log = args.process.open_log(&args.image)?;
    let (record, is_plain) =
        (args.process.record.as_deref(), args.cache.disk.is_plain_file(&args.image));
    let started = Daemon::start(&args.operating, &cache, &args.image, record, is_plain)?;
    let mounted =
        mount::start(started, &folder, &options, file_system.as_ref()).with_context(failed)?;

    let report = describe(&args, &mounted, &cache);
    if args.process.foreground {
        note(report);
    } else if daemon::detach(&report, log).is_err() {
        // The command that waited is gone, so nobody knows of this mount.
        mounted.supervisor.stop();
    }
    mounted.supervisor.run().map(|()| ExitCode::SUCCESS)
}

/// `is_device` tells that the cache will be a block device, and so may have a file system above it.
pub(super) fn prepare_memory(cache: &mut CacheOptions, is_device: bool) {
    memory::prepare_process();
    if is_device && !cache.read_only {
        cache.spare_memory = memory::FOR_FILE_SYSTEM;
        cache.is_preallocated = memory::is_scarce();
    }
}

/// Like mount(8), this reads an image that cannot be written, and heeds an offset into an archive.
pub(super) fn open(
    image: &Path,
    cache: &mut CacheOptions,
    is_device: bool,
    has_offset: bool,
) -> Result<Cache> {
    loop {
        let opened = match cache.is_preallocated {
            true => memory::open_up_front(cache, image),
            false => cache.open(image),
        };
        let cause =
            opened.as_ref().err().and_then(|error| error.downcast_ref().map(OpenError::kind));
        match cause {
            Some(OpenErrorKind::ReadOnly | OpenErrorKind::PermissionDenied)
                if is_device && !cache.read_only =>
            {
                (cache.read_only, cache.is_preallocated) = (true, false);
            }
            Some(OpenErrorKind::NotRaw)
                if has_offset && !cache.disk.layers.force_raw && is_packed(image) =>
            {
                cache.disk.layers.force_raw = true;
            }
            _ => return opened,
        }
    }
}

fn is_packed(image: &Path) -> bool {
    let mut head = [0; 512];
    File::open(image).and_then(|mut file| file.read_exact(&mut head)).is_ok()
        && describe_packed(&head).is_some()
}

fn describe(args: &Args, mounted: &Mounted, cache: &Cache) -> String {
    let (image, mount) = (name_of(&args.image), &mounted.mount);
    let place = match mount.is_raw() {
        true => format!("{image} is at {}", args.dir.join(mounts::FILE_NAME).display()),
        false => format!("{image} ({}) is mounted on {}", mount.kind, args.dir.display()),
    };
    format!("{place}, {}", describe_cache(cache, &args.cache, mount.is_read_only, &mounted.remarks))
}

pub(super) fn describe_cache(
    cache: &Cache,
    options: &CacheOptions,
    is_read_only: bool,
    remarks: &[String],
) -> String {
    let mode = match cache.is_read_only() || is_read_only {
        true => "read-only".to_owned(),
        false => format!("write-{}", options.disk.write_mode),
    };
    let stats = cache.stats();
    let report =
        format!("through a {} cache ({}, {mode})", text::bytes(stats.capacity_bytes), stats.policy);
    remarks.iter().fold(report, |report, remark| format!("{report}\nNote that {remark}."))
}
