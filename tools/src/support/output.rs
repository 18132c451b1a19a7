//! Results on standard output: a table for people, CSV and JSON for programs.

use std::io::{self, Write};

use anyhow::Context;
use serde_json::Value;
use unicode_width::UnicodeWidthStr;

use crate::support::text;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum OutputFormat {
    Table,
    Csv,
    Json,
}

/// Whoever read our output has gone, as `head` does. The command ends quietly.
#[derive(Debug, thiserror::Error)]
#[error("standard output was closed")]
pub(crate) struct PipeClosed;

/// Writes `text` to standard output. Unlike `print!`, it does not panic when that fails.
pub(crate) fn print(text: impl AsRef<[u8]>) -> anyhow::Result<()> {
    let mut stdout = io::stdout().lock();
    match stdout.write_all(text.as_ref()).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Err(PipeClosed.into()),
        result => result.context("cannot write to standard output"),
    }
}

pub(crate) fn print_json(value: &impl serde::Serialize) -> anyhow::Result<()> {
    print(serde_json::to_string_pretty(value)? + "\n")
}

/// Prints flat records as CSV, with the first one's field names as the header.
pub(crate) fn print_csv(records: &[impl serde::Serialize]) -> anyhow::Result<()> {
    print(to_csv(records)?)
}

pub(crate) fn to_csv(records: &[impl serde::Serialize]) -> anyhow::Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    for (index, record) in records.iter().enumerate() {
        let record = serde_json::to_value(record)?;
        let fields = record.as_object().context("a CSV record needs named fields")?;
        if index == 0 {
            writer.write_record(fields.keys())?;
        }
        writer.write_record(fields.values().map(|value| match value {
            Value::Null => String::new(),
            Value::String(text) => csv_text(text),
            other => other.to_string(),
        }))?;
    }
    Ok(writer.into_inner()?)
}

/// Keeps a spreadsheet from running `text` as a formula, and a terminal from obeying it.
pub(crate) fn csv_text(text: &str) -> String {
    let is_formula = text.len() > 1 && text.trim_start().starts_with(['=', '+', '-', '@']);
    format!("{}{}", if is_formula { "'" } else { "" }, text::printable(text))
}

/// `lead`, and then `body` wrapped into a column beside it.
pub(crate) fn hanging(lead: &str, body: &str) -> String {
    let indent = " ".repeat(lead.len());
    let options = textwrap::Options::new(100).initial_indent(lead).subsequent_indent(&indent);
    textwrap::fill(
        body,
        options.word_splitter(textwrap::WordSplitter::NoHyphenation).break_words(false),
    ) + "\n"
}

/// Columns padded to line up: the leading ones hold names, the rest numbers.
pub(crate) struct Table {
    name_columns: usize,
    rows: Vec<Vec<String>>,
}

impl Table {
    /// A table whose first `name_columns` columns are aligned left, and the others right.
    pub(crate) fn new(
        name_columns: usize,
        header: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Self {
        let mut table = Self { name_columns, rows: Vec::new() };
        table.row(header);
        table
    }

    pub(crate) fn row(&mut self, cells: impl IntoIterator<Item = impl AsRef<str>>) {
        let cells = cells.into_iter().map(|cell| text::printable(cell.as_ref()).into_owned());
        self.rows.push(cells.collect());
    }
}

impl std::fmt::Display for Table {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut widths = vec![0; self.rows.iter().map(Vec::len).max().unwrap_or(0)];
        for row in &self.rows {
            for (width, cell) in widths.iter_mut().zip(row) {
                *width = cell.width().max(*width);
            }
        }
        for row in &self.rows {
            let mut line = String::new();
            for (column, cell) in row.iter().enumerate() {
                let padding = " ".repeat(widths[column] - cell.width());
                let is_name = column < self.name_columns;
                line.extend(if is_name {
                    [cell, &padding, "  "]
                } else {
                    [&padding, cell.as_str(), "  "]
                });
            }
            writeln!(out, "{}", line.trim_end())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn csv_keeps_text_from_becoming_a_formula() {
        let csv = to_csv(&[json!({"name": "=1+1,x", "gain": -1.5, "none": null})]).unwrap();
        assert_eq!(String::from_utf8(csv).unwrap(), "name,gain,none\n\"'=1+1,x\",-1.5,\n");
    }

    #[test]
    fn tables_align_names_left_and_numbers_right() {
        let mut table = Table::new(1, ["name", "hits"]);
        table.row(["磁盘盘", "7"]);
        assert_eq!(table.to_string(), "name    hits\n磁盘盘     7\n");
    }
}
