//! `bufcache bench`: fio's jobs, run against the cache.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, bail, ensure};
use bufcache::blockdev::{Direct, UnknownChoice};

use crate::load::bench::job::arguments::JobArguments;
use crate::load::bench::job::{Job, Notes, Section, file};
use crate::load::bench::{Bench, Plan, Report, STANDARD_JOBS, present, records};
use crate::load::image::Image;
use crate::load::options::LoadOptions;
use crate::support::message::{self, UsageError};
use crate::support::options::OutputOptions;
use crate::support::options::sweep::CacheSize;
use crate::support::output::{self, OutputFormat};

const DEFAULT_SIZE: CacheSize = CacheSize::Bytes(256 << 20);

/// A quarter of the standard jobs' file.
const STANDARD_SIZE: CacheSize = CacheSize::Bytes(64 << 20);

/// The options that adjust the standard jobs. Any other describes a job of its own.
const STANDARD_OPTIONS: [&str; 2] = ["runtime", "ramp_time"];

const EXAMPLES: &str = "\
Examples:
  bufcache bench                                 a short standard set
  bufcache bench --compare                       beside the page cache and O_DIRECT
  bufcache bench --rw=randread --size=1g --iodepth=32 --runtime=10 --time_based
  bufcache bench job.fio --policy lru,lirs --cache-size 64M,50% --output-format json
  bufcache bench ssd-test.fio --size=512m        a job file, made smaller
  bufcache bench job.fio --image spare.img --destructive";

/// Measure the cache with fio's job files and options
///
/// It works on a scratch image, and never opens a path that a job names. Job options on the command
/// line overrule those of a job file. With no job, it runs a short standard set.
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(mut_arg("direct", |direct| direct.value_parser(parse_direct)))]
#[command(mut_arg("cache_size", |size| size.help(
    "Cache sizes in bytes or as shares of the jobs' data, such as 64M,10% [default: 256M; 64M for \
     the standard set]"
)))]
pub(crate) struct Args {
    /// fio job files, to run one after another; - for standard input
    #[arg(value_name = "JOB.fio")]
    files: Vec<PathBuf>,

    /// Also run the jobs on the kernel's page cache, and with plain O_DIRECT
    #[arg(long)]
    compare: bool,

    /// Run only the job of this name; may be repeated
    #[arg(long, value_name = "NAME")]
    section: Vec<String>,

    /// Check the jobs and show how they were understood, but run nothing
    #[arg(long)]
    parse_only: bool,

    #[command(flatten)]
    output: OutputOptions,

    #[command(flatten)]
    load: LoadOptions,

    #[command(flatten)]
    job_options: JobArguments,
}

/// fio's `--direct=1` and `--direct=0` work too.
fn parse_direct(text: &str) -> Result<Direct, UnknownChoice> {
    match text {
        "1" => Ok(Direct::On),
        "0" => Ok(Direct::Off),
        _ => text.parse(),
    }
}

impl Args {
    fn is_standard(&self) -> bool {
        let JobArguments { common, named } = &self.job_options;
        let only_adjusts =
            common.entries.iter().all(|entry| STANDARD_OPTIONS.contains(&entry.name));
        self.files.is_empty() && named.is_empty() && only_adjusts
    }

    fn jobs(&self, notes: &mut Notes) -> Result<Vec<Job>> {
        let JobArguments { common, named } = &self.job_options;
        let typed = |section: &Section, notes: &mut Notes| {
            Job::new(section, notes).map_err(|error| UsageError(format!("{error:#}")))
        };
        // A mistake on the command line is a wrong call, even where it would show in a file's job.
        let unnamed = [Section { name: "job".to_owned(), ..common.clone() }];
        typed(&unnamed[0], &mut Notes::default())?;

        let mut jobs = Vec::new();
        if self.is_standard() {
            let sections = file::parse(STANDARD_JOBS.as_bytes(), "the standard set")?;
            jobs = self.jobs_of_file(sections, &mut Notes::default())?;
        }
        for path in &self.files {
            jobs.extend(self.jobs_of_file(file::read(path)?, notes)?);
        }
        let is_unnamed = self.files.is_empty() && named.is_empty() && !self.is_standard();
        for section in if is_unnamed { &unnamed[..] } else { named } {
            if self.is_chosen(section) {
                jobs.push(typed(section, notes)?);
            }
        }
        if let Some(name) =
            self.section.iter().find(|name| jobs.iter().all(|job| job.section != **name))
        {
            bail!(UsageError(format!("--section {name} names no job")));
        }
        Ok(jobs)
    }

    /// They wait for those of the file before, as in fio.
    fn jobs_of_file(&self, mut sections: Vec<Section>, notes: &mut Notes) -> Result<Vec<Job>> {
        sections.retain(|section| self.is_chosen(section));
        let mut jobs = Vec::new();
        for mut section in sections {
            self.job_options.common.entries.iter().for_each(|entry| section.overrule(entry));
            let mut job = Job::new(&section, notes)?;
            job.stonewall |= jobs.is_empty();
            jobs.push(job);
        }
        Ok(jobs)
    }

    fn is_chosen(&self, section: &Section) -> bool {
        self.section.is_empty() || self.section.contains(&section.name)
    }

    /// Opens `--image`, for writing only if the jobs write and that is allowed.
    fn given_image(&self, jobs: &mut Vec<Job>) -> Result<Option<Image>> {
        let Some(path) = &self.load.image else { return Ok(None) };
        if self.is_standard() && !self.load.destructive && jobs.iter().any(|job| !job.writes) {
            jobs.retain(|job| !job.writes);
            message::note(
                "note: the standard jobs that write need --destructive, and are left out",
            );
        }
        let writer = jobs.iter().find(|job| job.writes);
        if let Some(Job { name, .. }) = writer.filter(|_| !self.load.destructive) {
            bail!(UsageError(format!(
                "job {name} writes, which would destroy data in {}; allow that with \
                 --destructive, or leave out --image",
                path.display()
            )));
        }
        let is_image = |file: &PathBuf| {
            file.canonicalize().is_ok_and(|file| path.canonicalize().is_ok_and(|path| path == file))
        };
        ensure!(
            !self.files.iter().any(is_image),
            UsageError(format!("{} is the job file; name another image", path.display()))
        );
        Image::given(&self.load, writer.is_some() && !self.parse_only)
    }
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    let mut notes = Notes::default();
    let mut jobs = args.jobs(&mut notes)?;
    notes.print();
    let given = args.given_image(&mut jobs)?;
    let plan = Plan::new(jobs, given.as_ref().map(|image| image.device.size()));
    let plan = plan.map_err(|error| match args.files.is_empty() {
        true => UsageError(format!("{error:#}")).into(),
        false => error,
    })?;
    let size = if args.is_standard() { STANDARD_SIZE } else { DEFAULT_SIZE };
    let mut contenders = args.load.caches(size, plan.footprint())?;
    if args.parse_only {
        return output::print(present::plan(&plan)).map(|()| ExitCode::SUCCESS);
    }

    let bench = Bench::new(plan, given, &args.load)?;
    if args.compare {
        contenders.extend(bench.baselines());
    }
    let (report, outcome) = bench.run(&contenders);
    outcome.and(print(&report, args.output)).map(|()| ExitCode::SUCCESS)
}

fn print(report: &Report<'_>, options: OutputOptions) -> Result<()> {
    match options.output_format {
        _ if report.passes.is_empty() => Ok(()),
        OutputFormat::Table => output::print(present::table(report)),
        OutputFormat::Csv => output::print_csv(&records::flat(&report.passes)),
        OutputFormat::Json => output::print_json(&records::json(report)),
    }
}
