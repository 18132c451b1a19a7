//! Formats with one record a row. Comments, empty rows, and titles and headers above the first
//! record are passed over here, so that each format sees only its records.

use crate::trace::fields::{self, Fields, Separator};
use crate::trace::lines::Parser;
use crate::trace::problem::{Problem, excerpt};
use crate::trace::sink::Sink;

/// More lines of words than this are a text, and not the top of a trace.
const MAX_HEADINGS: usize = 30;

pub(super) trait Record: Send + 'static {
    fn parse(&mut self, row: &Fields, sink: &mut Sink) -> Result<(), Problem>;

    /// As [`Parser::resume`].
    #[inline]
    fn resume(&mut self, _sink: &mut Sink) -> bool {
        false
    }
}

pub(super) struct Rows<R> {
    record: R,
    separator: Separator,
    headings: Vec<Vec<u8>>,
    has_records: bool,
}

impl<R> Rows<R> {
    pub(super) fn new(record: R, separator: Separator) -> Self {
        Self { record, separator, headings: Vec::new(), has_records: false }
    }

    /// Whether a row that is no record is one that files hold all the same.
    fn passes_over(&mut self, line: &[u8], row: &Fields, sink: &mut Sink) -> bool {
        if is_filler(line, row) {
            return true;
        }
        if self.has_records {
            // Files that were joined repeat their header.
            return self.headings.iter().any(|heading| heading == line);
        }
        let is_heading = row.is_heading() && self.headings.len() < MAX_HEADINGS;
        if is_heading {
            self.headings.push(line[..line.len().min(4096)].to_vec());
            if line.iter().any(u8::is_ascii_digit) || self.separator == Separator::Blanks {
                sink.warn_of_line(format!("took {} as a title", excerpt(line)));
            }
        }
        is_heading
    }
}

/// Whether a row is empty, a comment, or a rule such as the `*` markers of the LIRS traces.
pub(super) fn is_filler(line: &[u8], row: &Fields) -> bool {
    let is_rule = line.iter().all(|byte| b"*-=_+`|,;\"\t ".contains(byte));
    is_rule || row.is_empty() || fields::is_comment(line)
}

impl<R: Record> Parser for Rows<R> {
    #[inline]
    fn parse(&mut self, line: &[u8], sink: &mut Sink) -> Result<(), Problem> {
        let row = Fields::split(line, self.separator);
        match self.record.parse(&row, sink) {
            Ok(()) => self.has_records = true,
            Err(problem) if !self.passes_over(line, &row, sink) => return Err(problem),
            Err(_) => {}
        }
        Ok(())
    }

    #[inline]
    fn resume(&mut self, sink: &mut Sink) -> bool {
        self.record.resume(sink)
    }

    fn finish(&mut self, _sink: &mut Sink) -> Result<(), Problem> {
        match self.headings.first() {
            Some(first) if !self.has_records => {
                Err(Problem::expected("records from line 1 on", first))
            }
            _ => Ok(()),
        }
    }
}
