//! The options that make `sim` simulate the whole cache, and not only its replacement.

use bufcache::sim::Options;
use bufcache::{Prefetch, WriteMode};

use crate::support::message::UsageError;
use crate::support::options::size;
use crate::support::text;

#[derive(Debug, clap::Args)]
#[command(
    next_help_heading = "The whole cache (each of these adds waits and disk traffic to the results)"
)]
pub(crate) struct WholeOptions {
    /// What to read before it is asked for: off, sequential or learned [default: off, or learned
    /// with --readahead]
    #[arg(long, value_name = "MODE")]
    prefetch: Option<Prefetch>,

    /// How far to read ahead of a reader; 0 is off [default: 2M]
    #[arg(long, value_name = "SIZE", value_parser = size::parse)]
    readahead: Option<u64>,

    /// When writes reach the disk: back, through or around [default: back]
    #[arg(long, value_name = "MODE")]
    write_mode: Option<WriteMode>,

    /// Put an SSD tier of this size under the cache
    #[arg(long, value_name = "SIZE", value_parser = size::parse)]
    ssd_size: Option<u64>,

    /// Put the kernel's page cache, with this much memory, above the cache, as it is above a mount
    #[arg(long, value_name = "SIZE", value_parser = size::parse)]
    page_cache: Option<u64>,
}

/// A cache's surroundings, and its parts beside the policy.
#[derive(Clone)]
pub(crate) struct Whole {
    pub(super) options: Options,
    /// In bytes, and at least a block.
    pub(super) page_cache: Option<u64>,
}

impl WholeOptions {
    /// `None` if none was given.
    pub(crate) fn checked(&self, block_size: usize) -> Result<Option<Whole>, UsageError> {
        let Self { prefetch, readahead, write_mode, ssd_size, page_cache } = *self;
        if prefetch.is_none()
            && write_mode.is_none()
            && readahead.or(ssd_size).or(page_cache).is_none()
        {
            return Ok(None);
        }
        let mut options = Options::default();
        options.prefetch =
            prefetch.or(readahead.map(|_| Prefetch::default())).unwrap_or(Prefetch::Off);
        options.write_mode = write_mode.unwrap_or_default();
        (options.block_size, options.readahead, options.ssd_size) =
            (block_size, readahead, ssd_size);
        options.check().map_err(|error| UsageError(error.to_string()))?;

        let page_cache = page_cache.filter(|&bytes| bytes > 0);
        if let Some(bytes) = page_cache.filter(|&bytes| bytes < block_size as u64) {
            return Err(UsageError(format!(
                "--page-cache {bytes} is in bytes, and less than one block of {}; add a unit such as M",
                text::bytes(block_size as u64)
            )));
        }
        Ok(Some(Whole { options, page_cache }))
    }
}

impl Whole {
    /// The options that give a live cache the same parts.
    pub(super) fn flags(&self) -> Vec<String> {
        let Options { prefetch, readahead, write_mode, ssd_size, .. } = self.options;
        let mut flags = vec![format!("--prefetch {prefetch}")];
        flags.extend(readahead.map(|bytes| format!("--readahead {}", exact_size(bytes))));
        flags.extend((write_mode != WriteMode::Back).then(|| format!("--write-mode {write_mode}")));
        flags.extend(ssd_size.map(|bytes| format!("--ssd FILE --ssd-size {}", exact_size(bytes))));
        flags
    }

    /// The same for the library's builder.
    pub(super) fn builder_calls(&self) -> String {
        let Options { prefetch, readahead, write_mode, ssd_size, .. } = self.options;
        let mut calls = format!(".prefetch(Prefetch::{prefetch:?})");
        calls.extend(readahead.map(|bytes| format!(".readahead({bytes})")));
        if write_mode != WriteMode::Back {
            calls += &format!(".write_mode(WriteMode::{write_mode:?})");
        }
        calls.extend(ssd_size.map(|bytes| format!(".ssd(TierOptions::new(path).size({bytes}))")));
        calls
    }

    /// Such as `learned prefetching, in write-back mode`.
    pub(super) fn describe(&self) -> String {
        let Options { prefetch, readahead, write_mode, ssd_size, .. } = self.options;
        let prefetching = match (prefetch, readahead) {
            (Prefetch::Off, _) | (_, Some(0)) => "no prefetching".to_owned(),
            _ => format!("{prefetch} prefetching"),
        };
        let tier = ssd_size.map(|bytes| format!(", over an SSD tier of {}", text::bytes(bytes)));
        format!("{prefetching}, in write-{write_mode} mode{}", tier.unwrap_or_default())
    }
}

/// `bytes` as an option's value, in the largest unit that loses nothing.
pub(super) fn exact_size(bytes: u64) -> String {
    let power = if bytes == 0 { 0 } else { (bytes.trailing_zeros() as usize / 10).min(4) };
    format!("{}{}", bytes >> (10 * power), ["", "K", "M", "G", "T"][power])
}
