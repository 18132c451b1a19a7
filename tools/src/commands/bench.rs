//! `bufcache bench`: fio's jobs, run against the cache.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, bail, ensure};
use bufcache::blockdev::{Direct, UnknownChoice};
use bufcache::policy::PolicySpec;

use crate::load::bench::job::arguments::JobArguments;
use crate::load::bench::job::{Job, Notes, Section, file};
use crate::load::bench::{Bench, Contender, Image, Pass, Plan, STANDARD_JOBS, present, records};
use crate::support::message::{self, UsageError};
use crate::support::options::OutputOptions;
use crate::support::options::cache::TuningOptions;
use crate::support::options::sweep::{self, CacheSize, PolicyChoice, SizeOptions, Use};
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

    /// Policies as NAME[:key=value...], or all. `bufcache policies` lists them
    #[arg(long, value_name = "POLICY,...", value_delimiter = ',')]
    #[arg(default_value = PolicySpec::default().info().map(|info| info.name))]
    policy: Vec<PolicyChoice>,

    #[command(flatten)]
    sizes: SizeOptions,

    /// Also run the jobs on the kernel's page cache, and with plain O_DIRECT
    #[arg(long)]
    compare: bool,

    /// Run only the job of this name; may be repeated
    #[arg(long, value_name = "NAME")]
    section: Vec<String>,

    /// Check the jobs and show how they were understood, but run nothing
    #[arg(long)]
    parse_only: bool,

    /// Where to make the scratch image [default: $TMPDIR, or else /var/tmp]
    #[arg(long, value_name = "DIR", conflicts_with = "image")]
    scratch_dir: Option<PathBuf>,

    /// Use this image or device, as the file of every job, instead of a scratch image
    #[arg(long, value_name = "IMAGE")]
    image: Option<PathBuf>,

    /// Let the jobs overwrite the data in --image
    #[arg(long, requires = "image")]
    destructive: bool,

    #[command(flatten)]
    output: OutputOptions,

    #[command(flatten, next_help_heading = "Cache")]
    tuning: TuningOptions,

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
        let Some(path) = &self.image else { return Ok(None) };
        if self.is_standard() && !self.destructive && jobs.iter().any(|job| !job.writes) {
            jobs.retain(|job| !job.writes);
            message::note(
                "note: the standard jobs that write need --destructive, and are left out",
            );
        }
        let writer = jobs.iter().find(|job| job.writes);
        if let Some(Job { name, .. }) = writer.filter(|_| !self.destructive) {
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
        Image::given(path, self.open_options(), writer.is_some() && !self.parse_only).map(Some)
    }

    fn open_options(&self) -> bufcache::blockdev::OpenOptions {
        self.tuning.open_options().max_alignment(self.tuning.block.block_size)
    }

    fn caches(&self, plan: &Plan) -> Result<Vec<Contender>, UsageError> {
        let block_size = self.tuning.block.block_size;
        let mut sizes = self.sizes.checked(block_size)?;
        if sizes.is_empty() {
            sizes.push(if self.is_standard() { STANDARD_SIZE } else { DEFAULT_SIZE });
        }
        let footprint = plan.footprint().div_ceil(block_size as u64);
        let sizes =
            sweep::in_blocks(&sizes, block_size, Some(footprint)).expect("there is a footprint");
        let mut caches = Vec::new();
        for policy in sweep::policies(&self.policy, Use::Live) {
            for blocks in &sizes {
                let capacity = blocks.saturating_mul(block_size as u64);
                let builder = Box::new(self.tuning.builder(capacity, &policy)?);
                caches.push(Contender::Cache { policy: policy.clone(), capacity, builder });
            }
        }
        Ok(caches)
    }
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    let mut notes = Notes::default();
    let mut jobs = args.jobs(&mut notes)?;
    notes.print();
    let given = args.given_image(&mut jobs)?;
    let plan = Plan::new(jobs, given.as_ref().map(Image::size));
    let plan = plan.map_err(|error| match args.files.is_empty() {
        true => UsageError(format!("{error:#}")).into(),
        false => error,
    })?;
    let mut contenders = args.caches(&plan)?;
    if args.parse_only {
        return output::print(present::plan(&plan)).map(|()| ExitCode::SUCCESS);
    }

    let scratch = || Image::scratch(&plan, args.scratch_dir.as_deref(), &args.open_options());
    let image = given.map_or_else(scratch, Ok)?;
    let bench = Bench::new(plan, image)?;
    if args.compare {
        contenders.extend(bench.baselines());
    }
    let mut passes = Vec::new();
    let outcome = bench.run(&contenders, &mut passes);
    let printed = if passes.is_empty() { Ok(()) } else { print(&bench, &passes, args.output) };
    outcome.and(printed).map(|()| ExitCode::SUCCESS)
}

fn print(bench: &Bench, passes: &[Pass<'_>], options: OutputOptions) -> Result<()> {
    match options.output_format {
        OutputFormat::Table => output::print(present::table(bench, passes)),
        OutputFormat::Csv => output::print_csv(&records::flat(passes)),
        OutputFormat::Json => output::print_json(&records::json(bench, passes)),
    }
}
