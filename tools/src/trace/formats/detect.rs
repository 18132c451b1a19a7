//! Tells a text trace's format from its first lines. It goes by the majority, so that a damaged
//! line is reported by the format's reader, with its number.

use anyhow::Result;

use super::reference_string::Shape;
use super::sample::Sample;
use super::{biosnoop, blkparse, fio, fixed, header, strace};
use crate::trace::fields::{self, Separator};
use crate::trace::format::Format;
use crate::trace::problem::excerpt;
use crate::trace::sink::Sink;

pub(super) fn format(sample: &Sample, sink: &mut Sink) -> Result<Format> {
    let any = |is_its: fn(&[u8]) -> bool| sample.lines.iter().any(|line| is_its(line));
    if any(|line| fio::version(line).is_some()) {
        return Ok(Format::Fio);
    }
    if any(|line| strace::recognise(line).is_some()) {
        return Ok(Format::Strace);
    }
    if any(blkparse::is_event) {
        return Ok(Format::Blkparse);
    }
    if any(biosnoop::is_header) {
        return Ok(Format::Biosnoop);
    }
    let format = format_of_rows(sample, sink)
        .or_else(|| any(biosnoop::is_request).then_some(Format::Biosnoop));
    format.ok_or_else(|| unknown_format(sample))
}

fn format_of_rows(sample: &Sample, sink: &mut Sink) -> Option<Format> {
    let has_integers = |count: usize| {
        sample.mostly(|row| row.len() == count && row.iter().all(|f| fields::integer(f).is_some()))
    };
    let header = header::Header::find(sample, &[]);
    if let Some(header) = &header
        && (header.names.len() > 1 || header.has_offset_unit())
    {
        return Some(fixed::detect(sample, Some(header)).unwrap_or(Format::Csv));
    }
    // With commas, four numbers could be anything.
    let is_arc = has_integers(4) && sample.separator.is_blank();
    let table = if is_arc { Some(Format::Arc) } else { fixed::detect(sample, None) };
    let format = match Shape::of(sample) {
        Some(shape) => shape.choose(table, sink),
        None if has_integers(1) => Some(Format::Plain),
        None => table,
    };
    if format == Some(Format::Disksim) && fixed::fits(Format::Tencent, sample) {
        sink.warn(
            "two formats fit, tencent and disksim; took it as disksim, so give --format tencent if \
             that is wrong",
        );
    }
    format
}

fn unknown_format(sample: &Sample) -> anyhow::Error {
    let first = sample.lines.first().copied().unwrap_or_default();
    if sample.lines.iter().take(20).any(|line| line.contains(&0)) {
        return anyhow::anyhow!(
            "cannot tell the format: this is binary data, but neither vscsi nor oracle-general"
        );
    }
    let advice = if first.starts_with(b"% time") {
        "strace -c keeps only totals, so record again without it"
    } else if sample.mostly(|row| row.iter().any(|field| fields::is_grouped(field))) {
        "if its numbers have thousands separators, save it without them; else name it with \
         --format or --columns"
    } else if Shape::of(sample).is_some_and(|shape| shape.is_grouped) {
        "if its numbers have thousands separators, save it without them; if each group of digits \
         is a block, give --format plain"
    } else if Shape::of(sample).is_some() {
        "if it is one string of block numbers, give --format plain; if it is a table, name it with \
         --format, or say what its columns hold, such as --columns offset=2,size=3 --offset-unit \
         bytes --size-unit bytes"
    } else if sample.separator == Separator::Blanks {
        "name it with --format"
    } else {
        "name it with --format, or say what its columns hold, such as \
         --columns offset=2,size=3 --offset-unit bytes --size-unit bytes"
    };
    anyhow::anyhow!("cannot tell the format from line 1 on, {}; {advice}", excerpt(first))
}
