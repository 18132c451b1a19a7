//! The data that a task writes. By default no disk can compress it, and no two writes are alike.

use std::sync::Arc;

use anyhow::{Result, bail};
use bufcache_blockdev::AlignedBuffer;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::plan::Task;
use super::requests::Request;
use crate::load::content::{self, Recipe};
use crate::load::payload::Payload;

const SECTOR: usize = 512;

pub(super) struct Buffers<'t> {
    task: &'t Task,
    /// Those not in flight. The last was used last, and so is in the processor's cache.
    pub(super) free: Vec<AlignedBuffer>,
    /// `None` if a buffer is filled once, and not for each write.
    payload: Option<Arc<Payload>>,
    scrambles: bool,
    rng: Xoshiro256PlusPlus,
    /// Of the latest write.
    seed: u64,
    unique_writes: u64,
}

impl<'t> Buffers<'t> {
    pub(super) fn new(task: &'t Task) -> Self {
        let (job, mut rng) = (&task.job, Xoshiro256PlusPlus::seed_from_u64(task.seed ^ 4));
        let buffer = |_| {
            let mut buffer = AlignedBuffer::zeroed(job.longest_transfer() as usize);
            content::fill(&mut buffer, 0, rng.random::<u64>() >> 1);
            buffer
        };
        let (free, payload) = ((0..job.iodepth).map(buffer).collect(), job.payload().map(Arc::new));
        let scrambles = match payload {
            None => job.scramble_buffers != Some(false),
            Some(_) => job.scramble_buffers == Some(true) && job.zero_buffers,
        };
        Self { task, free, payload, scrambles, rng, seed: task.seed >> 2, unique_writes: 0 }
    }

    /// How to make the data of the next write, unless any data will do.
    pub(super) fn recipe(&mut self, request: &Request) -> Option<Recipe> {
        let (payload, job) = (self.payload.clone()?, &self.task.job);
        if self.rng.random_range(0..100) >= job.dedupe_percentage {
            self.unique_writes += 1;
            self.seed = (self.task.seed >> 2) + self.unique_writes;
        } else if job.has_dedupe_set {
            // As in fio, the working set is the data that the job, or the first of all, starts with.
            let blocks = self.task.size / job.shortest() * job.dedupe_working_set_percentage / 100;
            let first = if job.dedupe_global { 0 } else { self.task.seed >> 2 };
            self.seed = first + self.rng.random_range(1..=blocks.max(1));
        }
        Some(Recipe { payload, position: self.task.position(request), seed: self.seed })
    }

    /// Fails unless a job that only reads, under `verify=pattern`, has found its pattern.
    pub(super) fn check_pattern(&self, request: &Request, bytes: &[u8]) -> Result<()> {
        let job = &self.task.job;
        let Some(pattern) =
            job.verify_pattern.as_ref().filter(|_| job.is_pattern_only && !job.writes)
        else {
            return Ok(());
        };
        let mut expected = vec![0; bytes.len()];
        pattern.fill(&mut expected, self.task.position(request));
        if let Some(good) =
            bytes.iter().zip(expected).position(|(found, expected)| *found != expected)
        {
            bail!(
                "verification failed: byte {} is not that of verify_pattern",
                request.offset + good as u64
            );
        }
        Ok(())
    }

    /// Gives the next free buffer the data of a write, and tells whether that took any time.
    #[inline]
    pub(super) fn prepare(&mut self, request: &Request) -> bool {
        let recipe = if self.payload.is_some() { self.recipe(request) } else { None };
        let buffer = self.free.last_mut().expect("each free slot has a buffer");
        let bytes = &mut buffer[..request.length];
        recipe.iter().for_each(|recipe| recipe.fill(bytes));
        if self.scrambles {
            let stamp = self.rng.random::<u64>().to_le_bytes();
            for sector in bytes.as_chunks_mut::<SECTOR>().0 {
                sector[..stamp.len()].copy_from_slice(&stamp);
            }
        }
        recipe.is_some()
    }
}
