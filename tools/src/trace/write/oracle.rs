//! libCacheSim's `oracleGeneral`. Each record tells when its block is next used, so the records go
//! to a temporary file first, and a pass from its end fills that in.

use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result};
use foldhash::HashMap;

use crate::trace::Trace;

const RECORD: usize = 24;
const CHUNK: u64 = 8192;
const NEVER: i64 = -1;

const NO_ROOM: &str = "cannot use a temporary file; set TMPDIR to a folder with room";

pub(super) fn write(trace: &mut Trace, block_size: usize, out: &mut dyn Write) -> Result<()> {
    let mut spool = BufWriter::new(tempfile::tempfile().context(NO_ROOM)?);
    let mut count = 0;
    super::for_each_reference(trace, block_size, |event, block| {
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
