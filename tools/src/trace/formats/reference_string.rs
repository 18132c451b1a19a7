//! A textbook's reference string: the `plain` format with several block numbers on a line.
//!
//! Wrapped at an even width, it looks like a table. But a table's columns differ in kind, and a
//! string's do not.

use super::rows::Record;
use super::sample::Sample;
use crate::trace::event::{Event, FileId, Op};
use crate::trace::fields::{self, Fields, Separator};
use crate::trace::format::Format;
use crate::trace::options::SECTOR;
use crate::trace::problem::Problem;
use crate::trace::sink::Sink;

const SAMPLED_LINES: usize = 300;

/// So many rows do not look like a format by chance.
const MANY_ROWS: usize = 16;

/// The numbers of a line such as `Pages: [7, 0, 1]`. Beside another separator, a comma is decimal.
fn numbers(line: &[u8], separator: Separator) -> Result<Vec<u64>, Problem> {
    let label = line.iter().position(|byte| b":=".contains(byte));
    let label = label.filter(|_| line.first().is_some_and(u8::is_ascii_alphabetic));
    let splits_at_commas = matches!(separator, Separator::Blanks | Separator::Byte(b','));
    let words = line[label.map_or(0, |end| end + 1)..]
        .split(|byte| {
            b" \t;|\"[](){}\xc2\xa0".contains(byte) || (*byte == b',' && splits_at_commas)
        })
        .filter(|word| !matches!(word, [] | [b'.']));
    let numbers: Vec<_> =
        words.map(|word| fields::number(word, "the block")).collect::<Result<_, _>>()?;
    // `Frames: 3` is a title.
    match numbers.len() > usize::from(label.is_some()) {
        true => Ok(numbers),
        false => Err(Problem::expected("block numbers", line)),
    }
}

/// The first lines of a text that has several numbers on most.
pub(super) struct Shape {
    rows: Vec<Vec<u64>>,
    /// Each line could be one number, with its thousands set off.
    pub(super) is_grouped: bool,
    has_header: bool,
}

impl Shape {
    pub(super) fn of(sample: &Sample) -> Option<Self> {
        let lines =
            || sample.lines.iter().take(SAMPLED_LINES).filter(|line| !fields::is_comment(line));
        let parse = |line: &&[u8]| numbers(line, sample.separator).ok();
        let rows: Vec<_> = lines().filter_map(parse).collect();
        let several = rows.iter().filter(|row| row.len() > 1).count();
        let is_one_number =
            |line: &&&[u8]| fields::is_grouped(line) || fields::integer(line).is_some();
        let is_header = |line: &&[u8]| {
            sample.separator != Separator::Blanks
                && Fields::split(line, sample.separator).len() == rows[0].len()
        };
        let records = rows.len().max(sample.records.len().min(SAMPLED_LINES));
        let is_fraction =
            |field: &&[u8]| fields::integer(field).is_none() && fields::time(field, 1).is_ok();
        let has_fractions = sample.records.iter().any(|row| row.iter().any(is_fraction));
        let has_thousands =
            |row: &Fields| row.len() > 1 && row.iter().any(|field| fields::is_grouped(field));
        if sample.records.iter().any(has_thousands) {
            return None;
        }
        if several == 0 || 2 * several < records || has_fractions {
            return None;
        }
        let is_grouped = rows.len() > 1 && lines().filter(is_one_number).count() >= rows.len();
        let has_header = lines().take_while(|line| parse(line).is_none()).any(is_header);
        Some(Self { rows, is_grouped, has_header })
    }

    fn column(&self, index: usize) -> impl Iterator<Item = u64> {
        self.rows.iter().filter_map(move |row| row.get(index).copied())
    }

    fn is_rectangle(&self) -> bool {
        self.rows.iter().all(|row| row.len() == self.rows[0].len())
    }

    /// Whether the columns differ in kind: by ten times in size, or in being whole sectors.
    fn is_table(&self) -> bool {
        let columns = 0..self.rows[0].len();
        let largest = || columns.clone().map(|index| self.column(index).fold(1, u64::max));
        let is_in_bytes = |index| {
            self.column(index).all(|n| n % SECTOR == 0) && self.column(index).any(|n| n > 0)
        };
        let even = self.rows.iter().filter(|row| row.len() == columns.len()).count();
        even > 1
            && (self.is_rectangle() || even >= MANY_ROWS || self.has_header)
            && (self.has_header
                || largest().max() > largest().min().map(|least| least.saturating_mul(10))
                || columns.clone().any(is_in_bytes))
    }

    /// Whether the rows have what those of `format` nearly always have.
    fn is_typical_of(&self, format: Format) -> bool {
        let most = |fits: fn(&[u64]) -> bool| {
            4 * self.rows.iter().filter(|row| fits(row)).count() >= 3 * self.rows.len()
        };
        match format {
            Format::Arc => most(|row| matches!(row, [_, (1..), 0, ..])),
            // The others start with their times.
            _ => self.column(0).is_sorted() && self.column(0).any(|time| time >= 1000),
        }
    }

    /// Chooses between `plain` and `other`, a format that fits too, and tells of a close call.
    pub(super) fn choose(&self, other: Option<Format>, sink: &mut Sink) -> Option<Format> {
        let is_table = self.is_table();
        // A shorter last line is the mark of a string that was wrapped.
        let ends_evenly = self.rows.last().map(Vec::len) == self.rows.first().map(Vec::len);
        let Some(other) = other else {
            if !is_table && ends_evenly && self.rows.len() > 1 {
                sink.warn("took the rows as one wrapped string of block numbers; if they are a table, say what it holds with --columns");
            }
            return (!is_table && !self.is_grouped).then_some(Format::Plain);
        };
        // One row has no columns to compare, but a textbook has no such mix of sizes either.
        let is_table = is_table
            || matches!(&self.rows[..], [row] if row.contains(&0) && row.iter().any(|&n| n > 10_000));
        let (is_typical, is_long) = (self.is_typical_of(other), self.rows.len() >= MANY_ROWS);
        let (chosen, rejected) =
            if is_table || is_typical { (other, Format::Plain) } else { (Format::Plain, other) };
        let is_sure = (is_typical && (is_table || is_long)) || (is_table && is_long);
        if !is_sure && ends_evenly {
            sink.warn(format!(
                "two formats fit, plain (one string of block numbers) and {other}; took it as \
                 {chosen}, so give --format {rejected} if that is wrong"
            ));
        }
        Some(chosen)
    }
}

pub(super) struct ReferenceString {
    separator: Separator,
    /// What the sink has had no room for yet.
    rest_of_line: std::vec::IntoIter<u64>,
}

impl ReferenceString {
    pub(super) fn new(shape: &Shape, separator: Separator, sink: &mut Sink) -> Self {
        if shape.is_grouped {
            sink.warn("took each group of digits as a block, and not as part of a longer number");
        }
        Self { separator, rest_of_line: Vec::new().into_iter() }
    }
}

impl Record for ReferenceString {
    fn parse(&mut self, row: &Fields, sink: &mut Sink) -> Result<(), Problem> {
        self.rest_of_line = numbers(row.line, self.separator)?.into_iter();
        sink.only_file().map(drop)
    }

    fn resume(&mut self, sink: &mut Sink) -> bool {
        let next = self.rest_of_line.next();
        sink.events.extend(next.map(|block| Event::new(Op::Read, FileId(0), block, 1)));
        next.is_some()
    }
}
