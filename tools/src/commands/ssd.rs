//! `bufcache ssd`

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use bufcache::blockdev::{BlockDevice, OpenOptions};
use bufcache::tier::{self, StoredTier, TierMode, TierStatus};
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

/// Look at, drain or empty an SSD tier that is not in use
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Show what a tier holds, and for which image
    #[command(after_help = "Example:\n  bufcache ssd status /ssd/disk.tier --output-format json")]
    Status {
        /// The file or device that was given to --ssd
        path: PathBuf,

        #[command(flatten)]
        output: OutputOptions,
    },

    /// Write a tier's dirty data to its image
    #[command(after_help = "Example:\n  bufcache ssd drain /ssd/disk.tier nbd://server/disk")]
    Drain {
        #[command(flatten)]
        places: Places,

        /// Write it even if the image seems to have changed, leave out what is damaged or cannot be
        /// written, and then empty the tier
        #[arg(long)]
        force: bool,
    },

    /// Empty a tier, giving up its dirty data, so that its image opens without it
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

    /// The image behind it [default: the one that it was last used with]
    image: Option<PathBuf>,

    #[command(flatten)]
    layers: ImageOptions,
}

impl Places {
    fn image(&self, status: &TierStatus) -> Option<PathBuf> {
        self.image.clone().or_else(|| status.origin.as_ref().map(PathBuf::from))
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

/// The fields of JSON and the columns of CSV.
#[derive(Serialize)]
struct Record {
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

impl From<TierStatus> for Record {
    fn from(status: TierStatus) -> Self {
        let state = match &status {
            TierStatus { damage: Some(_), .. } => "damaged",
            TierStatus { origin: None, .. } => "empty",
            TierStatus { dirty_bytes: 0, .. } => "clean",
            _ => "dirty",
        };
        Self {
            origin: status.origin,
            origin_bytes: status.origin_bytes,
            mode: status.mode.name(),
            state,
            capacity_bytes: status.capacity_bytes,
            cached_bytes: status.cached_bytes,
            dirty_bytes: status.dirty_bytes,
            block_size: status.block_size,
            version: status.version,
            damage: status.damage,
        }
    }
}

fn status(path: &Path, format: OutputFormat) -> Result<()> {
    let mut record = Record::from(StoredTier::open(path, true)?.status()?);
    match format {
        OutputFormat::Table => output::print(table(&record).to_string()),
        OutputFormat::Json => output::print_json(&record),
        OutputFormat::Csv => {
            record.origin = record.origin.as_deref().map(output::csv_text);
            output::print_csv(&[record])
        }
    }
}

fn table(record: &Record) -> Table {
    let mut table = Table::new(2, ["state", record.state]);
    if let Some(origin) = &record.origin {
        let [cached, capacity, block] =
            [record.cached_bytes, record.capacity_bytes, record.block_size].map(text::bytes);
        table.row(["origin", &format!("{origin} ({})", text::bytes(record.origin_bytes))]);
        table.row(["mode", record.mode]);
        table.row(["holds", &format!("{cached} of {capacity}, in blocks of {block}")]);
        table.row(["dirty", &text::bytes(record.dirty_bytes)]);
    }
    record.damage.iter().for_each(|damage| table.row(["damage", damage]));
    table.row(["format", &format!("version {}", record.version)]);
    table
}

fn drain(places: &Places, force: bool) -> Result<()> {
    if places.layers.is_snapshot() {
        bail!(UsageError("--snapshot would throw the drained data away".to_owned()));
    }
    let stored = StoredTier::open(&places.path, false)?;
    let status = stored.status()?;
    // A tier that is drained may have been killed before it took its mark off the image.
    let is_needed = |image: &PathBuf| {
        (status.mode != TierMode::Through && !status.is_drained) || places.open(image).is_ok()
    };
    let Some(image) = places.image(&status).filter(is_needed) else {
        note("there is nothing to drain");
        return Ok(());
    };
    let origin =
        places.open(&image).context("cannot open the tier's image (name it after PATH)")?;
    let mut report = progress::write_back();
    let lost = stored.drain(origin, force, move |stats| report(stats.dirty_bytes))?;

    let name = files::name_of(&image);
    for range in &lost {
        note(format_args!("bytes {} to {} are lost", range.start, range.end - 1));
    }
    if !lost.is_empty() || status.damage.is_some() {
        bail!(
            "{name} has all that could be saved, but the tier or the image was damaged; run fsck on it"
        );
    }
    match status.dirty_bytes {
        0 => note("there is nothing to drain"),
        dirty => note(format_args!("drained {} to {name}", text::bytes(dirty))),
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
    let status = stored.status().unwrap_or_default();
    let origin = match places.image(&status) {
        Some(image) if places.image.is_some() => Some(places.open(&image)?),
        // The image may be what is gone.
        Some(image) if !status.is_drained => places.open(&image).inspect_err(|it| note(it)).ok(),
        _ => None,
    };
    stored.discard(origin.as_deref())?;
    match status.dirty_bytes {
        0 => note("the tier is empty now"),
        dirty => note(format_args!(
            "the tier is empty now; {} of dirty data were given up, so run fsck on the image",
            text::bytes(dirty)
        )),
    }
    Ok(())
}
