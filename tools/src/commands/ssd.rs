//! `bufcache ssd`

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use bufcache::blockdev::{BlockDevice, OpenOptions};
use bufcache::tier::{self, DiskStatus, StoredTier, TierMode, TierStatus};
use serde::Serialize;

use crate::support::message::{UsageError, note};
use crate::support::options::{ImageOptions, OutputOptions};
use crate::support::output::{self, OutputFormat, Table};
use crate::support::{files, progress, text};

const EXAMPLES: &str = "\
Examples:
  bufcache ssd status /ssd/disk.tier
  bufcache ssd drain /ssd/disk.tier
  bufcache ssd discard /ssd/disk.tier";

const CHOOSE_ONE: &str = "the tier has several disks; with these options, choose one with --disk";

/// Look at, drain or empty an SSD tier that is not in use
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Show what a tier holds, and for which images
    #[command(after_help = "Example:\n  bufcache ssd status /ssd/disk.tier --output-format json")]
    Status {
        /// The file or device that was given to --ssd
        path: PathBuf,

        #[command(flatten)]
        output: OutputOptions,
    },

    /// Write a tier's dirty data to its images
    #[command(after_help = "Example:\n  bufcache ssd drain /ssd/disk.tier nbd://server/disk")]
    Drain {
        #[command(flatten)]
        places: Places,

        /// Write it even if the image seems to have changed, leave out what is damaged or cannot be
        /// written, and then discard the disk
        #[arg(long)]
        force: bool,
    },

    /// Empty a tier, giving up its dirty data, so that its images open without it
    #[command(after_help = "Example:\n  bufcache ssd discard /ssd/disk.tier disk.img")]
    Discard {
        #[command(flatten)]
        places: Places,
    },
}

#[derive(Debug, clap::Args)]
struct Places {
    /// The file or device that was given to --ssd
    path: PathBuf,

    /// The image behind it [default: each that it was last used with]
    image: Option<PathBuf>,

    /// Only the disk of this name or origin, as `ssd status` shows them
    #[arg(long, value_name = "NAME")]
    disk: Option<String>,

    #[command(flatten)]
    layers: ImageOptions,
}

impl Places {
    /// The one disk that the user means, or `None` for all. `origin` is the image that was named.
    fn choose<'s>(
        &self,
        (stored, status): (&StoredTier, &'s TierStatus),
        origin: Option<&dyn BlockDevice>,
    ) -> Result<Option<&'s DiskStatus>> {
        let only = |is_meant: &dyn Fn(&DiskStatus) -> bool| {
            let mut meant = status.disks.iter().filter(|disk| is_meant(disk));
            meant.next().filter(|_| meant.next().is_none())
        };
        let at = |place: &Path| {
            let absolute = std::path::absolute(place).unwrap_or_default();
            only(&|disk| [place, &absolute].contains(&Path::new(&disk.origin)))
        };
        let (chosen, what) = match (&self.disk, self.image.as_deref().zip(origin)) {
            (Some(name), _) => (
                only(&|disk| disk.name == *name).or_else(|| at(Path::new(name))),
                files::name_of(Path::new(name)),
            ),
            (None, Some((image, origin))) if !status.disks.is_empty() => {
                (stored.disk_of(status, origin)?.or_else(|| at(image)), files::name_of(image))
            }
            _ => return Ok(None),
        };
        let path = self.path.display();
        let why = || {
            format!(
                "{what} is not just one of the disks that `bufcache ssd status {path}` shows; choose one with --disk"
            )
        };
        chosen.map(Some).with_context(why)
    }

    fn open_named(&self) -> Result<Option<Arc<dyn BlockDevice>>> {
        self.image.as_deref().map(|image| self.open(image)).transpose()
    }

    fn open(&self, image: &Path) -> Result<Arc<dyn BlockDevice>> {
        Ok(self.layers.apply(OpenOptions::new()).open(image)?)
    }
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    match args.action {
        Action::Status { path, output } => status(&path, output.output_format),
        Action::Drain { places, force } => drain(&places, force),
        Action::Discard { places } => discard(&places),
    }?;
    Ok(ExitCode::SUCCESS)
}

