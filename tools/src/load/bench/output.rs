//! Where the results go and in which form, with the options that fio has for that.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::report::Report;
use super::{present, records};
use crate::support::message::{self, UsageError};
use crate::support::{files, output};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum)]
enum ReportFormat {
    /// fio's, a line for each job
    Terse,
    /// With fio's fields
    Json,
    /// The same, with every bin of the latencies
    #[value(name = "json+")]
    JsonPlus,
    Csv,
    #[value(alias = "normal")]
    Table,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
enum When {
    Auto,
    Always,
    Never,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Results")]
pub(crate) struct ReportOptions {
    /// How to print the results; several may be given [default: table]
    #[arg(long, value_name = "FORMAT,...", value_delimiter = ',', ignore_case = true)]
    #[arg(action = clap::ArgAction::Set)]
    output_format: Vec<ReportFormat>,

    /// Write the results to FILE instead of standard output
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,

    /// The same as --output-format=terse
    #[arg(long)]
    minimal: bool,

    /// Print the terse format too
    #[arg(long, hide = true)]
    append_terse: bool,

    /// The version of the terse format, from 2 to 5
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u8).range(2..=5))]
    terse_version: u8,

    /// Whether a terminal shows the figures while jobs run
    #[arg(long, value_name = "WHEN", default_value = "auto", ignore_case = true)]
    eta: When,

    #[command(flatten)]
    ignored: Ignored,
}

/// fio's options for its own memory, messages and interim reports.
#[derive(Debug, clap::Args)]
struct Ignored {
    #[arg(long, hide = true)]
    alloc_size: Option<String>,
    #[arg(long, hide = true)]
    aux_path: Option<String>,
    #[arg(long, hide = true)]
    bandwidth_log: bool,
    #[arg(long, hide = true)]
    debug: Option<String>,
    #[arg(long, hide = true)]
    eta_interval: Option<String>,
    #[arg(long, hide = true)]
    eta_newline: Option<String>,
    #[arg(long, hide = true)]
    max_jobs: Option<String>,
    #[arg(long, hide = true)]
    status_interval: Option<String>,
    #[arg(long, hide = true)]
    warnings_fatal: bool,
}

impl ReportOptions {
    pub(crate) fn is_live(&self) -> bool {
        self.eta != When::Never
    }

    pub(crate) fn note_ignored(&self) {
        let flags = &self.ignored;
        let given = [
            ("--alloc-size", flags.alloc_size.is_some()),
            ("--aux-path", flags.aux_path.is_some()),
            ("--bandwidth-log", flags.bandwidth_log),
            ("--debug", flags.debug.is_some()),
            ("--eta-interval", flags.eta_interval.is_some()),
            ("--eta-newline", flags.eta_newline.is_some()),
            ("--max-jobs", flags.max_jobs.is_some()),
            ("--status-interval", flags.status_interval.is_some()),
            ("--warnings-fatal", flags.warnings_fatal),
        ];
        for (name, _) in given.into_iter().filter(|(_, is_given)| *is_given) {
            message::note(format_args!("note: {name} is ignored, as it does not apply here"));
        }
    }

    /// Opens `--output` before the jobs run, and leaves what it holds until there are results. It
    /// may be neither the image nor one of the `inputs`.
    pub(crate) fn open(&self, image: &Path, inputs: &[&Path]) -> Result<Option<File>> {
        let Some(path) = self.output.as_deref().filter(|path| *path != "-") else {
            return Ok(None);
        };
        ensure!(
            !inputs.iter().any(|input| files::is_same(input, path)),
            UsageError(format!(
                "{} holds the jobs or their log; name another --output",
                path.display()
            ))
        );
        files::append(path, image).map(Some)
    }

    /// Several formats follow one another in fio's order.
    pub(crate) fn write(&self, report: &Report<'_>, file: Option<File>) -> Result<()> {
        let mut formats = self.output_format.clone();
        formats.extend(self.minimal.then_some(ReportFormat::Terse));
        formats.extend(formats.is_empty().then_some(ReportFormat::Table));
        formats.extend(self.append_terse.then_some(ReportFormat::Terse));
        let has_bins = formats.contains(&ReportFormat::JsonPlus);
        formats.retain(|format| !has_bins || *format != ReportFormat::Json);
        formats.sort_unstable();
        formats.dedup();

        let mut bytes = Vec::new();
        for format in formats {
            bytes.extend(match format {
                ReportFormat::Terse => records::terse(report, self.terse_version).into_bytes(),
                ReportFormat::Json | ReportFormat::JsonPlus => {
                    (serde_json::to_string_pretty(&records::json(report, has_bins))? + "\n").into()
                }
                ReportFormat::Csv => output::to_csv(&records::flat(report))?,
                ReportFormat::Table => present::table(report).into_bytes(),
            });
        }
        let Some(mut file) = file else { return output::print(bytes) };
        let mut replace = || {
            if file.metadata()?.is_file() {
                file.set_len(0)?;
            }
            file.write_all(&bytes)
        };
        replace().context("cannot write the results to --output")
    }
}
