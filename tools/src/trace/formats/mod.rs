//! The formats, and the way from a trace's first bytes to its reader.

mod binary;
mod pages;
mod rows;

use anyhow::{Result, bail};
use clap::ValueEnum;

use super::fields::{Fields, Separator};
use super::input::{Input, Stream};
use super::lines::{self, Strictness, TextReader};
use super::sink::Sink;
use super::{Location, Progress, TraceOptions};

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum Format {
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
    pub(crate) fn counts_in_blocks(self) -> bool {
        matches!(self, Self::Plain | Self::Arc | Self::OracleGeneral)
    }

    pub(super) fn has_discards(self) -> bool {
        self.has_bytes()
    }
}

impl std::fmt::Display for Format {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.pad(self.to_possible_value().unwrap_or_else(|| "generated".into()).get_name())
    }
}

pub(super) trait Reader: Send {
    /// Reads until the sink is full. Returns false once the trace has ended.
    fn fill(&mut self, sink: &mut Sink) -> Result<bool>;
}

pub(super) fn is_log_of_one_process(_location: &Location) -> bool {
    false
}

pub(super) fn open(
    location: &Location,
    options: &TraceOptions,
    progress: &Progress,
) -> Result<(Format, Box<dyn Reader>)> {
    open_stream(location.open()?, options, progress)
}

pub(super) fn open_stream(
    stream: Stream,
    options: &TraceOptions,
    progress: &Progress,
) -> Result<(Format, Box<dyn Reader>)> {
    let mut input = Input::open(stream, progress)?;
    let is_binary = !input.is_utf16() && input.peek(64).contains(&0);
    if options.format.map_or(is_binary, |format| format == Format::OracleGeneral) {
        let strictness = Strictness { format: Format::OracleGeneral, is_lenient: options.lenient };
        return Ok((strictness.format, binary::oracle_general(input, strictness)));
    }
    let mut input = input.into_text();
    let head: Vec<_> = input.peek(4096).split(|&b| b == b'\n').map(lines::trim).collect();
    let separator = Separator::of(&head);
    let format = match (options.format, Fields::split(head[0], separator).len()) {
        (Some(format), _) => format,
        (None, 1) => Format::Plain,
        (None, 4) => Format::Arc,
        _ => bail!("cannot tell the format; name it with --format"),
    };
    let strictness = Strictness { format, is_lenient: options.lenient };
    let reader = match format {
        Format::Arc => TextReader::boxed(input, rows::Rows::new(pages::Arc, separator), strictness),
        _ => TextReader::boxed(input, rows::Rows::new(pages::Plain, separator), strictness),
    };
    Ok((format, reader))
}
