//! A trace's references, parsed once and packed, so that any number of threads can go through them
//! again. All but the last megabyte is in a temporary file without a name.
//!
//! A reference is a tag byte, then its origin if that has changed, then the bytes in which its block
//! differs from the successor of the one before, then the part of a partial write. A sequential
//! reference so takes one byte.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result};
use bufcache::policy::{BlockId, Origin};
use bufcache::sim::Event;

use super::source::event_of;
use crate::trace::{Action, Reference};

const FRAME_BYTES: usize = 1 << 20;

/// Small enough to stay in the processor's first cache.
const BATCH: usize = 512;

/// The tag's low four bits count the block's bytes, and the next three name the action, and
/// whether its request has more.
const ACTION_SHIFT: u32 = 4;
const HAS_ORIGIN: u8 = 0x80;
const ACTIONS: [(Action, bool); 8] = [
    (Action::Read, false),
    (Action::Read, true),
    (Action::Write, false),
    (Action::Write, true),
    (Action::PartialWrite, false),
    (Action::PartialWrite, true),
    (Action::Drop, false),
    (Action::Flush, false),
];

#[derive(Default)]
pub(super) struct Spool {
    file: Option<File>,
    frame_lengths: Vec<usize>,
    tail: Vec<u8>,
    expected: Expected,
}

/// What the next reference is unless its record says otherwise.
#[derive(Default)]
struct Expected {
    block: u64,
    origin: Origin,
}

impl Spool {
    pub(super) fn append(&mut self, references: &[Reference]) -> Result<()> {
        for reference in references {
            self.expected.pack(reference, &mut self.tail);
            if self.tail.len() >= FRAME_BYTES {
                self.write_frame().with_context(|| {
                    let folder = std::env::temp_dir();
                    format!("cannot keep the trace in {}; set TMPDIR", folder.display())
                })?;
            }
        }
        Ok(())
    }

    fn write_frame(&mut self) -> std::io::Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            None => self.file.insert(tempfile::tempfile()?),
        };
        file.write_all(&self.tail)?;
        self.frame_lengths.push(self.tail.len());
        self.tail.clear();
        Ok(())
    }

    /// Hands every step to `visit`, in order and in batches.
    pub(super) fn for_each_batch(&self, mut visit: impl FnMut(&[Event])) -> Result<()> {
        let (mut expected, mut batch) = (Expected::default(), Vec::with_capacity(BATCH));
        let mut unpack_frame = |mut bytes: &[u8]| {
            while !bytes.is_empty() {
                batch.clear();
                while batch.len() < BATCH && !bytes.is_empty() {
                    batch.push(event_of(&expected.unpack(&mut bytes)));
                }
                visit(&batch);
            }
        };
        if let Some(file) = &self.file {
            let (mut frame, mut offset) = (Vec::new(), 0);
            for &length in &self.frame_lengths {
                frame.resize(length, 0);
                file.read_exact_at(&mut frame, offset).context("cannot read a temporary file")?;
                unpack_frame(&frame);
                offset += length as u64;
            }
        }
        unpack_frame(&self.tail);
        Ok(())
    }
}

impl Expected {
    fn pack(&mut self, reference: &Reference, out: &mut Vec<u8>) {
        let Reference { block: BlockId(block), origin, action, has_more, part } = *reference;
        let difference = block ^ self.block;
        let length = 8 - difference.leading_zeros() as usize / 8;
        let kind =
            ACTIONS.iter().position(|&one| one == (action, has_more)).expect("all are listed");
        let tag = (kind << ACTION_SHIFT | length) as u8;
        if origin == self.origin {
            out.push(tag);
        } else {
            out.push(tag | HAS_ORIGIN);
            out.extend((u64::from(origin.file) << 32 | u64::from(origin.context)).to_le_bytes());
        }
        out.extend(difference.to_le_bytes());
        out.truncate(out.len() - (8 - length));
        if action == Action::PartialWrite {
            out.extend(part);
        }
        *self = Self { block: block.wrapping_add(1), origin };
    }

    #[inline]
    fn unpack(&mut self, bytes: &mut &[u8]) -> Reference {
        let tag = take(bytes, 1) as u8;
        if tag & HAS_ORIGIN != 0 {
            let origin = take(bytes, 8);
            self.origin = Origin::new((origin >> 32) as u32, origin as u32);
        }
        let block = self.block ^ take(bytes, usize::from(tag) % (1 << ACTION_SHIFT));
        self.block = block.wrapping_add(1);
        let (action, has_more) = ACTIONS[usize::from((tag & !HAS_ORIGIN) >> ACTION_SHIFT)];
        let part =
            if action == Action::PartialWrite { take(bytes, 2) as u16 } else { 0 }.to_le_bytes();
        Reference { block: BlockId(block), origin: self.origin, action, has_more, part }
    }
}

/// Takes a little-endian number of up to 8 bytes off the front.
#[inline]
fn take(bytes: &mut &[u8], length: usize) -> u64 {
    let word = match bytes.first_chunk() {
        Some(word) => u64::from_le_bytes(*word),
        None => bytes.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)),
    };
    *bytes = &bytes[length..];
    word & u64::MAX.unbounded_shr(64 - 8 * length as u32)
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn what_goes_in_comes_out_across_frames() {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        let mut block = u64::MAX - 1;
        let mut next = || {
            let jump = rng.random::<u64>().unbounded_shr(rng.random_range(0..80));
            block = block.wrapping_add(1) ^ jump;
            let origin = Origin::new(rng.random_range(0..2), u32::MAX - rng.random_range(0..2));
            let (action, has_more) = ACTIONS[rng.random_range(0..8)];
            let part = if action == Action::PartialWrite { rng.random() } else { [0; 2] };
            Reference { block: BlockId(block), origin, action, has_more, part }
        };
        let references: Vec<_> = (0..250_000).map(|_| next()).collect();

        let mut spool = Spool::default();
        references.chunks(999).for_each(|batch| spool.append(batch).unwrap());
        let mut read = Vec::new();
        spool.for_each_batch(|batch| read.extend_from_slice(batch)).unwrap();
        assert_eq!(spool.frame_lengths.len(), 2);
        assert!(references.iter().map(event_of).eq(read));
    }
}
