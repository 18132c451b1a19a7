//! The kernel's page cache above a mount, as a filter on a trace.
//!
//! It is a plain LRU cache that writes back at eviction, at a sync and at the end. What passes it has
//! no origin, since a mount is not told who asked.

use std::collections::BTreeSet;

use anyhow::Result;
use bufcache::policy::{BlockId, Origin};
use bufcache::sim::{Outcome, Simulator};

use super::source::event_of;
use crate::trace::{Action, Reference};

pub(super) struct PageCache {
    pages: Simulator,
    dirty: BTreeSet<BlockId>,
    /// What the request that is under way has to read, and the dirty pages that it evicted.
    reads: Vec<BlockId>,
    writes: Vec<BlockId>,
    passed: Vec<Reference>,
}

impl PageCache {
    pub(super) fn new(blocks: u64) -> Result<Self> {
        let (dirty, reads, writes, passed) = Default::default();
        Ok(Self { pages: Simulator::new(&"lru".parse()?, blocks)?, dirty, reads, writes, passed })
    }

    /// What `references` make the kernel ask of the disk.
    pub(super) fn pass(&mut self, references: &[Reference]) -> &[Reference] {
        self.passed.clear();
        for reference in references {
            let Reference { block, action, .. } = *reference;
            if let Outcome::Miss { victim, .. } = self.pages.step(event_of(reference)) {
                self.reads.extend((action != Action::Write).then_some(block));
                self.writes.extend(victim.filter(|victim| self.dirty.remove(victim)));
            }
            match action {
                Action::Read => {}
                Action::Write | Action::PartialWrite => _ = self.dirty.insert(block),
                Action::Drop => _ = self.dirty.remove(&block),
                Action::Flush => self.writes.extend(std::mem::take(&mut self.dirty)),
            }
            if !reference.has_more {
                self.send();
            }
            self.passed.extend((!action.is_reference()).then_some(*reference));
        }
        &self.passed
    }

    /// The writes of what is dirty at the end.
    pub(super) fn finish(&mut self) -> &[Reference] {
        self.passed.clear();
        self.writes.extend(std::mem::take(&mut self.dirty));
        self.send();
        &self.passed
    }

    /// Makes a request of each run of blocks.
    fn send(&mut self) {
        for (blocks, action) in [(&mut self.reads, Action::Read), (&mut self.writes, Action::Write)]
        {
            for (at, &block) in blocks.iter().enumerate() {
                let next = block.0.checked_add(1).map(BlockId);
                let has_more = next.is_some_and(|next| blocks.get(at + 1) == Some(&next));
                let alone = Reference::new(block, Origin::default(), action);
                self.passed.push(Reference { has_more, ..alone });
            }
            blocks.clear();
        }
    }
}
