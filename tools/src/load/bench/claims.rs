//! The files that one copy of a job names, and the part of each that it asks for.

use std::ops::Range;

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::job::{Amount, Job};

pub(super) const MAX_IMAGE: u64 = 1 << 53;

/// Of a job whose size nothing gives.
const DEFAULT_SIZE: u64 = 256 << 20;

/// A longer name is replaced by its digest, which bounds the memory that many files take.
const MAX_NAME: usize = 255;

/// Offsets count from the start of the file.
pub(super) struct Claim {
    pub(super) name: String,
    /// The part of a given image that is the file.
    pub(super) part: Option<Range<u64>>,
    pub(super) start: u64,
    /// `None` for the end of the file, which is `default_end` unless something else decides it.
    pub(super) end: Option<u64>,
    pub(super) default_end: u64,
}

pub(super) fn claims(job: &Job, copy: u64, seed: u64, image_size: Option<u64>) -> Vec<Claim> {
    if let Some(log) = job.log(copy) {
        // A log's offsets are those of a disk, so in a given image all its files are the whole.
        let claim = |(name, end): (String, u64)| Claim {
            name,
            part: image_size.map(|size| 0..size),
            start: 0,
            end: Some(end),
            default_end: 0,
        };
        let furthest = log.files.iter().map(|(_, end)| *end).max().unwrap_or(0);
        return match &job.replay_redirect {
            Some(name) => vec![claim((name.clone(), furthest))],
            None => log.files.iter().cloned().map(claim).collect(),
        };
    }
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed ^ 6);
    let claim = |index: u64| {
        let filesize = job.filesize.map(|(least, most)| match least == most {
            true => least,
            false => (rng.random_range(least..most) / job.shortest()).max(1) * job.shortest(),
        });
        let part = image_size.map(|size| match size / job.nrfiles / 4096 * 4096 {
            _ if job.nrfiles == 1 => 0..size,
            length => index * length..(index + 1) * length,
        });
        claim(job, (copy, index), filesize, part)
    };
    (0..job.nrfiles).map(claim).collect()
}

fn claim(
    job: &Job,
    (copy, index): (u64, u64),
    filesize: Option<u64>,
    part: Option<Range<u64>>,
) -> Claim {
    let default_size = (DEFAULT_SIZE / job.nrfiles).max(job.longest());
    let bytes = job.size.and_then(Amount::bytes).map(|size| size / job.nrfiles);
    let file_size = filesize.or(part.as_ref().map(|part| part.end - part.start));
    let whole = file_size.or(bytes).unwrap_or(default_size);

    let increment = job.offset_increment.of(whole).saturating_mul(copy);
    let mut start = job.offset.of(whole).saturating_add(increment).min(MAX_IMAGE);
    if job.offset.bytes().and(job.offset_increment.bytes()).is_none() {
        start = start.next_multiple_of(job.offset_align.unwrap_or(job.shortest()));
    }
    let end = match job.size {
        Some(share @ Amount::Percent(_)) => {
            Some(start.saturating_add(share.of(whole)).min(file_size.unwrap_or(u64::MAX)))
        }
        _ => filesize.or(bytes.map(|bytes| start + bytes)),
    };
    Claim { name: file_name(job, copy, index), part, start, end, default_end: start + default_size }
}

fn file_name(job: &Job, copy: u64, index: u64) -> String {
    let by_format = || {
        let format = job.filename_format.as_deref().unwrap_or("$jobname.$jobnum.$filenum");
        let numbered =
            format.replace("$jobnum", &copy.to_string()).replace("$filenum", &index.to_string());
        // Once is enough to tell files apart, and cannot multiply the length.
        numbered.replacen("$jobname", &job.section, 1)
    };
    let mut name = job.filenames.get(index as usize).cloned().unwrap_or_else(by_format);
    if !job.directories.is_empty() && !name.starts_with('/') {
        name = format!("{}/{name}", job.directories[copy as usize % job.directories.len()]);
    }
    if name.len() > MAX_NAME {
        name = format!("{:016x}", crate::support::files::digest(name.as_bytes()));
    }
    name
}
