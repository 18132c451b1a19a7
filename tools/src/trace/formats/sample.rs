//! The first lines of a text trace, from which its format, separator and columns are told.

use anyhow::{Result, bail};

use crate::trace::fields::{self, Fields, Separator};
use crate::trace::input::Input;
use crate::trace::lines::{self, MAX_LINE};

const HEAD: usize = 64 << 10;
const SAMPLED_ROWS: usize = 300;

/// The first whole lines of the text.
pub(super) fn head(input: &mut Input, is_lenient: bool) -> Result<Vec<u8>> {
    let terminator = lines::terminator(input.peek(4096));
    let mut reach = HEAD;
    let head = loop {
        let head = input.peek(reach);
        match memchr::memrchr(terminator, head) {
            _ if head.len() < reach => break head,
            Some(end) if !head[..end].trim_ascii().is_empty() => break &head[..=end],
            _ if reach > MAX_LINE => bail!("line 1 is longer than the limit of 64 MiB"),
            _ => reach = (4 * reach).min(MAX_LINE + 1),
        }
    };
    let head = head[..head.len().min(16 * HEAD)].to_vec();
    let is_empty = head.trim_ascii().is_empty();
    if (is_empty || (head.len() < 256 && !is_lenient))
        && let Some(failure) = input.take_failure()
    {
        return Err(failure);
    }
    anyhow::ensure!(!is_empty, "the trace is empty");
    Ok(head)
}

pub(super) struct Sample<'a> {
    /// The lines that are not empty.
    pub(super) lines: Vec<&'a [u8]>,
    pub(super) separator: Separator,
    /// The first rows that are neither comments nor headings.
    pub(super) records: Vec<Fields<'a>>,
    is_terminated: bool,
}

impl<'a> Sample<'a> {
    pub(super) fn new(head: &'a [u8]) -> Self {
        let terminator = lines::terminator(&head[..head.len().min(4096)]);
        let lines = head.split(|&byte| byte == terminator).map(lines::trim);
        let lines: Vec<_> = lines.filter(|line| !line.is_empty()).collect();
        let has_digit = |line: &&[u8]| line.iter().any(u8::is_ascii_digit);
        let rows = lines.iter().copied().filter(|line| !fields::is_comment(line));
        let rows: Vec<_> = rows.filter(has_digit).take(SAMPLED_ROWS).collect();
        let separator = Separator::of(if rows.is_empty() { &lines } else { &rows });
        let records = rows.iter().map(|row| Fields::split(row, separator));
        let records = records.filter(|row| !row.is_heading()).collect();
        Self { lines, separator, records, is_terminated: head.ends_with(&[terminator]) }
    }

    /// The lines but for a last one that may be cut short, where there are enough without it.
    pub(super) fn whole_lines(&self) -> &[&'a [u8]] {
        let is_doubtful = !self.is_terminated && self.records.len() > 1;
        &self.lines[..self.lines.len() - usize::from(is_doubtful)]
    }

    /// Whether at least half of the records are as `fits` says.
    pub(super) fn mostly(&self, fits: impl Fn(&Fields) -> bool) -> bool {
        let count = self.records.iter().filter(|row| fits(row)).count();
        count > 0 && 2 * count >= self.records.len()
    }
}