/// The fields of JSON and the columns of CSV, for the whole tier or for one of its disks.
#[derive(Clone, Serialize)]
struct Record {
    name: Option<String>,
    origin: Option<String>,
    origin_bytes: u64,
    mode: &'static str,
    state: &'static str,
    capacity_bytes: u64,
    cached_bytes: u64,
    dirty_bytes: u64,
    block_size: u64,
    version: u32,
    damage: Option<String>,
}

#[derive(Serialize)]
struct Report {
    #[serde(flatten)]
    whole: Record,
    disks: Vec<Record>,
}

impl Report {
    /// A tier with one disk has that disk's name and origin.
    fn new(status: &TierStatus) -> Self {
        let state = |dirty_bytes| match dirty_bytes {
            _ if status.damage.is_some() => "damaged",
            _ if status.disks.is_empty() => "empty",
            0 => "clean",
            _ => "dirty",
        };
        let whole = Record {
            name: None,
            origin: None,
            origin_bytes: status.disks.iter().map(|disk| disk.origin_bytes).sum(),
            mode: status.mode.name(),
            state: state(status.dirty_bytes),
            capacity_bytes: status.capacity_bytes,
            cached_bytes: status.cached_bytes,
            dirty_bytes: status.dirty_bytes,
            block_size: status.block_size,
            version: status.version,
            damage: status.damage.clone(),
        };
        let of_disk = |disk: &DiskStatus| Record {
            name: Some(disk.name.clone()).filter(|name| !name.is_empty()),
            origin: Some(disk.origin.clone()),
            origin_bytes: disk.origin_bytes,
            mode: disk.mode.name(),
            state: state(disk.dirty_bytes),
            cached_bytes: disk.cached_bytes,
            dirty_bytes: disk.dirty_bytes,
            ..whole.clone()
        };
        let disks: Vec<_> = status.disks.iter().map(of_disk).collect();
        Self { whole: if let [only] = &disks[..] { only.clone() } else { whole }, disks }
    }
}

fn status(path: &Path, format: OutputFormat) -> Result<()> {
    let report = Report::new(&StoredTier::open(path, true)?.status()?);
    match format {
        OutputFormat::Table if report.disks.len() > 1 => {
            output::print(format!("{}\n{}", summary(&report.whole), disk_table(&report.disks)))
        }
        OutputFormat::Table => output::print(summary(&report.whole).to_string()),
        OutputFormat::Json => output::print_json(&report),
        OutputFormat::Csv if report.disks.is_empty() => output::print_csv(&[report.whole]),
        OutputFormat::Csv => output::print_csv(&report.disks),
    }
}

fn summary(record: &Record) -> Table {
    let mut table = Table::new(2, ["state", record.state]);
    record.name.iter().for_each(|name| table.row(["disk", name]));
    if let Some(origin) = &record.origin {
        table.row(["origin", &format!("{origin} ({})", text::bytes(record.origin_bytes))]);
    }
    if record.capacity_bytes > 0 {
        let [cached, capacity, block] =
            [record.cached_bytes, record.capacity_bytes, record.block_size].map(text::bytes);
        table.row(["mode", record.mode]);
        table.row(["holds", &format!("{cached} of {capacity}, in blocks of {block}")]);
        table.row(["dirty", &text::bytes(record.dirty_bytes)]);
    }
    record.damage.iter().for_each(|damage| table.row(["damage", damage]));
    table.row(["format", &format!("version {}", record.version)]);
    table
}

fn disk_table(disks: &[Record]) -> Table {
    let mut table = Table::new(3, ["disk", "origin", "mode", "size", "holds", "dirty"]);
    for disk in disks {
        let [name, origin] = [&disk.name, &disk.origin].map(|it| it.as_deref().unwrap_or("-"));
        let [size, cached, dirty] =
            [disk.origin_bytes, disk.cached_bytes, disk.dirty_bytes].map(text::bytes);
        table.row([name, origin, disk.mode, &size, &cached, &dirty]);
    }
    table
}

