//! Where in the image each job works, and which jobs run together.
//!
//! A job's file is only a name. In a scratch image each name gets a stretch of its own. A given
//! image is the file of every job, as with fio's `--filename`.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::ops::Range;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};

use super::job::{Amount, Distribution, Job, MAX_JOBS};
use crate::support::text;

/// Of a file whose size no job gives.
const DEFAULT_SIZE: u64 = 256 << 20;

/// Files start at multiples of this, so that no two share a block of any size.
const FILE_ALIGNMENT: u64 = 1 << 20;

const MAX_IMAGE: u64 = 1 << 53;

/// For the buffers and random maps of the jobs that run together.
const MAX_MEMORY: u64 = 4 << 30;

/// One copy of a job, which one thread runs.
pub struct Task {
    pub job: Arc<Job>,
    /// Tasks of one stage run together, after all those of the stage before.
    pub(super) stage: usize,
    /// fio's reporting group.
    pub(super) group: usize,
    pub(super) file: Range<u64>,
    /// The part of the file that requests go to. Both count from the start of the image.
    pub range: Range<u64>,
    /// The bytes to transfer in one loop.
    pub(super) amount: u64,
    pub(super) seed: u64,
    /// Whether its requests take range locks, since it or another job verifies its file.
    pub(super) is_tracked: bool,
}

impl Task {
    pub fn length(&self) -> u64 {
        self.range.end - self.range.start
    }

    fn memory(&self) -> u64 {
        let map = if self.job.has_map() { self.length() / self.job.shortest() / 8 } else { 0 };
        map + self.job.iodepth as u64 * self.job.longest()
    }
}

pub struct Plan {
    pub tasks: Vec<Task>,
    /// Of the image.
    pub size: u64,
}

/// A task before its file's size and place are known. Offsets count from the start of the file.
struct Draft {
    job: Arc<Job>,
    copy: u64,
    file_name: String,
    start: u64,
    /// The job's `size`, in bytes.
    size: Option<u64>,
    /// `None` for the end of the file.
    end: Option<u64>,
}

#[derive(Default)]
struct File {
    start: u64,
    /// The furthest end that a job gives.
    size: Option<u64>,
    furthest_start: u64,
    is_verified: bool,
}

impl File {
    fn size(&self) -> u64 {
        self.size.unwrap_or(self.furthest_start.saturating_add(DEFAULT_SIZE))
    }
}

impl Plan {
    /// Lays `jobs` out in a given image of `image_size` bytes, or else in a scratch image.
    pub fn new(jobs: Vec<Job>, image_size: Option<u64>) -> Result<Self> {
        let count: usize = jobs.iter().map(|job| job.numjobs).sum();
        ensure!(
            count <= MAX_JOBS,
            "there are {count} jobs with their copies; the limit is {MAX_JOBS}"
        );
        check_waiting(&jobs)?;
        let copies = |job: Arc<Job>| {
            (0..job.numjobs as u64).map(move |copy| Draft::new(job.clone(), copy, image_size))
        };
        let drafts: Vec<_> = jobs.into_iter().map(Arc::new).flat_map(copies).collect();
        let (files, size) = lay_out(&drafts, image_size)?;

        let (mut tasks, mut stage, mut group) = (Vec::new(), 0, 0);
        for (index, draft) in drafts.iter().enumerate() {
            if index > 0 && draft.copy == 0 {
                stage += usize::from(draft.job.stonewall);
                group += usize::from(draft.job.stonewall || draft.job.new_group);
            }
            let task = draft.place(&files[&*draft.file_name], index);
            let task = task.with_context(|| format!("job {}", draft.job.name))?;
            tasks.push(Task { stage, group, ..task });
        }
        let plan = Self { tasks, size };
        plan.check_memory().map(|()| plan)
    }

    pub(super) fn stages(&self) -> impl Iterator<Item = &[Task]> {
        self.tasks.chunk_by(|one, other| one.stage == other.stage)
    }

    /// The bytes that are in the range of some job.
    pub fn footprint(&self) -> u64 {
        let mut ranges: Vec<_> = self.tasks.iter().map(|task| task.range.clone()).collect();
        ranges.sort_by_key(|range| range.start);
        let add = |(bytes, end): (u64, u64), range: Range<u64>| {
            (bytes + range.end.saturating_sub(range.start.max(end)), end.max(range.end))
        };
        ranges.into_iter().fold((0, 0), add).0
    }

