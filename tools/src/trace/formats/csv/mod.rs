//! Any table of requests. Columns are found by their names or given by `--columns`; a unit that
//! neither settles is asked for.

mod schema;

use std::hash::BuildHasher;

use anyhow::Result;

use self::schema::{Measure, Schema, TimeColumn};
use super::header::Header;
use super::ops::meaning;
use super::rows::is_filler;
use super::sample::Sample;
use crate::trace::event::{Event, FileId, Op};
use crate::trace::fields::{self, Fields, Separator};
use crate::trace::lines::Parser;
use crate::trace::options::TraceOptions;
use crate::trace::problem::{Problem, excerpt};
use crate::trace::sink::Sink;
use crate::trace::timestamp::Timestamps;

/// The longest row that a quoted field may spread over several lines.
const MAX_SPREAD_ROW: usize = 1 << 20;

pub(super) struct Csv {
    separator: Separator,
    header: Vec<u8>,
    lines_above_records: usize,
    offset: Measure,
    size: Option<Measure>,
    time: Option<TimeColumn>,
    timestamps: Timestamps,
    op: Option<usize>,
    own_ops: Vec<(Op, String)>,
    volume: Vec<usize>,
    context: Option<usize>,
    name: Vec<u8>,
    /// The start of a row whose quoted field holds a line break.
    spread_row: Vec<u8>,
}

impl Csv {
    pub(super) fn new(sample: &Sample, options: &TraceOptions, sink: &mut Sink) -> Result<Self> {
        let header = Header::find(sample, &options.columns);
        let lines_above_records = match &header {
            Some(header) => header.index + 1,
            None => sample.lines.iter().take_while(|line| is_wordy(line, sample.separator)).count(),
        };
        let rows = sample.whole_lines().iter().skip(lines_above_records).take(300);
        let mut schema = Schema {
            names: header.as_ref().map_or(&[], |header| &header.names),
            rows: rows
                .filter(|line| !fields::is_comment(line))
                .map(|line| Fields::split(line, sample.separator))
                .collect(),
            options,
            sink,
            used: Vec::new(),
        };
        let offset = schema.offset()?;
        let op = schema.op()?;
        let (size, time) = (schema.size(offset)?, schema.time()?);
        let (volume, context) = (schema.file()?, schema.context()?);
        schema.report_unused(&volume);
        Ok(Self {
            separator: sample.separator,
            header: header.as_ref().map_or(Vec::new(), |header| header.line.to_vec()),
            lines_above_records,
            offset,
            size,
            time,
            timestamps: Timestamps::default(),
            op,
            own_ops: schema.own_ops(op),
            volume,
            context,
            name: Vec::new(),
            spread_row: Vec::new(),
        })
    }

    fn record(&mut self, line: &[u8], sink: &mut Sink) -> Result<(), Problem> {
        let row = Fields::split(line, self.separator);
        match self.request(&row, sink) {
            Ok(None) => Ok(()),
            Ok(Some((event, clock))) => {
                row.join(&self.volume, &mut self.name);
                let is_named = !self.volume.is_empty();
                let file = if is_named { sink.volume(&self.name)? } else { sink.only_file()? };
                let time = clock.map_or(0, |clock| sink.elapsed(clock));
                let context = self.context.map_or(0, |column| context(row.at(column)));
                sink.push(Event { file, time, context, ..event })
            }
            Err(_) if line.eq_ignore_ascii_case(&self.header) || is_filler(line, &row) => Ok(()),
            Err(problem) => Err(problem),
        }
    }

    #[inline]
    fn request(
        &mut self,
        row: &Fields,
        sink: &mut Sink,
    ) -> Result<Option<(Event, Option<u128>)>, Problem> {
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
        let clock = self.time.map(|time| match time {
            TimeColumn::Number(time) => fields::time(row.at(time.column), time.unit),
            TimeColumn::Text { date: None, time } => self.timestamps.read(row.at(time), sink),
            TimeColumn::Text { date: Some(date), time } => {
                self.timestamps.read(&[row.at(date), row.at(time)].join(&b' '), sink)
            }
        });
        Ok(Some((Event::new(op, FileId(0), offset, length), clock.transpose()?)))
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

fn context(field: &[u8]) -> u32 {
    let hash = || foldhash::quality::FixedState::default().hash_one(field) as u32;
    match fields::integer(field) {
        _ if field.is_empty() => 0,
        number => number.and_then(|number| number.try_into().ok()).unwrap_or_else(hash),
    }
}
