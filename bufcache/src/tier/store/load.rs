//! Reading blocks from the log.

use bufcache_blockdev::Class;

use super::state::Store;
use crate::tier::directory::Version;
use crate::tier::format::Position;
use crate::tier::port::{Chunk, Via};

impl Store {
    /// The bytes of each version, or `None` if they cannot be read, are damaged or were reclaimed.
    pub(crate) async fn load(&self, via: Via, versions: &[Version]) -> Vec<Option<Chunk>> {
        let size = self.layout.block_bytes();
        let runs: Vec<_> = versions.chunk_by(|a, b| a.slot.0 + 1 == b.slot.0).collect();
        let via = via.among(runs.len());
        let read = |via, run: &[Version]| {
            let offset = self.layout.slot_offset(run[0].slot.0);
            self.ssd.read(via, Class::Demand, offset, run.len() * size)
        };
        let checked = |version: &Version, bytes: Chunk| {
            let is_intact = self.codec.checksum(&bytes) == version.entry.value;
            (is_intact && self.is_still_there(version.position)).then_some(bytes)
        };
        let reads: Vec<_> = runs.iter().map(|run| read(via, run)).collect();
        let mut loaded = Vec::with_capacity(versions.len());
        for (run, bytes) in runs.into_iter().zip(reads) {
            if let Ok(bytes) = bytes.await {
                loaded.extend(
                    run.iter().zip(bytes.blocks(size)).map(|(it, bytes)| checked(it, bytes)),
                );
                continue;
            }
            // One bad sector is no reason to give up its neighbours.
            for alone in run.chunks(1) {
                loaded
                    .push(read(via, alone).await.ok().and_then(|bytes| checked(&alone[0], bytes)));
            }
        }
        loaded
    }

    pub(crate) fn is_still_there(&self, position: Position) -> bool {
        self.lock().directory.slot_at(position).is_some()
    }
}
