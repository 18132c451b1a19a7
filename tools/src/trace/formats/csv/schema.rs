//! Works out a table's columns and units from its header, its first rows and the options.

use anyhow::{Result, bail};

use crate::trace::event::Op;
use crate::trace::fields::{self, Fields};
use crate::trace::formats::header::{self, Name};
use crate::trace::formats::ops::{meaning, of_word};
use crate::trace::options::{Role, SECTOR, TraceOptions};
use crate::trace::problem::excerpt;
use crate::trace::sink::Sink;
use crate::trace::timestamp::{is_time_of_day, is_timestamp};

/// A column and what it counts.
#[derive(Clone, Copy)]
pub(super) struct Measure {
    pub(super) column: usize,
    pub(super) unit: u64,
}

/// Where a row has its time.
#[derive(Clone, Copy)]
pub(super) enum TimeColumn {
    Number(Measure),
    /// A date and time, or a time of day whose date may have a column of its own.
    Text {
        date: Option<usize>,
        time: usize,
    },
}

pub(super) struct Schema<'a> {
    pub(super) names: &'a [Name],
    pub(super) rows: Vec<Fields<'a>>,
    pub(super) options: &'a TraceOptions,
    pub(super) sink: &'a mut Sink,
    /// The columns that have been given a use, or that the user has heard of.
    pub(super) used: Vec<usize>,
}

