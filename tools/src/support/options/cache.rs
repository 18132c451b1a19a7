//! The options that describe a live cache.

use std::path::Path;
use std::time::Duration;

use bufcache::blockdev::{Direct, IoEngine, OpenOptions};
use bufcache::policy::PolicySpec;
use bufcache::{Builder, Cache, WriteMode};

use super::{BlockSizeOption, size};
use crate::support::message::UsageError;

/// All but the size and the policy, of which some commands take several.
#[derive(Clone, Debug, clap::Args)]
pub(crate) struct TuningOptions {
    #[command(flatten)]
    pub(crate) block: BlockSizeOption,

    /// Independently locked parts of the cache; 1 decides exactly as `sim` does [default: by size
    /// and cores]
    #[arg(long, value_name = "N")]
    pub(crate) shards: Option<usize>,

    /// When writes reach the image: back (later), through (at once) or around (at once, uncached)
    #[arg(long, value_name = "MODE", default_value = "back")]
    pub(crate) write_mode: WriteMode,

    /// How far to read ahead of a sequential stream; 0 is off [default: 2M]
    #[arg(long, value_name = "SIZE", value_parser = size::parse)]
    pub(crate) readahead: Option<u64>,

    /// How to do I/O: auto, uring, sync or mmap
    #[arg(long, value_name = "ENGINE", default_value = "auto")]
    pub(crate) io: IoEngine,

    /// Whether to bypass the kernel's page cache with O_DIRECT: auto, on or off
    #[arg(long, value_name = "WHEN", default_value = "auto")]
    pub(crate) direct: Direct,
}

impl TuningOptions {
    pub(crate) fn open_options(&self) -> OpenOptions {
        OpenOptions::new().io(self.io).direct(self.direct)
    }

    /// Checked settings for a cache of `capacity` bytes.
    pub(crate) fn builder(
        &self,
        capacity: u64,
        policy: &PolicySpec,
    ) -> Result<Builder, UsageError> {
        let mut builder = Cache::builder()
            .capacity(capacity)
            .policy(policy.clone())
            .block_size(self.block.block_size)
            .write_mode(self.write_mode)
            .open_options(self.open_options());
        if let Some(shards) = self.shards {
            builder = builder.shards(shards);
        }
        if let Some(bytes) = self.readahead {
            builder = builder.readahead(bytes);
        }
        builder.check().map_err(|error| UsageError(error.to_string()))?;
        Ok(builder)
    }
}

/// One cache in front of a user's image.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Cache")]
pub(crate) struct CacheOptions {
    /// Memory for cached data
    #[arg(long, value_name = "SIZE", default_value = "256M", value_parser = size::parse)]
    pub(crate) cache_size: u64,

    /// Replacement policy, as NAME[:key=value...]; `bufcache policies` lists them
    #[arg(long, value_name = "POLICY", default_value_t)]
    pub(crate) policy: PolicySpec,

    #[command(flatten)]
    pub(crate) tuning: TuningOptions,

    /// Seconds that a change may wait in memory before it is written back [default: 10]
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds)]
    pub(crate) dirty_age: Option<Duration>,

    /// Refuse every change; the image is opened for reading only
    #[arg(long)]
    pub(crate) read_only: bool,

    /// Take the image as raw bytes even if it begins like qcow2, VMDK or another container
    #[arg(long)]
    pub(crate) force_raw: bool,
}

impl CacheOptions {
    pub(crate) fn builder(&self) -> Result<Builder, UsageError> {
        let builder = self.tuning.builder(self.cache_size, &self.policy)?.read_only(self.read_only);
        let builder = builder.open_options(self.tuning.open_options().force_raw(self.force_raw));
        Ok(self.dirty_age.into_iter().fold(builder.monitored(true), Builder::dirty_age))
    }

    pub(crate) fn open(&self, image: &Path) -> anyhow::Result<Cache> {
        Ok(self.builder()?.open(image)?)
    }
}

pub fn parse_seconds(text: &str) -> Result<Duration, String> {
    let seconds = text.trim().trim_end_matches('s').parse().ok();
    let duration = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or_else(|| "expected a number of seconds, such as 5 or 0.5".to_owned())
}
