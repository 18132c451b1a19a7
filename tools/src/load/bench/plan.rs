//! Where in the image each job works, and which jobs run together.
//!
//! A job's file is only a name. In a scratch image each name gets a stretch of its own. A given
//! image is the file of every job, as with fio's `--filename`, and a job's several files divide it.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::ops::Range;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};

use super::claims::{Claim, MAX_IMAGE, claims};
use super::job::{Distribution, Iolog, Job, MAX_JOBS};
use crate::support::text;

/// A job's only file starts at a multiple of this, so that no two share a block of any size.
const FILE_ALIGNMENT: u64 = 1 << 20;

/// Of all jobs and their copies together.
const MAX_FILES: u64 = 1 << 20;

/// For the buffers and random maps of the jobs that run together.
const MAX_MEMORY: u64 = 4 << 30;

/// One copy of a job, which one thread runs.
pub struct Task {
    pub job: Arc<Job>,
    /// Tasks of one stage run together, after all those of the stage before.
    pub(super) stage: usize,
    /// fio's reporting group.
    pub(super) group: usize,
    /// One for each of its files.
    pub regions: Vec<Region>,
    /// The bytes to transfer in one loop, and in all if that is given.
    pub(super) size: u64,
    pub(super) io_size: Option<u64>,
    pub(super) log: Option<Arc<Iolog>>,
    pub(super) seed: u64,
    /// Whether the verifier hears of its requests, since it or another job verifies its files.
    pub(super) is_tracked: bool,
    /// Whether its end stops other tasks. As in fio, one job's `exitall` holds for all.
    pub(super) stops_others: bool,
}

/// A file of a task. Offsets count from the start of the image.
pub struct Region {
    pub(super) name: String,
    pub(super) file: Range<u64>,
    /// The part of the file that requests go to.
    pub range: Range<u64>,
}

impl Region {
    pub fn length(&self) -> u64 {
        self.range.end - self.range.start
    }
}

impl Task {
    /// The bytes to transfer, for each of the job's `loops`.
    pub(super) fn amount(&self) -> u64 {
        self.io_size.unwrap_or(self.size)
    }

    /// Whether its results are added to those of the task before it.
    pub(super) fn reports_with(&self, earlier: &Self) -> bool {
        self.group == earlier.group && self.job.group_reporting
    }

    fn length(&self) -> u64 {
        self.regions.iter().map(Region::length).fold(0, u64::saturating_add)
    }

    fn memory(&self) -> u64 {
        let map = if self.job.has_map() { self.length() / self.job.shortest() / 8 } else { 0 };
        map + self.job.iodepth as u64 * self.job.longest_transfer()
    }

    /// Whether it can make a request that is not whole sectors of `sector` bytes.
    fn is_misaligned(&self, sector: u64) -> bool {
        let job = &self.job;
        let mut steps: Vec<_> = self.regions.iter().map(|region| region.range.start).collect();
        if let Some(log) = &self.log {
            steps.extend(log.events.iter().map(|event| event.offset | event.length));
        } else {
            steps.extend(
                job.directions().map(|one| job.lengths[one].shortest() | job.alignment(one)),
            );
            if job.zonesize > 0 {
                steps.push(job.zonerange + job.zoneskip);
            }
            if !job.is_random && job.modifier != 0 {
                steps.push(job.modifier.unsigned_abs());
                // Going back starts from the end.
                steps.extend(self.regions.iter().map(Region::length).filter(|_| job.modifier < 0));
            }
        }
        steps.iter().any(|bytes| !bytes.is_multiple_of(sector))
    }
}

pub struct Plan {
    pub tasks: Vec<Task>,
    /// Of the image.
    pub size: u64,
}

/// A task before the sizes and places of its files are known.
struct Draft {
    job: Arc<Job>,
    copy: u64,
    seed: u64,
    claims: Vec<Claim>,
}

/// What all jobs together ask of one file of a scratch image.
#[derive(Default)]
struct File {
    start: u64,
    /// The furthest end that a job gives, and the furthest that a job without one would take.
    size: Option<u64>,
    default_size: u64,
    alignment: u64,
    is_verified: bool,
}

