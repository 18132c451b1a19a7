//! Getting a forced drain past the blocks that the origin cannot write.

use std::io::{self, ErrorKind};
use std::ops::Range;

use bufcache_blockdev::Class;

use super::change::zeroing;
use super::state::Volume;
use crate::tier::format::{Entry, Kind};
use crate::tier::port::{Chunk, Reply, Via};

impl Volume {
    /// Sends a batch that has failed again, in parts, and adds the blocks that still fail to `lost`.
    /// It fails if the trouble is with the whole origin, since waiting may then save everything.
    pub(super) async fn salvage(
        &self,
        ranges: &[Entry],
        writes: &[(u64, Chunk)],
        lost: &mut Vec<u64>,
    ) -> io::Result<()> {
        // A discard is only advice, so nothing is lost with it.
        for range in ranges.iter().filter(|range| range.kind != Kind::Discard) {
            let erase = |blocks| self.erase_origin(Via::Queue, blocks, zeroing(range.kind));
            self.send_in_halves(range.blocks(), erase, lost).await?;
        }
        for (block, bytes) in writes {
            let write = |_| self.write_block(*block, bytes.clone());
            self.send_in_halves(*block..block + 1, write, lost).await?;
        }
        Ok(())
    }

    async fn send_in_halves(
        &self,
        blocks: Range<u64>,
        send: impl Fn(Range<u64>) -> Reply,
        lost: &mut Vec<u64>,
    ) -> io::Result<()> {
        let mut parts = vec![blocks];
        while let Some(Range { start, end }) = parts.pop() {
            let Err(error) = send(start..end).await else { continue };
            let is_general = matches!(
                error.kind(),
                ErrorKind::StorageFull
                    | ErrorKind::QuotaExceeded
                    | ErrorKind::FileTooLarge
                    | ErrorKind::Unsupported
            );
            if is_general || !self.origin_takes_writes().await {
                return Err(error);
            }
            if end - start > 1 {
                let middle = start.midpoint(end);
                parts.extend([middle..end, start..middle]);
            } else if send(start..end).await.is_err() {
                lost.push(start);
            }
        }
        Ok(())
    }

    /// Finds out by writing a block's own bytes back to it.
    async fn origin_takes_writes(&self) -> bool {
        let (layout, first, last) = (self.layout, self.first_block(), self.end_block() - 1);
        for block in [first, first.midpoint(last), last] {
            let offset = self.offset_of(block);
            let read = self.origin.read(Via::Queue, Class::Demand, offset, layout.block_bytes());
            if let Ok(bytes) = read.await
                && self.write_block(block, bytes).await.is_ok()
            {
                return true;
            }
        }
        false
    }

    fn write_block(&self, block: u64, bytes: Chunk) -> Reply {
        self.origin.write(Via::Queue, Class::WriteBack, self.offset_of(block), [bytes])
    }
}
