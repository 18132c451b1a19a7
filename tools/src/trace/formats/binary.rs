//! Formats of fixed-size little-endian records.

use anyhow::{Result, anyhow, bail};

use super::ops;
use crate::trace::event::{Event, Op};
use crate::trace::format::Format;
use crate::trace::input::Input;
use crate::trace::lines::Strictness;
use crate::trace::options::SECTOR;
use crate::trace::problem::Problem;
use crate::trace::sink::{Reader, Sink};

const BATCH: usize = 512;

const ORACLE_RECORD: usize = 24;

/// Enough for a hundred records of any format.
const HEAD: usize = 4000;

/// Neither format has a mark, so this goes by whether the first records make sense.
pub(super) fn detect(input: &mut Input) -> Option<Format> {
    if input.is_utf16() {
        return None;
    }
    let head = input.peek(HEAD);
    let is_oracle = || {
        let records = head.as_chunks::<ORACLE_RECORD>().0;
        let has_next_use =
            |record: &[u8; _]| matches!(u64_at(record, 16) as i64, -2..0x100_0000_0000 | i64::MAX);
        records.iter().all(has_next_use) && records.iter().flatten().any(|&byte| byte != 0)
    };
    vscsi_version(head).map(|_| Format::Vscsi).or(is_oracle().then_some(Format::OracleGeneral))
}

fn vscsi_version(head: &[u8]) -> Option<u8> {
    fn holds<const SIZE: usize>(head: &[u8]) -> bool {
        let records = head.as_chunks::<SIZE>().0;
        let sound = records.iter().filter(|record| vscsi_fields(record).is_some()).count();
        sound > 0 && 4 * sound >= 3 * records.len()
    }

    holds::<40>(head).then_some(2).or(holds::<32>(head).then_some(1))
}

pub(super) fn reader(
    mut input: Input,
    strictness: Strictness,
    sink: &mut Sink,
) -> Result<Box<dyn Reader>> {
    let head = input.peek(HEAD);
    let is_text =
        head.len() >= ORACLE_RECORD && head.iter().all(|byte| matches!(byte, b'\t'..=b'~'));
    let version = vscsi_version(head);
    let mut records = Records { input, strictness, count: 0 };
    match (strictness.format, version) {
        (Format::Vscsi, Some(1)) => Ok(Box::new(Vscsi::<32>(records))),
        (Format::Vscsi, Some(_)) => Ok(Box::new(Vscsi::<40>(records))),
        (Format::Vscsi, None) => {
            let failure = records.input.take_failure();
            Err(failure.unwrap_or(anyhow!("expected vscsi records of version 1 or 2")))
        }
        _ if is_text => bail!("expected the binary records of oracle-general, found text"),
        _ => {
            sink.warn("oracle-general takes each object as one block, so its sizes are ignored");
            Ok(Box::new(OracleGeneral { records, start: None }))
        }
    }
}

/// The command and the length, if the record has the version that goes with its size.
#[inline]
fn vscsi_fields<const SIZE: usize>(record: &[u8; SIZE]) -> Option<(u8, u32)> {
    let (command_at, length_at, version) = if SIZE == 32 { (12, 4, 1) } else { (0, 8, 2) };
    let [command, high, _, major] = u32_at(record, command_at).to_le_bytes();
    (high == 0 && major == version).then(|| (command, u32_at(record, length_at)))
}

/// CloudPhysics's traces of virtual SCSI disks. Version 1 has records of 32 bytes, and version 2 of
/// 40. Both have the sector at 16, and microseconds at 24.
struct Vscsi<const SIZE: usize>(Records);

impl<const SIZE: usize> Vscsi<SIZE> {
    #[inline]
    fn parse(record: &[u8; SIZE], sink: &mut Sink) -> Result<(), Problem> {
        let (command, length) =
            vscsi_fields(record).ok_or("expected the first record's version")?;
        let Some(op) = ops::of_scsi(command.into()) else { return Ok(()) };
        let offset = u64_at(record, 16).checked_mul(SECTOR);
        let offset = offset.ok_or("the sector is past the limit of 2^64 bytes")?;
        let (file, time) = (sink.only_file()?, sink.elapsed(u128::from(u64_at(record, 24)) * 1000));
        sink.push(Event { time, ..Event::new(op, file, offset, length.into()) })
    }
}

impl<const SIZE: usize> Reader for Vscsi<SIZE> {
    fn fill(&mut self, sink: &mut Sink) -> Result<bool> {
        let (first, strictness) = (self.0.count + 1, self.0.strictness);
        let Some(records) = self.0.next::<SIZE>(sink)? else { return Ok(false) };
        for (number, record) in (first..).zip(records) {
            if let Err(problem) = Self::parse(record, sink) {
                strictness.reject(format_args!("record {number}"), &problem, true, sink)?;
            }
        }
        Ok(true)
    }
}

/// libCacheSim's `oracleGeneral`: u32 seconds, u64 id, u32 size, i64 next use.
struct OracleGeneral {
    records: Records,
    start: Option<u32>,
}

impl Reader for OracleGeneral {
    fn fill(&mut self, sink: &mut Sink) -> Result<bool> {
        let Some(records) = self.records.next::<ORACLE_RECORD>(sink)? else { return Ok(false) };
        let start = *self.start.get_or_insert(u32_at(&records[0], 0));
        if u32_at(&records[records.len() - 1], 0) != start {
            sink.elapsed(0);
        }
        let file = sink.only_file()?;
        sink.events.extend(records.iter().map(|record| Event {
            time: u64::from(u32_at(record, 0).saturating_sub(start)) * 1_000_000_000,
            ..Event::new(Op::Read, file, u64_at(record, 4), 1)
        }));
        Ok(true)
    }
}

struct Records {
    input: Input,
    strictness: Strictness,
    count: u64,
}

impl Records {
    /// One or more records, or `None` at the end.
    fn next<const SIZE: usize>(&mut self, sink: &mut Sink) -> Result<Option<&[[u8; SIZE]]>> {
        let left = self.input.peek(SIZE).len();
        if left < SIZE {
            self.strictness.check_end(&mut self.input, sink)?;
            if left > 0 {
                let problem = format!("{left} of {SIZE} bytes").into();
                let place = format_args!("record {}", self.count + 1);
                self.strictness.reject(place, &problem, false, sink)?;
            }
            return Ok(None);
        }
        let count = BATCH.min(self.input.buffered().len() / SIZE);
        self.count += count as u64;
        Ok(Some(self.input.consume(count * SIZE).as_chunks().0))
    }
}

#[inline]
fn u32_at(record: &[u8], at: usize) -> u32 {
    u32::from_le_bytes(*record[at..].first_chunk().expect("the field is in the record"))
}

#[inline]
fn u64_at(record: &[u8], at: usize) -> u64 {
    u64::from_le_bytes(*record[at..].first_chunk().expect("the field is in the record"))
}
