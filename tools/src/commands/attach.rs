//! `bufcache attach`

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};

use super::mount::{ProcessOptions, describe_cache, open, prepare_memory};
use crate::operate::options::OperatingOptions;
use crate::serve::lifecycle::daemon::{Daemon, check_descriptors};
use crate::serve::mount::{self, Mounted, Plan, Via, daemon};
use crate::support::disk::CacheOptions;
use crate::support::files::name_of;
use crate::support::message::note;
use crate::support::output;

const EXAMPLES: &str = "\
Examples:
  device=$(sudo bufcache attach disk.img --cache-size 1G)
  sudo mkfs.ext4 $device
  sudo bufcache detach $device";

/// Make a block device of a disk image, through the cache
///
/// Prints the device's path. That is /dev/ublkbN, or a loop device where there is no ublk.
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// A raw or qcow2 image, a block device, or an https://, s3://, nbd:// or rbd: address
    image: PathBuf,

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

pub(crate) fn run(mut args: Args) -> Result<ExitCode> {
    prepare_memory(&mut args.cache, true);
    drop(args.cache.builder()?);
    check_descriptors()?;
    anyhow::ensure!(
        rustix::process::geteuid().is_root(),
        "attaching a device needs root; use sudo, or `bufcache mount --raw`, which shows the image \
         as a file to any user"
    );
    if !args.process.foreground && !daemon::is_daemon() {
        return match daemon::start()? {
            Ok(report) => announce(&report).map(|()| ExitCode::SUCCESS),
            Err(status) => Ok(status),
        };
    }

    let (image, cache) = (name_of(&args.image), open(&args.image, &mut args.cache, true, false)?);
    let failed = || format!("cannot attach {image}");
    let plan = Plan::new(args.via, &args.image, &args.cache, &cache, None).with_context(failed)?;
    let log = args.process.open_log(&args.image)?;
    let (record, is_plain) =
        (args.process.record.as_deref(), args.cache.disk.is_plain_file(&args.image));
    let started = Daemon::start(&args.operating, &cache, &args.image, record, is_plain)?;
    let Mounted { supervisor, mount, remarks } =
        mount::attach(started, &plan).with_context(failed)?;

    let through = describe_cache(&cache, &args.cache, false, &remarks);
    let device = mount.source.display();
    let report = format!("{device}\n{image} is attached as {device}, {through}");
    let is_told = match args.process.foreground {
        true => announce(&report).is_ok(),
        false => daemon::detach(&report, log).is_ok(),
    };
    if !is_told {
        supervisor.stop();
    }
    supervisor.run().map(|()| ExitCode::SUCCESS)
}

/// The first line of `report` is the device's path.
fn announce(report: &str) -> Result<()> {
    let (device, description) = report.split_once('\n').unwrap_or((report, ""));
    note(description);
    output::print(format!("{device}\n"))
}
