//! The options of every command that reads a trace.

use super::event::Op;
use super::format::Format;
use crate::support::options::size;

#[derive(Clone, Debug, Default, clap::Args)]
#[command(about = None, long_about = None)]
pub struct TraceOptions {
    /// The trace's format [default: detected from its content]
    #[arg(long, value_name = "FORMAT", ignore_case = true, help_heading = HEADING)]
    pub format: Option<Format>,

    /// Skip and count lines that cannot be understood, instead of stopping
    #[arg(long, help_heading = HEADING)]
    pub lenient: bool,

    /// CSV columns by header name or by number from 1, such as offset=lba,size=4. The roles are
    /// offset, size, op, time, file and context
    #[arg(long, value_name = "ROLE=COLUMN", value_delimiter = ',', value_parser = parse_column)]
    #[arg(help_heading = HEADING)]
    pub(super) columns: Vec<(Role, String)>,

    /// What the values of a CSV's op column mean, such as read=0,write=1. The others are flush
    /// and discard
    #[arg(long, value_name = "OP=VALUE", value_delimiter = ',', value_parser = parse_op)]
    #[arg(help_heading = HEADING)]
    pub(super) ops: Vec<(Op, String)>,

    /// What a CSV's offsets count: bytes, sectors, or a size such as 4K
    #[arg(long, value_name = "UNIT", value_parser = parse_unit, help_heading = HEADING)]
    pub(super) offset_unit: Option<u64>,

    /// What a CSV's sizes count: bytes, sectors, or a size such as 4K
    #[arg(long, value_name = "UNIT", value_parser = parse_unit, help_heading = HEADING)]
    pub(super) size_unit: Option<u64>,

    /// What the times of a CSV or disksim trace count
    #[arg(long, value_name = "UNIT", ignore_case = true, help_heading = HEADING)]
    pub(super) time_unit: Option<TimeUnit>,
}

impl TraceOptions {
    /// Whether an option is given that only a CSV has a use for.
    pub(super) fn describes_csv(&self) -> bool {
        !(self.columns.is_empty() && self.ops.is_empty())
            || self.offset_unit.or(self.size_unit).is_some()
    }
}

const HEADING: &str = "Reading traces";

pub(super) const SECTOR: u64 = 512;

/// What a CSV column holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Role {
    #[value(aliases = ["lba", "lbn", "sector", "address"])]
    Offset,
    #[value(aliases = ["length", "len"])]
    Size,
    #[value(aliases = ["type", "opcode"])]
    Op,
    #[value(alias = "timestamp")]
    Time,
    #[value(aliases = ["volume", "device", "disk"])]
    File,
    #[value(aliases = ["pid", "process"])]
    Context,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum TimeUnit {
    S,
    Ms,
    Us,
    #[value(name = "100ns")]
    Ticks,
    Ns,
}

impl TimeUnit {
    pub(super) fn nanoseconds(self) -> u64 {
        match self {
            Self::S => 1_000_000_000,
            Self::Ms => 1_000_000,
            Self::Us => 1000,
            Self::Ticks => 100,
            Self::Ns => 1,
        }
    }
}

fn parse_column(text: &str) -> Result<(Role, String), String> {
    let (role, column) = text.split_once('=').ok_or("expected ROLE=COLUMN, such as offset=3")?;
    let role = clap::ValueEnum::from_str(role.trim(), true)
        .map_err(|_| "the roles are offset, size, op, time, file and context")?;
    match column.trim() {
        "" | "0" => Err("a column is a header name, or a number from 1".to_owned()),
        column => Ok((role, column.to_owned())),
    }
}

fn parse_op(text: &str) -> Result<(Op, String), String> {
    let (name, value) = text.split_once('=').ok_or("expected OP=VALUE, such as read=0")?;
    let op = Op::ALL.into_iter().find(|op| op.name().eq_ignore_ascii_case(name.trim()));
    Ok((op.ok_or("the operations are read, write, flush and discard")?, value.trim().to_owned()))
}

fn parse_unit(text: &str) -> Result<u64, String> {
    match text.to_ascii_lowercase().as_str() {
        "byte" | "bytes" => Ok(1),
        "sector" | "sectors" => Ok(SECTOR),
        _ => size::parse(text)
            .ok()
            .filter(|&bytes| bytes > 0)
            .ok_or_else(|| "expected bytes, sectors, or a size such as 4K".to_owned()),
    }
}
