//! Works out a table's columns and units from its header, its first rows and the options.

use anyhow::{Result, bail};

use crate::trace::event::Op;
use crate::trace::fields::{self, Fields};
use crate::trace::formats::header::Name;
use crate::trace::formats::ops::meaning;
use crate::trace::options::TraceOptions;
use crate::trace::options::{Role, SECTOR};
use crate::trace::problem::excerpt;
use crate::trace::sink::Sink;

/// A column and what it counts.
#[derive(Clone, Copy)]
pub(super) struct Measure {
    pub(super) column: usize,
    pub(super) unit: u64,
}

pub(super) struct Schema<'a> {
    pub(super) names: &'a [Name],
    pub(super) rows: Vec<Fields<'a>>,
    pub(super) options: &'a TraceOptions,
    pub(super) sink: &'a mut Sink,
}

impl Schema<'_> {
    /// The columns that `--columns` gives a role, or else those that their names give it.
    pub(super) fn columns(&self, role: Role) -> Result<Vec<usize>> {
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

    pub(super) fn time(&mut self) -> Result<Option<Measure>> {
        let Some(&column) = self.columns(Role::Time)?.first() else { return Ok(None) };
        let unit =
            self.options.time_unit.map(|unit| unit.nanoseconds()).or(self.named_unit(column));
        if unit.is_none() {
            let column = self.listed([column]);
            self.sink.warn(format!("left out the times in {column}; give --time-unit to use them"));
        }
        Ok(unit.map(|unit| Measure { column, unit }))
    }

    /// Of columns such as `type` and `op`, the first whose values are operations.
    pub(super) fn op(&mut self) -> Result<Option<usize>> {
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
            (None, ..) => self.sink.warn("found no column of operations, so all are reads"),
            _ => {}
        }
        Ok(column)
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
