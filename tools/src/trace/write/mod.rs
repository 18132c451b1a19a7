//! Writes a trace in another format, streaming.

mod compress;
mod oracle;
mod requests;

use std::io::Write;

use anyhow::Result;

pub(crate) use self::compress::Compressor;
use super::{Action, Event, Expander, Trace};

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
        Target::Plain => {
            for_each_reference(trace, block_size, |_, block| Ok(writeln!(out, "{block}")?))
        }
        Target::OracleGeneral => oracle::write(trace, block_size, out),
        Target::Fio => requests::write_iolog(trace, block_size, out),
        Target::Csv => requests::write_csv(trace, block_size, out),
    }
}

fn for_each_reference(
    trace: &mut Trace,
    block_size: usize,
    mut visit: impl FnMut(&Event, u64) -> Result<()>,
) -> Result<()> {
    let (mut expander, mut references) = (Expander::new(trace, block_size), Vec::new());
    let mut has_drops = false;
    trace.for_each(|event, _| {
        references.clear();
        expander.expand(event, &mut references)?;
        has_drops |= references.first().is_some_and(|first| first.action == Action::Drop);
        let mut references = references.iter().filter(|reference| reference.action.is_reference());
        references.try_for_each(|reference| visit(event, reference.block.0))
    })?;
    if has_drops {
        trace.sink.warn("this format cannot say that blocks were dropped, so hits may differ");
    }
    Ok(())
}
