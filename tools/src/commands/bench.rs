//! `bufcache bench`: fio's jobs, run against the cache.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use bufcache::blockdev::{Direct, UnknownChoice};

use crate::load::bench::job::arguments::JobArguments;
use crate::load::bench::job::{self, Job, Notes, Section, file};
use crate::load::bench::output::ReportOptions;
use crate::load::bench::{Bench, Plan, STANDARD_JOBS, present, spelling};
use crate::load::image::Image;
use crate::load::options::LoadOptions;
use crate::support::files;
use crate::support::message::{self, UsageError};
use crate::support::options::sweep::CacheSize;
use crate::support::output::{self, Table};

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
/// It works on a scratch image, and never opens the file that a job works on. Job options on the command
/// line overrule those of a job file. With no job, it runs a short standard set.
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES, args_override_self = true, version)]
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

    /// Refuse jobs that write or trim
    #[arg(long)]
    readonly: bool,

    /// List fio's options, or those with NAME in their names, and what becomes of each here
    #[arg(long, value_name = "NAME", num_args = 0..=1, require_equals = true)]
    #[arg(default_missing_value = "all")]
    cmdhelp: Option<String>,

    #[command(flatten)]
    load: LoadOptions,

    #[command(flatten)]
    results: ReportOptions,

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
        for job in &mut jobs {
            job.read_logs().with_context(|| format!("job {}", job.name))?;
            ensure!(
                !(self.readonly && job.is_destructive()),
                UsageError(format!("job {} writes or trims, which --readonly forbids", job.name))
            );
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

    /// The files that the jobs come from.
    fn inputs<'a>(&'a self, jobs: &'a [Job]) -> Vec<&'a Path> {
        let logs = jobs.iter().flat_map(|job| &job.read_iolog).map(Path::new);
        self.files.iter().map(PathBuf::as_path).chain(logs).collect()
    }

    /// Opens the logs of `--write_iolog`, which may be neither the image nor an input.
    fn open_logs(&self, jobs: &mut [Job], image: &Path) -> Result<()> {
        for index in 0..jobs.len() {
            let Some(path) = jobs[index].write_iolog.as_deref().map(Path::new) else { continue };
            ensure!(
                !self.inputs(jobs).iter().any(|input| files::is_same(input, path)),
                UsageError(format!("{} is an input; name another --write_iolog", path.display()))
            );
            jobs[index].log_file = Some(Arc::new(files::append(path, image)?));
        }
        Ok(())
    }

    /// Opens `--image`, for writing only if the jobs write and that is allowed.
    fn given_image(&self, jobs: &mut Vec<Job>) -> Result<Option<Image>> {
        let Some(path) = &self.load.image else { return Ok(None) };
        if self.is_standard()
            && !self.load.may_write()
            && jobs.iter().any(|job| !job.is_destructive())
        {
            jobs.retain(|job| !job.is_destructive());
            message::note(
                "note: the standard jobs that write need --destructive, and are left out",
            );
        }
        let writer = jobs.iter().find(|job| job.is_destructive());
        if let Some(Job { name, .. }) = writer.filter(|_| !self.load.may_write()) {
            bail!(UsageError(format!(
                "job {name} writes, which would destroy data in {}; allow that with \
                 --destructive, or leave out --image",
                files::name_of(path)
            )));
        }
        ensure!(
            !self.inputs(jobs).iter().any(|file| files::is_same(file, path)),
            UsageError(format!(
                "{} is the job file or its log; name another image",
                path.display()
            ))
        );
        Image::given(&self.load, writer.is_some() && !self.parse_only)
    }
}

/// The process's arguments. If they call `bench`, fio's spellings in them become clap's.
pub(super) fn respelt_arguments() -> Vec<OsString> {
    let mut words: Vec<_> = std::env::args_os().collect();
    let command =
        (1..words.len()).find(|&index| !words[index].as_encoded_bytes().starts_with(b"-"));
    if let Some(index) = command.filter(|&index| words[index] == "bench") {
        let options = <Args as clap::Args>::augment_args(clap::Command::new("bench"));
        let rest = spelling::respell(&options, &words.split_off(index + 1));
        words.extend(rest.unwrap_or_else(|error| error.exit()));
    }
    words
}

fn list_options(wanted: &str) -> Result<()> {
    let mut rows = job::listing();
    rows.retain(|[name, ..]| wanted == "all" || name.contains(wanted));
    ensure!(!rows.is_empty(), UsageError(format!("no option has {wanted} in its name")));
    let mut table = Table::new(3, ["option", "here", "meaning"]);
    rows.into_iter().for_each(|row| table.row(row));
    output::print(table.to_string())
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    if let Some(wanted) = &args.cmdhelp {
        return list_options(wanted).map(|()| ExitCode::SUCCESS);
    }
    let mut notes = Notes::default();
    let mut jobs = args.jobs(&mut notes)?;
    notes.print();
    args.results.note_ignored();
    let given = args.given_image(&mut jobs)?;
    let mut results = None;
    if !args.parse_only {
        let image = args.load.image.as_deref().unwrap_or(Path::new(""));
        results = args.results.open(image, &args.inputs(&jobs))?;
        args.open_logs(&mut jobs, image)?;
    }
    let block_size = args.load.disk.block.block_size as u64;
    let plan = Plan::new(jobs, given.as_ref().map(|image| image.device.size()), block_size);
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
    let (report, outcome) = bench.run(&contenders, args.results.is_live());
    let written =
        if report.passes.is_empty() { Ok(()) } else { args.results.write(&report, results) };
    outcome.and(written).map(|()| ExitCode::SUCCESS)
}
