//! Writes a trace in another format, streaming.

mod numbers;
mod requests;

use std::io::Write;

use anyhow::Result;

use super::stream::Trace;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Target {
    /// One block number a line
    Plain,
    /// libCacheSim's binary records, one a block
    #[value(alias = "oracleGeneral")]
    OracleGeneral,
    /// An iolog for fio's --read_iolog
    #[value(alias = "iolog")]
    Fio,
    /// One request a row
    Csv,
}

/// Writes all of `trace` to `out`. Blocks have `block_size` bytes, where either format counts them.
pub fn convert(
    trace: &mut Trace,
    target: Target,
    block_size: usize,
    out: &mut dyn Write,
) -> Result<()> {
    match target {
        Target::Plain => numbers::write_plain(trace, block_size, out),
        Target::OracleGeneral => numbers::write_oracle(trace, block_size, out),
        Target::Fio => requests::write_iolog(trace, block_size, out),
        Target::Csv => requests::write_csv(trace, block_size, out),
    }
}