impl Schema<'_> {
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
        header::listed(self.names, columns)
    }

    fn only(&mut self, role: Role, word: &str) -> Result<Option<usize>> {
        match self.columns(role)?[..] {
            [] => Ok(None),
            [column] => Ok(Some(self.take(column))),
            ref several => {
                let several = self.listed(several.iter().copied());
                bail!("any of {several} could be the {word}; choose with --columns {word}=NAME")
            }
        }
    }

    fn take(&mut self, column: usize) -> usize {
        self.used.push(column);
        column
    }

    fn is_named(&self, column: usize, is_it: impl Fn(&Name) -> bool) -> bool {
        self.names.get(column).is_some_and(is_it)
    }

    /// Whether more than half of the column's first values are as `fits` says.
    fn holds(&self, column: usize, fits: impl Fn(&[u8]) -> bool) -> bool {
        let values =
            || self.rows.iter().map(|row| row.at(column)).filter(|value| !value.is_empty());
        2 * values().filter(|value| fits(value)).count() > values().count()
    }

    /// The columns without a use so far.
    fn unused(&self) -> impl Iterator<Item = usize> {
        let width = self.rows.iter().map(|row| row.len()).fold(self.names.len(), usize::max);
        (0..width).filter(|column| !self.used.contains(column))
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
        self.sink.warn(format!("took {} as bytes; see {option}", self.listed([column])));
        1
    }

    pub(super) fn offset(&mut self) -> Result<Measure> {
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

    pub(super) fn size(&mut self, offset: Measure) -> Result<Option<Measure>> {
        let Some(column) = self.only(Role::Size, "size")? else {
            let size = crate::support::text::bytes(offset.unit);
            self.sink.warn(format!("found no column of sizes, so each request is {size}"));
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

    /// A column of dates is the time under any name.
    pub(super) fn time(&mut self) -> Result<Option<TimeColumn>> {
        let is_text = |&column: &usize| {
            self.holds(column, |value| fields::time(value, 1).is_err() && is_timestamp(value))
        };
        let mut columns = self.columns(Role::Time)?;
        columns.retain(|column| !self.used.contains(column));
        if columns.is_empty() {
            columns.extend(self.unused().find(is_text));
        }
        columns.sort_by_key(|&column| self.stem(column) == "date");
        let Some(&column) = columns.first() else { return Ok(None) };
        if is_text(&column) {
            let is_date = |&other: &usize| self.stem(other) == "date" && is_text(&other);
            let date = self.unused().find(|other| *other != column && is_date(other));
            let date = date.filter(|_| self.holds(column, is_time_of_day));
            self.used.extend(date);
            return Ok(Some(TimeColumn::Text { date, time: self.take(column) }));
        }

        self.take(column);
        let unit =
            self.options.time_unit.map(|unit| unit.nanoseconds()).or(self.named_unit(column));
        let remedy = match unit {
            _ if self.holds(column, |value| fields::time(value, 1).is_err()) => {
                "they are neither numbers nor dates with a clear month and zone, so write them in \
                 ISO 8601, such as 2024-03-01T10:00:00Z"
            }
            Some(unit) => return Ok(Some(TimeColumn::Number(Measure { column, unit }))),
            None => "give --time-unit to use them",
        };
        self.sink.warn(format!("left out the times in {}; {remedy}", self.listed([column])));
        Ok(None)
    }

    /// Of columns such as `type` and `op`, the first whose values are operations. Failing that, any
    /// that says `R` and `W` or the like, as the `T` of biosnoop does.
    pub(super) fn op(&mut self) -> Result<Option<usize>> {
        let columns = self.columns(Role::Op)?;
        let holds_ops = |&column: &usize| {
            let own_ops = self.own_ops(Some(column));
            self.rows.iter().any(|row| meaning(row.at(column), &own_ops).is_some())
        };
        let files = self.columns(Role::File)?;
        let is_op = |value: &[u8]| {
            matches!(of_word(value.get(..1).unwrap_or(value)), Some(Op::Read | Op::Write))
                && meaning(value, &[]).is_some()
        };
        let by_values =
            || self.unused().find(|column| !files.contains(column) && self.holds(*column, is_op));
        let column =
            if columns.is_empty() { by_values() } else { columns.iter().copied().find(holds_ops) };
        match (column, columns.first(), self.rows.first()) {
            (None, Some(&column), Some(row)) => bail!(
                "cannot tell what {} in {} does; say so, such as --ops read=0,write=1",
                excerpt(row.at(column)),
                self.listed([column])
            ),
            (None, ..) => self.sink.warn("found no column of operations, so all are reads"),
            (Some(column), None, _) => {
                let column = self.listed([column]);
                self.sink.warn(format!("took {column} as the operation; see --columns"));
            }
            _ => {}
        }
        self.used.extend(column);
        Ok(column)
    }

    pub(super) fn context(&mut self) -> Result<Option<usize>> {
        Ok(self.columns(Role::Context)?.first().map(|&column| self.take(column)))
    }

    /// The columns that together say which file or disk a request is for.
    pub(super) fn file(&mut self) -> Result<Vec<usize>> {
        let mut columns = self.columns(Role::File)?;
        let is_chosen = self.options.columns.iter().any(|(role, _)| *role == Role::File);
        let is_descriptor = |column: &usize| self.is_named(*column, Name::is_descriptor);
        let is_file = |name: &Name| name.is_one_of("file path inode ino");
        if let Some(descriptor) = columns.iter().copied().find(is_descriptor).filter(|_| !is_chosen)
        {
            if columns.iter().any(|&column| self.is_named(column, is_file)) {
                columns.retain(|column| !is_descriptor(column));
            } else {
                let is_process = |name: &Name| name.is_one_of("pid tgid process");
                columns.splice(..0, self.names.iter().position(is_process));
                self.sink.warn(format!(
                    "told files apart by the descriptor in {}, which can stand for several files in \
                     turn; a column of paths or inodes is exact",
                    self.listed([descriptor])
                ));
            }
        }
        self.used.extend(&columns);
        Ok(columns)
    }

    /// Names every column that has found no use. `file` has those that tell files apart so far.
    pub(super) fn report_unused(&mut self, file: &[usize]) {
        let has_values = |&column: &usize| {
            self.is_named(column, |name| !name.text.is_empty()) || self.holds(column, |_| true)
        };
        let unused: Vec<_> = self.unused().filter(has_values).collect();
        if !unused.is_empty() {
            let known: String = file.iter().map(|column| format!("file={},", column + 1)).collect();
            self.sink.warn(format!(
                "left out {}; if a column tells files or disks apart, give --columns {known}file=NAME",
                self.listed(unused)
            ));
        }
    }

    /// The values that `--ops` explains, and those that a name such as `is_write` does.
    pub(super) fn own_ops(&self, column: Option<usize>) -> Vec<(Op, String)> {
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
