//! Options that several commands share, declared once.

pub(crate) mod count;
mod image;
pub(crate) mod size;
mod ssd;
pub(crate) mod sweep;

pub(crate) use self::image::ImageOptions;
pub(crate) use self::ssd::SsdOptions;
use crate::support::output::OutputFormat;

#[derive(Clone, Copy, Debug, clap::Args)]
pub(crate) struct OutputOptions {
    /// How to print the results
    #[arg(long, value_name = "FORMAT", default_value = "table", ignore_case = true)]
    pub(crate) output_format: OutputFormat,
}

#[derive(Clone, Copy, Debug, clap::Args)]
pub(crate) struct BlockSizeOption {
    /// The unit of caching: a power of two from 512 to 1M
    #[arg(long, value_name = "SIZE", default_value = "4K", value_parser = size::parse_block_size)]
    pub(crate) block_size: usize,
}
