//! Text formats that count in blocks: those of the LIRS and ARC papers.

use super::rows::Record;
use crate::trace::event::{Event, Op};
use crate::trace::fields::{Fields, number};
use crate::trace::problem::Problem;
use crate::trace::sink::{MAX_REQUEST_BYTES, Sink};

const MAX_REQUEST_BLOCKS: u64 = MAX_REQUEST_BYTES / 4096;

/// One block number a line.
pub(super) struct Plain;

impl Record for Plain {
    #[inline]
    fn parse(&mut self, row: &Fields, sink: &mut Sink) -> Result<(), Problem> {
        let block = number(row.at(0), "the block")?;
        if row.len() > 1 {
            return Err(Problem::expected("only one block number on the line", row.at(1)));
        }
        let file = sink.only_file()?;
        sink.events.push(Event::new(Op::Read, file, block, 1));
        Ok(())
    }
}

/// `first count ignored request`
pub(super) struct Arc;

impl Record for Arc {
    #[inline]
    fn parse(&mut self, row: &Fields, sink: &mut Sink) -> Result<(), Problem> {
        let first = number(row.at(0), "the first block")?;
        let count = number(row.at(1), "the count of blocks")?;
        if row.len() != 4 {
            let expected = "4 fields (first block, count, ignored, request number)";
            return Err(format!("expected {expected}, found {}", row.len()).into());
        }
        if count > MAX_REQUEST_BLOCKS {
            let limit = MAX_REQUEST_BLOCKS;
            return Err(format!("a request of {count} blocks is past the limit of {limit}").into());
        }
        if count > 0 {
            first.checked_add(count - 1).ok_or("the request ends past the limit of 2^64")?;
            let file = sink.only_file()?;
            sink.events.push(Event::new(Op::Read, file, first, count));
        }
        Ok(())
    }
}
