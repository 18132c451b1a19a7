//! The formats, and the way from a trace's first bytes to its reader.

mod binary;
mod blkparse;
mod columns;
mod csv;
mod detect;
mod fio;
mod fixed;
mod ops;
mod pages;
mod rows;
mod strace;
#[cfg(test)]
mod tests;

use anyhow::{Result, bail};
use clap::ValueEnum;

use self::detect::Sample;
use self::rows::{Record, Rows};
pub(crate) use self::strace::RECORDED_CALLS;
use super::input::{Input, Stream};
use super::lines::{Strictness, TextReader};
use super::sink::Sink;
use super::{Location, Progress, TraceOptions};
use crate::support::message::UsageError;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Format {
    Strace,
    #[value(alias = "blktrace")]
    Blkparse,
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

    pub(super) fn has_discards(self) -> bool {
        matches!(self, Self::Strace | Self::Blkparse | Self::Fio | Self::Csv)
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

/// Whether this could be one of the logs of `strace -ff`, which have no pids and may be empty.
pub(super) fn is_log_of_one_process(location: &Location) -> bool {
    let stream = location.stored_bytes().and_then(|_| location.open().ok());
    let input = stream.and_then(|stream| Input::open(stream, &Progress::default()).ok());
    input.is_some_and(|input| {
        let mut input = input.into_text();
        let first = input.peek(4096).split(|&byte| byte == b'\n').next().unwrap_or_default();
        first.is_empty() && location.stored_bytes() == Some(0)
            || strace::recognise(first.trim_ascii()) == Some(false)
    })
}

pub(super) fn open(
    location: &Location,
    options: &TraceOptions,
    progress: &Progress,
) -> Result<(Format, Box<dyn Reader>)> {
    let Some(members) = location.members() else {
        return open_stream(location.open()?, options, progress);
    };
    let is_foreign = |member: &&_| {
        let super::location::Member { path, .. } = member;
        !is_log_of_one_process(&Location::file(path))
    };
    if let Some(foreign) = members.iter().find(is_foreign) {
        bail!("is no file, and {} is no log of strace -ff; name a trace", foreign.path.display());
    }
    let strictness = Strictness { format: Format::Strace, is_lenient: options.lenient };
    Ok((Format::Strace, strace::reader_of_set(members, progress, strictness)?))
}

fn open_stream(
    stream: Stream,
    options: &TraceOptions,
    progress: &Progress,
) -> Result<(Format, Box<dyn Reader>)> {
    let mut input = Input::open(stream, progress)?;
    let strictness = |format| Strictness { format, is_lenient: options.lenient };
    match options.format.or_else(|| binary::detect(&mut input)) {
        Some(format @ Format::Vscsi) => {
            return Ok((format, binary::vscsi(input, strictness(format))?));
        }
        Some(format @ Format::OracleGeneral) => {
            return Ok((format, binary::oracle_general(input, strictness(format))?));
        }
        _ => {}
    }

    let mut input = input.into_text();
    let head = detect::head(&mut input, options.lenient)?;
    let sample = Sample::new(&head);
    let format = match options.format {
        Some(format) => format,
        None if options.describes_csv() => Format::Csv,
        None => sample.detect()?,
    };
    if options.describes_csv() && format != Format::Csv {
        let options = "--columns, --ops, --offset-unit and --size-unit";
        return Err(UsageError(format!("{options} are for --format csv, not {format}")).into());
    }
    Ok((format, text_reader(input, &sample, options, strictness(format))?))
}

fn text_reader(
    mut input: Input,
    sample: &Sample,
    options: &TraceOptions,
    strictness: Strictness,
) -> Result<Box<dyn Reader>> {
    fn rows(
        input: Input,
        record: impl Record,
        sample: &Sample,
        how: Strictness,
    ) -> Box<dyn Reader> {
        TextReader::boxed(input, Rows::new(record, sample.separator), how)
    }

    Ok(match strictness.format {
        Format::Strace => strace::reader(input, strictness),
        Format::Blkparse => {
            let parser = blkparse::Blkparse::new(&mut input);
            TextReader::boxed(input, parser, strictness)
        }
        Format::Fio => TextReader::boxed(input, fio::Iolog::default(), strictness),
        Format::Csv => TextReader::boxed(input, csv::Csv::new(sample, options)?, strictness),
        Format::Plain => rows(input, pages::Plain, sample, strictness),
        Format::Arc => rows(input, pages::Arc, sample, strictness),
        format => rows(input, fixed::Fixed::new(format, sample, options), sample, strictness),
    })
}
