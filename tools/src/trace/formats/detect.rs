//! Tells a text trace's format from its first lines. It goes by the majority, so that a damaged
//! line is reported by the format's reader, with its number.

use anyhow::Result;

use super::sample::Sample;
use super::{blkparse, fio, fixed, header, strace};
use crate::trace::fields::{self, Separator};
use crate::trace::format::Format;
use crate::trace::problem::excerpt;

pub(super) fn format(sample: &Sample) -> Result<Format> {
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
    format_of_rows(sample).ok_or_else(|| unknown_format(sample))
}

fn format_of_rows(sample: &Sample) -> Option<Format> {
    let has_integers = |count: usize| {
        sample.mostly(|row| row.len() == count && row.iter().all(|f| fields::integer(f).is_some()))
    };
    let header = header::Header::find(sample, &[]);
    if let Some(header) = &header
        && (header.names.len() > 1 || header.has_offset_unit())
    {
        return Some(fixed::detect(sample, Some(header)).unwrap_or(Format::Csv));
    }
    if has_integers(1) {
        return Some(Format::Plain);
    }
    // With commas, four numbers could be anything.
    if has_integers(4) && sample.separator.is_blank() {
        return Some(Format::Arc);
    }
    fixed::detect(sample, None)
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
    } else if sample.separator == Separator::Blanks {
        "name it with --format"
    } else {
        "name it with --format, or say what its columns hold, such as \
         --columns offset=2,size=3 --offset-unit bytes --size-unit bytes"
    };
    anyhow::anyhow!("cannot tell the format from line 1 on, {}; {advice}", excerpt(first))
}