impl File {
    fn bytes(&self) -> Range<u64> {
        self.start..self.start + self.size.unwrap_or(self.default_size)
    }
}

impl Plan {
    /// Lays `jobs` out in a given image of `image_size` bytes, or else in a scratch image.
    pub fn new(jobs: Vec<Job>, image_size: Option<u64>, block_size: u64) -> Result<Self> {
        let count: usize = jobs.iter().map(|job| job.numjobs).sum();
        ensure!(
            count <= MAX_JOBS,
            "there are {count} jobs with their copies; the limit is {MAX_JOBS}"
        );
        let logged = |job: &Job| job.logs.iter().map(|log| log.files.len() as u64).max();
        let files = jobs.iter().map(|job| logged(job).unwrap_or(job.nrfiles) * job.numjobs as u64);
        let files: u64 = files.sum();
        ensure!(
            files <= MAX_FILES,
            "nrfiles and numjobs make {files} files; the limit is {MAX_FILES}"
        );
        check_waiting(&jobs)?;
        let (stops_others, is_any_verified) =
            (jobs.iter().any(|job| job.exitall), jobs.iter().any(|job| job.verify));

        let mut drafts = Vec::new();
        for job in jobs.into_iter().map(Arc::new) {
            for copy in 0..job.numjobs as u64 {
                let seed = match job.randseed {
                    None if !job.randrepeat => RandomState::new().hash_one(0),
                    seed => seed.unwrap_or(0),
                } ^ (drafts.len() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
                let claims = claims(&job, copy, seed, image_size);
                drafts.push(Draft { job: job.clone(), copy, seed, claims });
            }
        }
        let (files, size) = match image_size {
            Some(size) => (HashMap::new(), size),
            None => lay_out(&drafts, block_size)?,
        };

        let (mut tasks, mut stage, mut group) = (Vec::new(), 0, 0);
        for (index, draft @ Draft { job, .. }) in drafts.iter().enumerate() {
            if index > 0 && draft.copy == 0 {
                stage += usize::from(job.stonewall);
                group += usize::from(job.stonewall || job.new_group);
            }
            let is_verified = |claim: &Claim| {
                files.get(&*claim.name).map_or(is_any_verified, |file| file.is_verified)
            };
            let is_tracked =
                job.verify || job.is_destructive() && draft.claims.iter().any(is_verified);
            let task = draft.place(&files).with_context(|| format!("job {}", job.name))?;
            tasks.push(Task { stage, group, is_tracked, stops_others, ..task });
        }
        let plan = Self { tasks, size };
        plan.check_memory().map(|()| plan)
    }

    pub(super) fn stages(&self) -> impl Iterator<Item = &[Task]> {
        self.tasks.chunk_by(|one, other| one.stage == other.stage)
    }

    /// The bytes that are in the range of some job.
    pub fn footprint(&self) -> u64 {
        let regions = self.tasks.iter().flat_map(|task| &task.regions);
        let mut ranges: Vec<_> = regions.map(|region| region.range.clone()).collect();
        ranges.sort_by_key(|range| range.start);
        let add = |(bytes, end): (u64, u64), range: Range<u64>| {
            (bytes + range.end.saturating_sub(range.start.max(end)), end.max(range.end))
        };
        ranges.into_iter().fold((0, 0), add).0
    }

    /// The first job that can make a request which is not whole sectors of `sector` bytes.
    pub(super) fn misaligned(&self, sector: u64) -> Option<&str> {
        self.tasks.iter().find(|task| task.is_misaligned(sector)).map(|task| &*task.job.name)
    }

    fn check_memory(&self) -> Result<()> {
        let of_stage = |tasks: &[Task]| tasks.iter().map(Task::memory).fold(0, u64::saturating_add);
        let needed = self.stages().map(of_stage).max().unwrap_or(0);
        ensure!(
            needed <= MAX_MEMORY,
            "buffers and random maps would take {}, and the limit is {}; \
             lower iodepth, bs or numjobs, or set norandommap",
            text::bytes(needed),
            text::bytes(MAX_MEMORY)
        );
        Ok(())
    }
}

fn check_waiting(jobs: &[Job]) -> Result<()> {
    for (index, job) in jobs.iter().enumerate() {
        if let Some(name) = &job.wait_for {
            ensure!(
                jobs[..index].iter().any(|earlier| earlier.name == *name),
                "job {}: wait_for={name} names no job above it",
                job.name
            );
        }
    }
    Ok(())
}

/// The files by name, and the size of the scratch image that holds them all.
fn lay_out(drafts: &[Draft], block_size: u64) -> Result<(HashMap<&str, File>, u64)> {
    let (mut files, mut names) = (HashMap::new(), Vec::new());
    for draft in drafts {
        let alignment = if draft.claims.len() > 1 { block_size.max(4096) } else { FILE_ALIGNMENT };
        for claim in &draft.claims {
            let file = files.entry(&*claim.name).or_insert_with(|| {
                names.push(&*claim.name);
                File { alignment, ..File::default() }
            });
            file.size = file.size.max(claim.end);
            file.default_size = file.default_size.max(claim.default_end);
            file.is_verified |= draft.job.verify;
        }
    }
    let mut end: u64 = 0;
    for name in names {
        let file = files.get_mut(name).expect("each name has its file");
        file.start = end.next_multiple_of(file.alignment);
        ensure!(
            file.size.unwrap_or(file.default_size) <= MAX_IMAGE.saturating_sub(file.start),
            "the jobs' files pass the limit of {}",
            text::bytes(MAX_IMAGE)
        );
        end = file.bytes().end.next_multiple_of(file.alignment);
    }
    Ok((files, end))
}

impl Draft {
    fn place(&self, files: &HashMap<&str, File>) -> Result<Task> {
        let (job, log) = (&self.job, self.job.log(self.copy).cloned());
        let region = |claim: &Claim| {
            let file = claim.part.clone().unwrap_or_else(|| files[&*claim.name].bytes());
            self.region(claim, file)
        };
        let regions = self.claims.iter().map(region).collect::<Result<_>>()?;
        let mut task = Task {
            job: job.clone(),
            stage: 0,
            group: 0,
            regions,
            size: 0,
            io_size: None,
            log,
            seed: self.seed,
            is_tracked: false,
            stops_others: false,
        };
        if let Some(log) = &task.log {
            task.size = log.events.iter().map(|event| event.length).fold(0, u64::saturating_add);
        } else {
            task.size =
                job.size.and_then(|size| size.bytes()).unwrap_or(u64::MAX).min(task.length());
            task.io_size = job.io_size.map(|amount| amount.of(task.size).max(1));
        }
        Ok(task)
    }

    fn region(&self, claim: &Claim, file: Range<u64>) -> Result<Region> {
        let (job, size) = (&self.job, file.end - file.start);
        let end = claim.end.unwrap_or(size);
        ensure!(
            end <= size,
            "it reaches to {}, and the image holds {}{}; lower its size, or leave out --image",
            text::bytes(end),
            text::bytes(size),
            if self.claims.len() > 1 { " for each of its files" } else { "" }
        );
        let length = end.saturating_sub(claim.start);
        let request = if self.claims.len() > 1 { job.shortest() } else { job.longest() };
        ensure!(
            length >= request || !job.logs.is_empty(),
            "it has {} from its offset of {}, which is less than one request of {}",
            text::bytes(length),
            text::bytes(claim.start),
            text::bytes(request)
        );
        if let Distribution::Zoned(zones) = &job.distribution {
            let zoned = zones.iter().fold(0_u64, |sum, zone| sum.saturating_add(zone.1.of(length)));
            ensure!(zoned <= length, "its zones pass its size of {}", text::bytes(length));
        }
        let range = file.start + claim.start..file.start + end;
        Ok(Region { name: claim.name.clone(), file, range })
    }
}
