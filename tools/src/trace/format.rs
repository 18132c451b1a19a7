//! The names of the formats, and what their requests count.

use clap::ValueEnum;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Format {
    Strace,
    #[value(alias = "blktrace")]
    Blkparse,
    Biosnoop,
    #[value(alias = "iolog")]
    Fio,
    Msr,
    #[value(alias = "umass")]
    Spc,
    Alibaba,
    Tencent,
    Disksim,
    Vscsi,
    #[value(alias = "tsv")]
    Csv,
    #[value(alias = "lirs")]
    Plain,
    #[value(alias = "lis")]
    Arc,
    #[value(alias = "oracleGeneral")]
    OracleGeneral,
    #[value(skip)]
    Generated,
}

impl Format {
    /// Whether offsets are block numbers, which hold whatever the block size. Such a trace has one
    /// file and only reads.
    pub fn counts_in_blocks(self) -> bool {
        matches!(self, Self::Plain | Self::Arc | Self::OracleGeneral)
    }

    /// Whether a request can start or end inside a block.
    pub(crate) fn has_bytes(self) -> bool {
        !self.counts_in_blocks() && self != Self::Generated
    }

    /// Whether traces in this format are taken at a disk, below the page cache.
    pub(super) fn is_of_disks(self) -> bool {
        use Format::{Alibaba, Biosnoop, Blkparse, Disksim, Msr, Spc, Tencent, Vscsi};

        matches!(self, Blkparse | Biosnoop | Msr | Spc | Alibaba | Tencent | Disksim | Vscsi)
    }

    pub(super) fn has_discards(self) -> bool {
        matches!(self, Self::Strace | Self::Blkparse | Self::Biosnoop | Self::Fio | Self::Csv)
    }
}

impl std::fmt::Display for Format {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.pad(self.to_possible_value().unwrap_or_else(|| "generated".into()).get_name())
    }
}
