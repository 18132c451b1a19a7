//! Opening a disk, and its cache, from its name and options. Every command does it here.
//!
//! An option that concerns the disk goes into [`DiskOptions::open`], and one that concerns the cache
//! into [`CacheOptions::builder`]. It then works in `mount`, `serve`, `bench` and `replay`.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use bufcache::blockdev::{BlockDevice, Direct, IoEngine, OpenOptions};
use bufcache::policy::PolicySpec;
use bufcache::{Builder, Cache, Pool, PoolBuilder, Prefetch, WriteMode};

use super::message::UsageError;
use super::options::{BlockSizeOption, ImageOptions, SsdOptions, size};

/// All but the cache's size and policy, of which some commands take several.
#[derive(Clone, Debug, clap::Args)]
pub(crate) struct DiskOptions {
    #[command(flatten)]
    pub(crate) block: BlockSizeOption,

    /// Independently locked parts of the cache; 1 decides exactly as `sim` does [default: by size
    /// and cores]
    #[arg(long, value_name = "N")]
    pub(crate) shards: Option<usize>,

    /// When writes reach the image: back (later), through (at once) or around (at once, uncached)
    #[arg(long, value_name = "MODE", default_value = "back")]
    pub(crate) write_mode: WriteMode,

    /// What to read before it is asked for: off, sequential, or learned (also strides, orders that
    /// repeat, and areas read in no order) [default: learned]
    #[arg(long, value_name = "MODE")]
    pub(crate) prefetch: Option<Prefetch>,

    /// How far to read ahead of a reader; 0 is off [default: 2M]
    #[arg(long, value_name = "SIZE", value_parser = size::parse)]
    pub(crate) readahead: Option<u64>,

    /// How to do I/O: auto, uring, sync or mmap
    #[arg(long, value_name = "ENGINE", default_value = "auto")]
    pub(crate) io: IoEngine,

    /// Whether to bypass the kernel's page cache with O_DIRECT: auto, on or off
    #[arg(long, value_name = "WHEN", default_value = "auto")]
    pub(crate) direct: Direct,

    /// Seconds that a change may wait in memory before it is written back [default: 10]
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds)]
    pub(crate) dirty_age: Option<Duration>,

    #[command(flatten)]
    pub(crate) layers: ImageOptions,

    #[command(flatten)]
    pub(crate) tier: SsdOptions,
}

impl DiskOptions {
    /// Opens and locks the disk that `image` names, with no cache.
    pub(crate) fn open(&self, image: &Path, read_only: bool) -> Result<Arc<dyn BlockDevice>> {
        let options = self.open_options().read_only(read_only);
        let disk = options.max_alignment(self.block.block_size).open(image)?;
        bufcache::tier::use_without_tier(&disk)?;
        Ok(disk)
    }

    fn open_options(&self) -> OpenOptions {
        self.layers.apply(OpenOptions::new().io(self.io).direct(self.direct))
    }

    /// Whether the disk's bytes are those of the local file `image`, at the same offsets.
    pub(crate) fn is_plain_file(&self, image: &Path) -> bool {
        self.layers.is_plain_file(image)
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
    pub(crate) disk: DiskOptions,

    /// Refuse every change; the image is opened for reading only
    #[arg(long)]
    pub(crate) read_only: bool,

    /// At the end, leave dirty data in the SSD tier for the next start instead of draining it
    #[arg(long, requires = "ssd")]
    pub(crate) keep_dirty: bool,

    /// See [`Builder::monitored`].
    #[arg(skip = true)]
    pub(crate) is_monitored: bool,

    /// See [`Builder::preallocated`].
    #[arg(skip)]
    pub(crate) is_preallocated: bool,

    /// See [`Builder::spare_memory`].
    #[arg(skip)]
    pub(crate) spare_memory: u64,
}

impl CacheOptions {
    /// The cache's settings, checked as far as that can be done without a disk.
    pub(crate) fn builder(&self) -> Result<Builder, UsageError> {
        let builder = Cache::builder()
            .capacity(self.cache_size)
            .policy(self.policy.clone())
            .block_size(self.disk.block.block_size)
            .write_mode(self.disk.write_mode)
            .read_only(self.read_only)
            .monitored(self.is_monitored)
            .spare_memory(self.spare_memory)
            .preallocated(self.is_preallocated);
        let builder = self.disk.shards.into_iter().fold(builder, Builder::shards);
        let builder = self.disk.prefetch.into_iter().fold(builder, Builder::prefetch);
        let builder = self.disk.readahead.into_iter().fold(builder, Builder::readahead);
        let builder = self.disk.dirty_age.into_iter().fold(builder, Builder::dirty_age);
        let builder = self.disk.tier.options().into_iter().fold(builder, Builder::ssd);
        builder.check().map_err(|error| UsageError(error.to_string()))?;
        Ok(builder)
    }

