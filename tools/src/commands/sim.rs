//! `bufcache sim`: hit ratios without I/O.

use std::num::NonZero;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, bail};

use crate::analyse::report::{self, ReportFile};
use crate::analyse::sim::explain::Explainer;
use crate::analyse::sim::plan::{Costs, Drawing, Warmup};
use crate::analyse::sim::whole::WholeOptions;
use crate::analyse::sim::{self, Plan, TraceResult};
use crate::support::duration;
use crate::support::message::{self, UsageError};
use crate::support::options::sweep::{self, PolicyChoice, SizeOptions, Use};
use crate::support::options::{BlockSizeOption, OutputOptions};
use crate::support::output::{self, OutputFormat};
use crate::trace::generate;
use crate::trace::{Location, TraceOptions};

const EXAMPLES: &str = "\
Examples:
  bufcache sim app.trace                       the main policies, at sizes that suit the trace
  bufcache sim app.trace --report report.html  the same as a page, with plots
  bufcache sim a.trace b.trace --policy lru,lirs,opt --cache-size 64M,10%
  bufcache sim app.trace --policy all --blocks 50,100 --output-format csv
  bufcache sim app.trace --prefetch learned --ssd-size 1G   the whole cache, with its waits
  bufcache sim gen:zipf:blocks=5000,loop:blocks=800+scan
  printf '1\\n2\\n3\\n1\\n4\\n2\\n' | bufcache sim - --policy lru --blocks 3 --explain";

/// Compare policies and cache sizes on traces, without I/O
///
/// With no sizes, it picks them from the trace's footprint: the number of its distinct blocks.
#[derive(Debug, clap::Args)]
#[command(after_help = format!("{}\n\n{EXAMPLES}", generate::HELP))]
pub(crate) struct Args {
    /// Trace files, compressed or not; - for standard input; or generators, as below
    #[arg(value_name = "TRACE", required = true)]
    traces: Vec<PathBuf>,

    /// Policies as NAME[:key=value...], or all. `bufcache policies` lists them
    #[arg(long, value_name = "POLICY,...", value_delimiter = ',')]
    #[arg(default_value = "auto,lru,arc,lirs,clock-pro,das,race,s3-fifo,w-tinylfu,opt")]
    policy: Vec<PolicyChoice>,

    #[command(flatten)]
    sizes: SizeOptions,

    #[command(flatten)]
    block_size: BlockSizeOption,

    /// Leave the start out of the results: a number of references, or a share such as 10%
    #[arg(long, value_name = "N|SHARE", default_value = "0")]
    warmup: Warmup,

    /// What every access takes, in ns, us, ms or s. A bare number is ns
    #[arg(long, value_name = "TIME", default_value = "1us", value_parser = duration::parse_nanos)]
    hit_time: f64,

    /// What a miss takes on top of that
    #[arg(long, value_name = "TIME", default_value = "100us", value_parser = parse_miss_time)]
    miss_time: f64,

    /// Print each step of a short trace: hit or miss, and the victim
    #[arg(long, conflicts_with_all = ["report", "plot", "WholeOptions"])]
    explain: bool,

    /// Also write a self-contained page with plots, tables and a recommendation
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,

    /// Also write the curves of hit ratio against cache size
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,

    #[command(flatten)]
    output: OutputOptions,

    /// How many caches to simulate at once [default: the number of cores]
    #[arg(short, long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    jobs: Option<u16>,

    #[command(flatten)]
    whole: WholeOptions,

    #[command(flatten)]
    trace_options: TraceOptions,
}

fn parse_miss_time(text: &str) -> Result<f64, String> {
    match duration::parse_nanos(text)? {
        nanos if nanos >= 0.001 => Ok(nanos),
        _ => Err("a miss must take some time, or there is nothing to gain".to_owned()),
    }
}

impl Args {
    fn plan(&self) -> Result<Plan, UsageError> {
        let cores = || std::thread::available_parallelism().map_or(1, NonZero::get);
        Ok(Plan {
            policies: sweep::policies(&self.policy, Use::Simulated),
            sizes: self.sizes.checked(self.block_size.block_size)?,
            block_size: self.block_size.block_size,
            whole: self.whole.checked(self.block_size.block_size)?,
            warmup: self.warmup,
            costs: Costs { hit_nanos: self.hit_time, miss_nanos: self.miss_time },
            drawing: match (&self.report, &self.plot) {
                (Some(_), _) => Drawing::CurvesAndPicture,
                (None, Some(_)) => Drawing::Curves,
                (None, None) => Drawing::Nothing,
            },
            is_for_people: matches!(self.output.output_format, OutputFormat::Table),
            threads: self.jobs.map_or_else(cores, usize::from),
            trace_options: self.trace_options.clone(),
        })
    }

    /// Each file to write, with what draws it.
    fn drawings(&self, traces: &[Location]) -> Result<Vec<(ReportFile, Draw)>> {
        let mut drawings: Vec<(ReportFile, Draw)> = Vec::new();
        for (path, draw) in [(&self.report, report::page as Draw), (&self.plot, report::plot)] {
            let Some(path) = path else { continue };
            let file = ReportFile::check(path, traces)?;
            if drawings.iter().any(|(other, _)| other.is_same_as(&file)) {
                bail!(UsageError("--report and --plot name the same file".to_owned()));
            }
            drawings.push((file, draw));
        }
        Ok(drawings)
    }
}

type Draw = fn(&[TraceResult]) -> String;

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    let plan = args.plan()?;
    if args.traces.iter().filter(|path| path.as_os_str() == "-").count() > 1 {
        bail!(UsageError("standard input can be read only once; give - once".to_owned()));
    }
    let traces = Location::all(&args.traces)?;
    if args.explain {
        explain(&plan, &traces, args.output.output_format)?;
        return Ok(ExitCode::SUCCESS);
    }

    let drawings = args.drawings(&traces)?;
    let results = sim::run(&plan, &traces)?;
    for (location, result) in traces.iter().zip(&results) {
        for doubt in &result.doubts {
            message::note(format_args!("warning: {location}: {doubt}"));
        }
    }
    let drafts = drawings.iter().map(|(file, draw)| file.draft_text(&draw(&results)));
    for report in drafts.collect::<Result<Vec<_>>>()? {
        report.publish()?;
    }

    match args.output.output_format {
        OutputFormat::Table => output::print(sim::table::render(&plan, &results))?,
        OutputFormat::Csv => output::print_csv(&sim::records::of(&results))?,
        OutputFormat::Json => output::print_json(&sim::records::of(&results))?,
    }
    Ok(ExitCode::SUCCESS)
}

fn explain(plan: &Plan, traces: &[Location], format: OutputFormat) -> Result<()> {
    let explainers: Vec<_> =
        traces.iter().map(|trace| Explainer::read(plan, trace)).collect::<Result<_>>()?;
    let (mut tables, mut records) = (Vec::new(), Vec::new());
    for explainer in &explainers {
        match format {
            OutputFormat::Table => tables.extend(explainer.tables()?),
            OutputFormat::Csv | OutputFormat::Json => records.extend(explainer.records()?),
        }
    }
    match format {
        OutputFormat::Table => output::print(tables.join("\n")),
        OutputFormat::Csv => output::print_csv(&records),
        OutputFormat::Json => output::print_json(&records),
    }
}