    /// The first job that can make a request which is not whole sectors of `sector` bytes.
    pub(super) fn misaligned(&self, sector: u64) -> Option<&str> {
        let is_misaligned = |Task { job, range, .. }: &&Task| {
            let steps =
                job.directions().flat_map(|one| [job.lengths[one].shortest(), job.alignment(one)]);
            let skip = if job.is_random { 0 } else { job.modifier.unsigned_abs() };
            steps.chain([range.start, skip]).any(|bytes| !bytes.is_multiple_of(sector))
        };
        self.tasks.iter().find(is_misaligned).map(|task| &*task.job.name)
    }

    fn check_memory(&self) -> Result<()> {
        let needed =
            self.stages().map(|tasks| tasks.iter().map(Task::memory).sum()).max().unwrap_or(0);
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

/// The files by name, and the size of the image that holds them all.
fn lay_out(drafts: &[Draft], image_size: Option<u64>) -> Result<(HashMap<&str, File>, u64)> {
    let (mut files, mut names) = (HashMap::new(), Vec::new());
    for draft in drafts {
        let file = files.entry(&*draft.file_name).or_insert_with(|| {
            names.push(&*draft.file_name);
            File::default()
        });
        file.size = image_size.or(file.size.max(draft.end));
        file.furthest_start = file.furthest_start.max(draft.start);
        file.is_verified |= draft.job.verify;
    }
    let mut end = 0;
    for name in names {
        let file = files.get_mut(name).expect("each name has its file");
        file.start = end;
        ensure!(
            file.size() <= MAX_IMAGE.saturating_sub(end),
            "the jobs' files pass the limit of {}",
            text::bytes(MAX_IMAGE)
        );
        end = (end + file.size()).next_multiple_of(FILE_ALIGNMENT);
    }
    Ok((files, image_size.unwrap_or(end)))
}

impl Draft {
    fn new(job: Arc<Job>, copy: u64, image_size: Option<u64>) -> Self {
        let filesize = job.filesize.filter(|&size| size > 0);
        let filesize = filesize.map(|size| size.saturating_mul(job.nrfiles));
        let bytes = job.size.and_then(Amount::bytes);
        let file_size = filesize.or(image_size);
        let whole = file_size.or(bytes).unwrap_or(DEFAULT_SIZE);

        let increment = job.offset_increment.of(whole).saturating_mul(copy);
        let mut start = job.offset.of(whole).saturating_add(increment).min(MAX_IMAGE);
        if job.offset.bytes().and(job.offset_increment.bytes()).is_none() {
            start = start.next_multiple_of(job.offset_align.unwrap_or(job.shortest()));
        }
        let size = job.size.map(|size| size.of(whole));
        let end = match (size, bytes) {
            (Some(share), None) => {
                Some(start.saturating_add(share).min(file_size.unwrap_or(u64::MAX)))
            }
            _ => filesize.or(bytes.map(|bytes| start + bytes)),
        };
        let file_name = if image_size.is_some() { String::new() } else { file_name(&job, copy) };
        Self { job, copy, file_name, start, size, end }
    }

    fn place(&self, file: &File, index: usize) -> Result<Task> {
        let (job, end) = (&self.job, self.end.unwrap_or(file.size()));
        ensure!(
            end <= file.size(),
            "it reaches to {}, and the image holds {}; lower its size, or leave out --image",
            text::bytes(end),
            text::bytes(file.size())
        );
        let length = end.saturating_sub(self.start);
        ensure!(
            length >= job.longest(),
            "it has {} from its offset of {}, which is less than one request of {}",
            text::bytes(length),
            text::bytes(self.start),
            text::bytes(job.longest())
        );
        if let Distribution::Zoned(zones) = &job.distribution {
            let zoned = zones.iter().fold(0_u64, |sum, zone| sum.saturating_add(zone.1.of(length)));
            ensure!(zoned <= length, "its zones pass its size of {}", text::bytes(length));
        }
        let size = self.size.map_or(length, |size| size.min(length));
        let seed = match job.randseed {
            None if !job.randrepeat => RandomState::new().hash_one(0),
            seed => seed.unwrap_or(0),
        };
        Ok(Task {
            job: job.clone(),
            stage: 0,
            group: 0,
            file: file.start..file.start + file.size(),
            range: file.start + self.start..file.start + end,
            amount: job.io_size.map_or(size, |amount| amount.of(size)).max(1),
            seed: seed ^ (index as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15),
            is_tracked: job.verify || (job.writes && file.is_verified),
        })
    }
}

fn file_name(job: &Job, copy: u64) -> String {
    let by_format = || {
        let format = job.filename_format.as_deref().unwrap_or("$jobname.$jobnum.$filenum");
        let numbered = format.replace("$jobnum", &copy.to_string()).replace("$filenum", "0");
        // Once is enough to tell files apart, and cannot multiply the length.
        numbered.replacen("$jobname", &job.section, 1)
    };
    format!("{}/{}", job.directory, job.filename.clone().unwrap_or_else(by_format))
}
