//! The formats that keep only block numbers: `plain`, and libCacheSim's `oracleGeneral`.

use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result};
use foldhash::HashMap;

use crate::trace::blocks::{Action, for_each_request};
use crate::trace::event::Event;
use crate::trace::stream::Trace;

const RECORD: usize = 24;
const CHUNK: u64 = 8192;
const NEVER: i64 = -1;

const NO_ROOM: &str = "cannot use a temporary file; set TMPDIR to a folder with room";

fn for_each_reference(
    trace: &mut Trace,
    block_size: usize,
    mut visit: impl FnMut(&Event, u64) -> Result<()>,
) -> Result<()> {
    let mut has_drops = false;
    for_each_request(trace, block_size, |event, references| {
        has_drops |= references.first().is_some_and(|first| first.action == Action::Drop);
        let mut references = references.iter().filter(|reference| reference.action.is_reference());
        references.try_for_each(|reference| visit(event, reference.block.0))
    })?;
    if has_drops {
        trace.sink.warn("this format cannot say that blocks were dropped, so hits may differ");
    }
    Ok(())
}

pub(super) fn write_plain(trace: &mut Trace, block_size: usize, out: &mut dyn Write) -> Result<()> {
    for_each_reference(trace, block_size, |_, block| Ok(writeln!(out, "{block}")?))
}

/// Each record tells when its block is next used, so the records go to a temporary file first, and
/// a pass from its end fills that in.
pub(super) fn write_oracle(
    trace: &mut Trace,
    block_size: usize,
    out: &mut dyn Write,
) -> Result<()> {
    let mut spool = BufWriter::new(tempfile::tempfile().context(NO_ROOM)?);
    let mut count = 0;
    for_each_reference(trace, block_size, |event, block| {
        let seconds = u32::try_from(event.time / 1_000_000_000).unwrap_or(u32::MAX);
        let mut record = [0; RECORD];
        record[..4].copy_from_slice(&seconds.to_le_bytes());
        record[4..12].copy_from_slice(&block.to_le_bytes());
        record[12..16].copy_from_slice(&(block_size as u32).to_le_bytes());
        count += 1;
        spool.write_all(&record).context(NO_ROOM)
    })?;
    let mut spool = spool.into_inner().context(NO_ROOM)?;
    fill_in_next_uses(&spool, count).and_then(|()| spool.rewind()).context(NO_ROOM)?;
    io::copy(&mut spool, out)?;
    Ok(())
}

/// A next use is the number of a record, counted from 1.
fn fill_in_next_uses(spool: &File, count: u64) -> io::Result<()> {
    let (mut next_uses, mut bytes) = (HashMap::<[u8; 8], i64>::default(), Vec::new());
    for first in (0..count.div_ceil(CHUNK)).rev().map(|chunk| chunk * CHUNK) {
        bytes.resize(CHUNK.min(count - first) as usize * RECORD, 0);
        spool.read_exact_at(&mut bytes, first * RECORD as u64)?;
        for (index, record) in bytes.as_chunks_mut::<RECORD>().0.iter_mut().enumerate().rev() {
            let block = std::array::from_fn(|byte| record[4 + byte]);
            let next_use = next_uses.insert(block, first as i64 + index as i64 + 1);
            record[16..].copy_from_slice(&next_use.unwrap_or(NEVER).to_le_bytes());
        }
        spool.write_all_at(&bytes, first * RECORD as u64)?;
    }
    Ok(())
}
