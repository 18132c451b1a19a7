//! The options that `bench` and `replay` share: which caches to try, and on which image.

use std::path::PathBuf;

use bufcache::policy::PolicySpec;

use super::target::Contender;
use crate::support::disk::{CacheOptions, DiskOptions};
use crate::support::message::UsageError;
use crate::support::options::sweep::{self, CacheSize, PolicyChoice, SizeOptions, Use};

#[derive(Debug, clap::Args)]
pub(crate) struct LoadOptions {
    /// Policies as NAME[:key=value...], or all. `bufcache policies` lists them
    #[arg(long, value_name = "POLICY,...", value_delimiter = ',')]
    #[arg(default_value = PolicySpec::default().info().map(|info| info.name))]
    policy: Vec<PolicyChoice>,

    #[command(flatten)]
    sizes: SizeOptions,

    /// Where to make the scratch image [default: $TMPDIR, or else /var/tmp]
    #[arg(long, value_name = "DIR", conflicts_with = "image")]
    pub(super) scratch_dir: Option<PathBuf>,

    /// Use this image or device instead of a scratch image
    #[arg(long, value_name = "IMAGE")]
    pub(crate) image: Option<PathBuf>,

    /// Let writes overwrite the data in --image
    #[arg(long, requires = "image")]
    destructive: bool,

    #[command(flatten, next_help_heading = "Cache")]
    pub(crate) disk: DiskOptions,
}

impl LoadOptions {
    /// Whether writes may go to `--image`.
    pub(crate) fn may_write(&self) -> bool {
        self.destructive || self.disk.layers.is_snapshot()
    }

    /// Each policy at each size, for a load that uses `footprint` bytes.
    pub(crate) fn caches(
        &self,
        default: CacheSize,
        footprint: u64,
    ) -> Result<Vec<Contender>, UsageError> {
        let block_size = self.disk.block.block_size;
        let mut sizes = self.sizes.checked(block_size)?;
        if sizes.is_empty() {
            sizes.push(default);
        }
        let footprint = Some(footprint.div_ceil(block_size as u64));
        let sizes = sweep::in_blocks(&sizes, block_size, footprint).expect("there is a footprint");
        let mut caches = Vec::new();
        for policy in sweep::policies(&self.policy, Use::Live) {
            for blocks in &sizes {
                let cache = CacheOptions {
                    cache_size: blocks.saturating_mul(block_size as u64),
                    policy: policy.clone(),
                    disk: self.disk.clone(),
                    read_only: false,
                    keep_dirty: false,
                    is_monitored: false,
                    is_preallocated: false,
                    spare_memory: 0,
                };
                drop(cache.builder()?);
                caches.push(Contender::Cache(Box::new(cache)));
            }
        }
        Ok(caches)
    }
}
