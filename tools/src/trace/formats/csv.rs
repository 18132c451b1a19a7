//! Any table of requests. Columns are found by their names or given by `--columns`; a unit that
//! neither settles is asked for.

use std::hash::BuildHasher;

use anyhow::{Result, bail};

use super::columns::{Header, Name};
use super::detect::Sample;
use super::ops::{self, Meaning};
use super::pages::only_file;
use super::rows::is_filler;
use crate::trace::fields::{self, Fields, Separator};
use crate::trace::lines::{Parser, Problem, excerpt};
use crate::trace::options::{Role, SECTOR};
use crate::trace::sink::Sink;
use crate::trace::{Event, Op, TraceOptions};

/// The longest row that a quoted field may spread over several lines.
const MAX_SPREAD_ROW: usize = 1 << 20;

/// A column and what it counts.
#[derive(Clone, Copy)]
struct Measure {
    column: usize,
    unit: u64,
}

pub(super) struct Csv {
    separator: Separator,
    header: Vec<u8>,
    lines_above_records: usize,
    offset: Measure,
    size: Option<Measure>,
    time: Option<Measure>,
    op: Option<usize>,
    own_ops: Vec<(Op, String)>,
    volume: Vec<usize>,
    context: Option<usize>,
    /// To be mentioned with the first record.
    assumptions: Vec<String>,
    name: Vec<u8>,
    /// The start of a row whose quoted field holds a line break.
    spread_row: Vec<u8>,
}

impl Csv {
    pub(super) fn new(sample: &Sample, options: &TraceOptions) -> Result<Self> {
        let header = Header::find(sample, &options.columns);
        let lines_above_records = match &header {
            Some(header) => header.index + 1,
            None => sample.lines.iter().take_while(|line| is_wordy(line, sample.separator)).count(),
        };
        let rows = sample.lines[lines_above_records..].iter().take(300);
        let mut plan = Plan {
            names: header.as_ref().map_or(&[], |header| &header.names),
            rows: rows.map(|line| Fields::split(line, sample.separator)).collect(),
            options,
            assumptions: Vec::new(),
        };
        let offset = plan.offset()?;
        let op = plan.op()?;
        Ok(Self {
            separator: sample.separator,
            header: header.as_ref().map_or(Vec::new(), |header| header.line.to_vec()),
            lines_above_records,
            offset,
            size: plan.size(offset)?,
            time: plan.time()?,
            op,
            own_ops: plan.own_ops(op),
            volume: plan.columns(Role::File)?,
            context: plan.columns(Role::Context)?.first().copied(),
            assumptions: plan.assumptions,
            name: Vec::new(),
            spread_row: Vec::new(),
        })
    }

    fn record(&mut self, line: &[u8], sink: &mut Sink) -> Result<(), Problem> {
        let row = Fields::split(line, self.separator);
        let is_repeated = || line.eq_ignore_ascii_case(&self.header);
        match self.request(&row) {
            Ok(None) => Ok(()),
            Ok(Some((op, offset, length, clock))) => {
                row.join(&self.volume, &mut self.name);
                let file = if self.volume.is_empty() {
                    only_file(sink)?
                } else {
                    sink.volume(&self.name)?
                };
                self.assumptions.drain(..).for_each(|assumption| sink.warn(assumption));
                let time = clock.map_or(0, |clock| sink.elapsed(clock));
                let context = self.context.map_or(0, |column| context(row.at(column)));
                sink.push(Event { op, file, offset, length, time, context })
            }
            Err(_) if is_repeated() || is_filler(line, &row) => Ok(()),
            Err(problem) => Err(problem),
        }
    }

    #[inline]
    fn request(&self, row: &Fields) -> Result<Option<(Op, u64, u64, Option<u128>)>, Problem> {
        let op = match self.op.map(|column| row.at(column)) {
            None => Some(Op::Read),
            Some(field) => meaning(field, &self.own_ops).ok_or_else(|| {
                Problem::expected(
                    "an operation such as read, W or 2a, or one named by --ops",
                    field,
                )
            })?,
        };
        let Some(op) = op else { return Ok(None) };
        let bytes = |at: Measure, what| fields::bytes(row.at(at.column), at.unit, what);
        let (offset, length) = match (op, self.size) {
            (Op::Flush, _) => (0, 0),
            (_, Some(size)) => (bytes(self.offset, "the offset")?, bytes(size, "the size")?),
            (_, None) => (bytes(self.offset, "the offset")?, self.offset.unit),
        };
        let clock = self.time.map(|time| fields::time(row.at(time.column), time.unit));
        Ok(Some((op, offset, length, clock.transpose()?)))
    }
}

