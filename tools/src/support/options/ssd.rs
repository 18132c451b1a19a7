//! The options of an SSD tier.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use bufcache::tier::{StoredTier, TierErrorKind, TierMode, TierOptions};

use super::size;

#[derive(Clone, Debug, clap::Args)]
pub(crate) struct SsdOptions {
    /// Keep a second, larger cache in this file or block device, which outlasts restarts
    #[arg(long, value_name = "PATH")]
    ssd: Option<PathBuf>,

    /// How much of it to use [default: as before; all of a device; 1G for a new file]
    #[arg(long, value_name = "SIZE", value_parser = size::parse, requires = "ssd")]
    ssd_size: Option<u64>,

    /// Where a flush puts data: through (on the image), ordered (on the SSD, and later on the image
    /// in order) or back (on the SSD, and later on the image in any order) [default: through]
    #[arg(long, value_name = "MODE", requires = "ssd")]
    ssd_mode: Option<TierMode>,
}

impl SsdOptions {
    pub(crate) fn options(&self) -> Option<TierOptions> {
        let tier = TierOptions::new(self.ssd.as_ref()?).mode(self.ssd_mode.unwrap_or_default());
        Some(self.ssd_size.into_iter().fold(tier, TierOptions::size))
    }

    /// Empties the tier, if there is one yet, unless it holds dirty data.
    pub(crate) fn empty(&self) -> Result<()> {
        let Some(path) = &self.ssd else { return Ok(()) };
        let stored = match StoredTier::open(path, false) {
            Err(error) if error.kind() == TierErrorKind::NotATier => return Ok(()),
            stored => stored?,
        };
        let (status, path) = (stored.status()?, path.display());
        ensure!(
            status.is_drained || status.mode == TierMode::Through,
            "the SSD tier {path} may hold dirty data; run `bufcache ssd drain {path}` or `bufcache \
             ssd discard {path}` first, or name another file"
        );
        Ok(stored.discard(None)?)
    }
}