fn drain(places: &Places, force: bool) -> Result<()> {
    if places.layers.is_snapshot() {
        bail!(UsageError("--snapshot would throw the drained data away".to_owned()));
    }
    let stored = StoredTier::open(&places.path, false)?;
    let status = stored.status()?;
    let named = places.open_named()?;
    let disks = match places.choose((&stored, &status), named.as_deref())? {
        Some(disk) => std::slice::from_ref(disk),
        None if status.disks.len() > 1 && (force || places.layers.adds_layer()) => {
            bail!(UsageError(CHOOSE_ONE.to_owned()));
        }
        None => &status.disks,
    };
    let drain_one = |disk: &DiskStatus| {
        let image = places.image.as_deref().unwrap_or(Path::new(&disk.origin));
        let is_needed = disk.mode != TierMode::Through && !disk.is_drained;
        let origin = match named.clone().map_or_else(|| places.open(image), Ok) {
            // A disk that is drained is opened only for a mark that a kill may have left.
            Err(_) if !is_needed => return Ok(()),
            origin => origin.context("cannot open the tier's image (name it after PATH)")?,
        };
        let mut report = progress::write_back();
        let lost = stored.drain(disk, origin, force, move |stats| report(stats.dirty_bytes))?;
        let name = files::name_of(image);
        for range in &lost {
            note(format_args!("bytes {} to {} are lost", range.start, range.end - 1));
        }
        if !lost.is_empty() || (is_needed && force && status.damage.is_some()) {
            bail!(
                "{name} has all that could be saved, but the tier or the image was damaged; run fsck on it"
            );
        }
        if disk.dirty_bytes > 0 {
            note(format_args!("drained {} to {name}", text::bytes(disk.dirty_bytes)));
        }
        Ok(())
    };

    // One origin that is away does not keep the others from being drained.
    let mut failures: Vec<_> = disks.iter().filter_map(|disk| drain_one(disk).err()).collect();
    if let Some(last) = failures.pop() {
        failures.iter().for_each(|error| note(format_args!("{error:#}")));
        return Err(last);
    }
    if let Some(damage) =
        status.damage.as_ref().filter(|_| status.disks.is_empty() && !status.is_drained)
    {
        bail!("no disk can be drained, since {damage}; `bufcache ssd discard` gives the data up");
    }
    if disks.iter().all(|disk| disk.dirty_bytes == 0) {
        note("there is nothing to drain");
    }
    Ok(())
}

fn discard(places: &Places) -> Result<()> {
    let stored = match (StoredTier::open(&places.path, false), &places.image) {
        (Ok(stored), _) => stored,
        (Err(error), Some(image)) if error.kind() == tier::TierErrorKind::NotATier => {
            tier::forget_tier(&places.open(image)?)?;
            note(format_args!("{error}\n{} now opens without it", files::name_of(image)));
            return Ok(());
        }
        (Err(error), _) => return Err(error.into()),
    };
    let (status, named) = (stored.status().unwrap_or_default(), places.open_named()?);
    let only = match (places.choose((&stored, &status), named.as_deref()), &named) {
        // Its disk was discarded while the image was away, and only the mark is left.
        (Err(_), Some(origin)) if places.disk.is_none() && stored.unmark(&**origin)? => {
            note("the image now opens without the tier");
            return Ok(());
        }
        (only, _) => only?,
    };
    let disks = only.map_or(&status.disks[..], std::slice::from_ref);
    if named.is_none() && disks.len() > 1 && places.layers.adds_layer() {
        bail!(UsageError(CHOOSE_ONE.to_owned()));
    }
    stored.discard(only)?;
    if let Some(origin) = &named {
        stored.unmark(&**origin)?;
    }
    for disk in disks.iter().filter(|disk| named.is_none() && !disk.is_drained) {
        // The image may be what is gone.
        if let Ok(origin) = places.open(Path::new(&disk.origin)).inspect_err(|it| note(it)) {
            stored.unmark(&*origin)?;
        }
    }

    let done = match disks.len() == status.disks.len() {
        true => "the tier is empty now",
        false => "the tier holds nothing of that disk now",
    };
    note(done);
    for disk in disks.iter().filter(|disk| disk.dirty_bytes > 0) {
        let (dirty, image) =
            (text::bytes(disk.dirty_bytes), files::name_of(Path::new(&disk.origin)));
        note(format_args!("{dirty} of dirty data were given up, so run fsck on {image}"));
    }
    Ok(())
}
