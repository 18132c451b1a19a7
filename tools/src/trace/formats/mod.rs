//! The formats, and the way from a trace's first bytes to its reader.

mod binary;
mod biosnoop;
mod blkparse;
mod csv;
mod detect;
mod fio;
mod fixed;
mod header;
mod ops;
mod pages;
mod reference_string;
mod rows;
mod sample;
pub(super) mod strace;
#[cfg(test)]
mod tests;

use anyhow::Result;

use self::fixed::Fixed;
use self::reference_string::{ReferenceString, Shape};
use self::rows::Rows;
use self::sample::Sample;
use super::format::Format;
use super::input::Input;
use super::lines::Strictness;
use super::options::TraceOptions;
use super::sink::{Reader, Sink};
use crate::support::message::UsageError;

/// Finds the format, unless the options name it. What had to be guessed goes to `sink`.
pub(super) fn open(
    mut input: Input,
    options: &TraceOptions,
    sink: &mut Sink,
) -> Result<(Format, Box<dyn Reader>)> {
    let strictness = |format| Strictness { format, is_lenient: options.lenient };
    let format = options.format.or_else(|| binary::detect(&mut input));
    if let Some(format @ (Format::Vscsi | Format::OracleGeneral)) = format {
        return Ok((format, binary::reader(input, strictness(format), sink)?));
    }

    let mut input = input.into_text();
    let head = sample::head(&mut input, options.lenient)?;
    let sample = Sample::new(&head);
    biosnoop::check_has_sectors(&sample)?;
    let format = match options.format {
        Some(format) => format,
        None if options.describes_csv() => Format::Csv,
        None => detect::format(&sample, sink)?,
    };
    if options.describes_csv() && format != Format::Csv {
        let options = "--columns, --ops, --offset-unit and --size-unit";
        return Err(UsageError(format!("{options} are for --format csv, not {format}")).into());
    }

    let (how, separator) = (strictness(format), sample.separator);
    let reader = match format {
        Format::Strace => strace::reader(input, how),
        Format::Blkparse => how.reader(blkparse::Blkparse::new(&mut input), input),
        Format::Biosnoop => how.reader(biosnoop::Biosnoop::default(), input),
        Format::Fio => how.reader(fio::Iolog::default(), input),
        Format::Csv => how.reader(csv::Csv::new(&sample, options, sink)?, input),
        Format::Plain => match Shape::of(&sample) {
            Some(shape) => how
                .reader(Rows::new(ReferenceString::new(&shape, separator, sink), separator), input),
            None => how.reader(Rows::new(pages::Plain, separator), input),
        },
        Format::Arc => how.reader(Rows::new(pages::Arc, separator), input),
        _ => how.reader(Rows::new(Fixed::new(format, &sample, options, sink), separator), input),
    };
    Ok((format, reader))
}
