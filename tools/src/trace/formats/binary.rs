//! Formats of fixed-size little-endian records.

use anyhow::Result;

use super::Reader;
use super::pages::only_file;
use crate::trace::input::Input;
use crate::trace::lines::{Problem, Strictness};
use crate::trace::sink::Sink;
use crate::trace::{Event, Op};

const BATCH: usize = 512;

pub(super) const ORACLE_RECORD: usize = 24;

/// libCacheSim's `oracleGeneral`: u32 seconds, u64 id, u32 size, i64 next use.
pub(super) fn oracle_general(input: Input, strictness: Strictness) -> Box<dyn Reader> {
    Box::new(OracleGeneral { records: Records { input, strictness, count: 0 }, start: None })
}

struct OracleGeneral {
    records: Records,
    start: Option<u32>,
}

impl Reader for OracleGeneral {
    fn fill(&mut self, sink: &mut Sink) -> Result<bool> {
        let Some(records) = self.records.next::<ORACLE_RECORD>(sink)? else { return Ok(false) };
        let start = *self.start.get_or_insert_with(|| {
            sink.warn("oracle-general takes each object as one block, so its sizes are ignored");
            u32_at(&records[0], 0)
        });
        if u32_at(&records[records.len() - 1], 0) != start {
            sink.elapsed(0);
        }
        let file = only_file(sink).map_err(|problem: Problem| anyhow::anyhow!("{problem}"))?;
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
    u32::from_le_bytes(std::array::from_fn(|index| record[at + index]))
}

#[inline]
fn u64_at(record: &[u8], at: usize) -> u64 {
    u64::from_le_bytes(std::array::from_fn(|index| record[at + index]))
}