impl Parser for Csv {
    fn parse(&mut self, line: &[u8], sink: &mut Sink) -> Result<(), Problem> {
        if self.lines_above_records > 0 {
            self.lines_above_records -= 1;
            return Ok(());
        }
        let has_odd_quotes = memchr::memchr_iter(b'"', line).count() % 2 == 1;
        if self.spread_row.is_empty() {
            let is_open = |field: &&[u8]| field.starts_with(b"\"");
            if !has_odd_quotes || !Fields::split(line, self.separator).iter().any(is_open) {
                return self.record(line, sink);
            }
            self.spread_row.extend_from_slice(line);
            return Ok(());
        }
        let mut row = std::mem::take(&mut self.spread_row);
        row.push(b'\n');
        row.extend_from_slice(line);
        if has_odd_quotes {
            return self.record(&row, sink);
        }
        if row.len() > MAX_SPREAD_ROW {
            return Err(unclosed(&row));
        }
        self.spread_row = row;
        Ok(())
    }

    fn finish(&mut self, sink: &mut Sink) -> Result<(), Problem> {
        match &self.spread_row[..] {
            [] => {}
            row if row.contains(&b'\n') => return Err(unclosed(row)),
            row => sink
                .warn(format!("the last line is cut short and was left out ({})", unclosed(row))),
        }
        Ok(())
    }
}

fn unclosed(row: &[u8]) -> Problem {
    format!("expected a closing quote in the row {}", excerpt(row)).into()
}

fn is_wordy(line: &[u8], separator: Separator) -> bool {
    let row = Fields::split(line, separator);
    fields::is_comment(line)
        || row
            .iter()
            .all(|field| fields::time(field, 1).is_err() && fields::integer(field).is_none())
}

#[inline]
fn meaning(field: &[u8], own_ops: &[(Op, String)]) -> Meaning {
    let own = own_ops.iter().find(|(_, word)| word.as_bytes().eq_ignore_ascii_case(field));
    own.map(|&(op, _)| op)
        .or_else(|| ops::of_word(field))
        .map(Some)
        .or_else(|| ops::of_scsi_text(field))
        .or_else(|| {
            let (flushes, op) = ops::of_rwbs(field)
                .filter(|_| field.len() <= 4 && field.iter().all(u8::is_ascii_uppercase))?;
            Some(op.or(flushes.then_some(Op::Flush)))
        })
}

fn context(field: &[u8]) -> u32 {
    let hash = || foldhash::quality::FixedState::default().hash_one(field) as u32;
    match fields::integer(field) {
        _ if field.is_empty() => 0,
        number => number.and_then(|number| number.try_into().ok()).unwrap_or_else(hash),
    }
}

/// Works out the columns and units from the header, the first rows and the options.
struct Plan<'a> {
    names: &'a [Name],
    rows: Vec<Fields<'a>>,
    options: &'a TraceOptions,
    assumptions: Vec<String>,
}

