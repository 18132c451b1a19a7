//! `bufcache trace convert`

use std::io::{self, BufWriter, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use crate::analyse::report::ReportFile;
use crate::support::message::{UsageError, note};
use crate::support::options::BlockSizeOption;
use crate::support::output::PipeClosed;
use crate::trace::write::{self, Target};
use crate::trace::{Compressor, Location, Trace, TraceOptions, provenance};

/// Write a trace in another format
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  bufcache trace convert app.strace --to fio -o app.iolog")]
pub(super) struct Args {
    /// A trace in any format, or - for standard input
    trace: PathBuf,

    /// The same as --output
    #[arg(value_name = "FILE", conflicts_with = "output")]
    destination: Option<PathBuf>,

    /// The file to write, compressed if it ends in .gz, .zst, .xz or .bz2 [default: standard
    /// output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,

    /// The format to write [default: by the file's name, such as out.csv or out.iolog]
    #[arg(long, value_name = "FORMAT", ignore_case = true)]
    to: Option<Target>,

    #[command(flatten)]
    block: BlockSizeOption,

    #[command(flatten)]
    reading: TraceOptions,
}

pub(super) fn run(args: &Args) -> Result<()> {
    let path = args.output.as_deref().or(args.destination.as_deref());
    let path = path.filter(|&path| path != Path::new("-"));
    let Some(target) = args.to.or_else(|| target_of(path?)) else {
        bail!(UsageError("say what to write: --to plain, oracle-general, fio or csv".to_owned()));
    };
    if path.is_none()
        && target == Target::OracleGeneral
        && io::IsTerminal::is_terminal(&io::stdout())
    {
        bail!(UsageError("oracle-general is binary; name a file with -o".to_owned()));
    }
    let location = Location::new(&args.trace)?;
    let file = path.map(|path| ReportFile::check(path, std::slice::from_ref(&location)));
    let file = file.transpose()?;

    let format = super::reading::read_trace(&location, &args.reading, |trace| {
        let path = path.unwrap_or(Path::new("standard output"));
        match &file {
            Some(file) => file.draft(|file| convert(trace, target, args, path, file))?.publish()?,
            None => convert(trace, target, args, path, &mut io::stdout().lock())?,
        }
        Ok(trace.format())
    })?;
    note(format_args!("read {location} as {format}"));
    Ok(())
}

fn convert(
    trace: &mut Trace,
    target: Target,
    args: &Args,
    path: &Path,
    out: &mut (impl Write + AsFd),
) -> Result<()> {
    let mut write = || {
        let mut compressor = Compressor::for_path(path, &mut *out)?;
        let mut buffered = BufWriter::with_capacity(1 << 16, compressor.writer());
        write::convert(trace, target, args.block.block_size, &mut buffered)?;
        buffered.into_inner().map_err(io::IntoInnerError::into_error)?;
        anyhow::Ok(compressor.finish()?)
    };
    // Errors of reading come with their context, so a bare one is of writing.
    write().or_else(|error| {
        match error.chain().next().and_then(|e| e.downcast_ref::<io::Error>()) {
            Some(cause) if cause.kind() == io::ErrorKind::BrokenPipe => Err(PipeClosed.into()),
            Some(_) => Err(error).with_context(|| format!("cannot write {}", path.display())),
            None => Err(error),
        }
    })?;
    out.flush().with_context(|| format!("cannot write {}", path.display()))?;
    let is_kept = provenance::save(out.as_fd(), trace.layer(), trace.doubts()).is_ok();
    if !is_kept && !trace.doubts().is_empty() {
        note(format_args!(
            "{} cannot keep the warnings below, so sim will not repeat them; that takes a file \
             with extended attributes",
            path.display()
        ));
    }
    Ok(())
}

fn target_of(path: &Path) -> Option<Target> {
    let name = path.file_name()?.to_string_lossy();
    name.split('.').skip(1).find_map(|ending| clap::ValueEnum::from_str(ending, true).ok())
}