    /// Puts a cold cache in front of a disk that is open. An SSD tier starts empty too.
    pub(crate) fn attach(&self, disk: Arc<dyn BlockDevice>) -> Result<Cache> {
        self.disk.tier.empty()?;
        Ok(self.builder()?.build(disk)?)
    }

    /// Opens the disk that `image` names, with the cache in front.
    pub(crate) fn open(&self, image: &Path) -> Result<Cache> {
        let cache = match self.builder()?.open_options(self.disk.open_options()).open(image) {
            // Callers look for this type.
            Err(bufcache::Error::Open(error)) => return Err(error.into()),
            opened => opened?,
        };
        if let Some(tier) = cache.tier() {
            tier.set_keep_dirty(self.keep_dirty);
        }
        Ok(cache)
    }

    /// A pool with no disk in it yet.
    pub(crate) fn pool(&self) -> Result<Pool> {
        Ok(PoolBuilder::from(self.builder()?).build()?)
    }

    /// The settings of a disk in that pool that has none of its own.
    pub(crate) fn member(&self) -> MemberOptions {
        let DiskOptions { write_mode, io, direct, ref layers, .. } = self.disk;
        let (layers, shares) = (layers.clone(), Shares::default());
        MemberOptions { read_only: self.read_only, write_mode, io, direct, layers, shares }
    }

    /// Opens the disk that `image` names, as one more in `pool`.
    pub(crate) fn join(
        &self,
        pool: &Pool,
        name: &str,
        image: &Path,
        member: &MemberOptions,
    ) -> Result<Cache> {
        let MemberOptions { read_only, write_mode, io, direct, ref layers, shares } = *member;
        let has_tier = self.disk.tier.options().is_some();
        ensure!(
            has_tier || shares.ssd_reserved.or(shares.ssd_ceiling).is_none(),
            UsageError("it has a share of the SSD tier, but there is none; add --ssd".into())
        );
        let options = bufcache::DiskOptions::new()
            .name(name)
            .read_only(read_only)
            .write_mode(write_mode)
            .open_options(layers.apply(OpenOptions::new().io(io).direct(direct)));
        let cache = pool.open_with(image, shares.apply(options)).map_err(|error| match error {
            bufcache::Error::Setting(why) => anyhow::Error::new(UsageError(why)),
            error => error.into(),
        })?;
        if let Some(tier) = cache.tier() {
            tier.set_keep_dirty(self.keep_dirty);
        }
        Ok(cache)
    }
}

/// What may differ between the disks of one pool.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct MemberOptions {
    pub(crate) read_only: bool,
    pub(crate) write_mode: WriteMode,
    pub(crate) io: IoEngine,
    pub(crate) direct: Direct,
    pub(crate) layers: ImageOptions,
    pub(crate) shares: Shares,
}

/// In bytes. See [`bufcache::DiskOptions`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Shares {
    pub(crate) reserved: Option<u64>,
    pub(crate) ceiling: Option<u64>,
    pub(crate) ssd_reserved: Option<u64>,
    pub(crate) ssd_ceiling: Option<u64>,
}

impl Shares {
    pub(crate) fn check(&self) -> Result<()> {
        let pairs = [(self.reserved, self.ceiling), (self.ssd_reserved, self.ssd_ceiling)];
        let fits = |(reserved, ceiling): (_, Option<_>)| ceiling.is_none() || reserved <= ceiling;
        ensure!(pairs.into_iter().all(fits), "its reserved share is above its ceiling");
        Ok(())
    }

    fn apply(self, options: bufcache::DiskOptions) -> bufcache::DiskOptions {
        use bufcache::DiskOptions as Options;

        let options = self.reserved.into_iter().fold(options, Options::reserved);
        let options = self.ceiling.into_iter().fold(options, Options::ceiling);
        let options = self.ssd_reserved.into_iter().fold(options, Options::ssd_reserved);
        self.ssd_ceiling.into_iter().fold(options, Options::ssd_ceiling)
    }
}

pub fn parse_seconds(text: &str) -> Result<Duration, String> {
    let seconds = text.trim().trim_end_matches('s').parse().ok();
    let duration = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or_else(|| "expected a number of seconds, such as 5 or 0.5".to_owned())
}