impl Plan<'_> {
    /// The columns that `--columns` gives a role, or else those that their names give it.
    fn columns(&self, role: Role) -> Result<Vec<usize>> {
        let (mut own, mut taken) = (Vec::new(), Vec::new());
        for (its_role, column) in &self.options.columns {
            if *its_role == role { &mut own } else { &mut taken }.push(self.index_of(column)?);
        }
        let is_named =
            |index: &usize| self.names[*index].role == Some(role) && !taken.contains(index);
        Ok(if own.is_empty() { (0..self.names.len()).filter(is_named).collect() } else { own })
    }

    fn index_of(&self, column: &str) -> Result<usize> {
        let named = self.names.iter().position(|name| name.text.eq_ignore_ascii_case(column));
        let numbered = column.parse::<usize>().ok().and_then(|number| number.checked_sub(1));
        named.or(numbered).ok_or_else(|| match self.names {
            [] => anyhow::anyhow!("found no header with the column `{column}`; give its number"),
            _ => anyhow::anyhow!(
                "has no column `{column}`; it has {}",
                self.listed(0..self.names.len())
            ),
        })
    }

    fn listed(&self, columns: impl IntoIterator<Item = usize>) -> String {
        let name = |column: usize| match self.names.get(column) {
            Some(name) => excerpt(name.text.as_bytes()),
            None => format!("column {}", column + 1),
        };
        columns.into_iter().take(30).map(name).collect::<Vec<_>>().join(", ")
    }

    fn only(&self, role: Role, word: &str) -> Result<Option<usize>> {
        match self.columns(role)?[..] {
            [] => Ok(None),
            [column] => Ok(Some(column)),
            ref several => {
                let several = self.listed(several.iter().copied());
                bail!("any of {several} could be the {word}; choose with --columns {word}=NAME")
            }
        }
    }

    fn stem(&self, column: usize) -> &str {
        self.names.get(column).map_or("", |name| &name.stem)
    }

    fn named_unit(&self, column: usize) -> Option<u64> {
        self.names.get(column)?.unit
    }

    fn numbers(&self, column: usize) -> impl Iterator<Item = u64> {
        self.rows.iter().filter_map(move |row| fields::integer(row.at(column)))
    }

    /// Whether sizes look like those of 4 KiB blocks counted in sectors.
    fn looks_like_sectors(&self, column: usize) -> bool {
        self.numbers(column).all(|size| size % 8 == 0)
            && self.numbers(column).any(|size| size % SECTOR != 0)
            && self.numbers(column).all(|size| size <= 2048)
    }

    fn ask_for_unit<T>(&self, column: usize, option: &str) -> Result<T> {
        let column = self.listed([column]);
        bail!("cannot tell what {column} counts; say {option} bytes, sectors, or a size such as 4K")
    }

    fn assume_bytes(&mut self, column: usize, option: &str) -> u64 {
        self.assumptions.push(format!("took {} as bytes; see {option}", self.listed([column])));
        1
    }

    fn offset(&mut self) -> Result<Measure> {
        let Some(column) = self.only(Role::Offset, "offset")? else {
            bail!("found no column of offsets; name it, such as --columns offset=2,size=3");
        };
        let size = self.only(Role::Size, "size")?.filter(|&size| self.named_unit(size) != Some(1));
        let is_doubtful = size.is_some_and(|size| self.looks_like_sectors(size));
        let unit = match self.options.offset_unit.or(self.named_unit(column)) {
            Some(unit) => unit,
            None if self.stem(column).contains("off") && !is_doubtful => {
                self.assume_bytes(column, "--offset-unit")
            }
            None => return self.ask_for_unit(column, "--offset-unit"),
        };
        Ok(Measure { column, unit })
    }

    fn size(&mut self, offset: Measure) -> Result<Option<Measure>> {
        let Some(column) = self.only(Role::Size, "size")? else {
            let size = crate::text::bytes(offset.unit);
            self.assumptions.push(format!("found no column of sizes, so each request is {size}"));
            return Ok(None);
        };
        let stem = self.stem(column);
        let counts_things = ["count", "block", "page"].iter().any(|word| stem.contains(word));
        let are_bytes = offset.unit == 1 || self.numbers(column).all(|size| size % SECTOR == 0);
        let unit = match self.options.size_unit.or(self.named_unit(column)) {
            Some(unit) => unit,
            None if are_bytes && !counts_things => self.assume_bytes(column, "--size-unit"),
            None => return self.ask_for_unit(column, "--size-unit"),
        };
        Ok(Some(Measure { column, unit }))
    }

    fn time(&mut self) -> Result<Option<Measure>> {
        let Some(&column) = self.columns(Role::Time)?.first() else { return Ok(None) };
        let unit =
            self.options.time_unit.map(|unit| unit.nanoseconds()).or(self.named_unit(column));
        if unit.is_none() {
            let column = self.listed([column]);
            self.assumptions
                .push(format!("left out the times in {column}; give --time-unit to use them"));
        }
        Ok(unit.map(|unit| Measure { column, unit }))
    }

    /// Of columns such as `type` and `op`, the first whose values are operations.
    fn op(&mut self) -> Result<Option<usize>> {
        let columns = self.columns(Role::Op)?;
        let holds_ops = |&column: &usize| {
            let own_ops = self.own_ops(Some(column));
            self.rows.iter().any(|row| meaning(row.at(column), &own_ops).is_some())
        };
        let column = columns.iter().copied().find(holds_ops);
        match (column, columns.first(), self.rows.first()) {
            (None, Some(&column), Some(row)) => bail!(
                "cannot tell what {} in {} does; say so, such as --ops read=0,write=1",
                excerpt(row.at(column)),
                self.listed([column])
            ),
            (None, ..) => {
                self.assumptions.push("found no column of operations, so all are reads".into())
            }
            _ => {}
        }
        Ok(column)
    }

    /// The values that `--ops` explains, and those that a name such as `is_write` does.
    fn own_ops(&self, column: Option<usize>) -> Vec<(Op, String)> {
        let mut own = self.options.ops.clone();
        let (yes, no) = match column.map_or("", |column| self.stem(column)) {
            "iswrite" | "write" => (Op::Write, Op::Read),
            "isread" | "read" => (Op::Read, Op::Write),
            _ => return own,
        };
        own.extend(["1", "true", "yes"].map(|word| (yes, word.to_owned())));
        own.extend(["0", "false", "no"].map(|word| (no, word.to_owned())));
        own
    }
}
