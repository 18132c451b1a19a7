//! The formats that keep requests whole: CSV and fio's iolog.

use std::io::Write;

use anyhow::{Context, Result};
use foldhash::HashSet;

use crate::support::output::csv_text;
use crate::trace::event::{Event, Op};
use crate::trace::range_set::RangeSet;
use crate::trace::stream::Trace;

/// fio keeps a length in 32 bits.
const LONGEST_IN_IOLOG: u64 = 1 << 30;

/// Discards go into an iolog only where data was, to within this: the largest block size.
const GRAIN: u64 = 1 << 20;

/// The event with its offset and length in bytes.
fn in_bytes(event: &Event, trace: &Trace, block_size: usize) -> Result<Event> {
    let unit = if trace.format().counts_in_blocks() { block_size as u64 } else { 1 };
    let end = event.offset.checked_add(event.length).and_then(|end| end.checked_mul(unit));
    end.with_context(|| {
        format!("{}: block {} lies past 2^64 bytes; convert to plain", trace.label, event.offset)
    })?;
    Ok(Event { offset: event.offset * unit, length: event.length * unit, ..*event })
}

pub(super) fn write_csv(trace: &mut Trace, block_size: usize, out: &mut dyn Write) -> Result<()> {
    let (mut names, mut taken) = (Vec::<String>::new(), HashSet::default());
    writeln!(out, "time_ns,op,file,offset_bytes,size_bytes,context")?;
    trace.for_each(|event, trace| {
        let Event { op, file, offset, length, time, context } = in_bytes(event, trace, block_size)?;
        for name in &trace.file_names()[names.len()..] {
            // Two files can have had the same name, and must stay two.
            let mut name = csv_text(name.trim());
            while !taken.insert(name.clone()) {
                name = format!("{name} ({})", names.len());
            }
            let needs_quotes = name.contains([',', '"', ';', '|']);
            names.push(if needs_quotes {
                format!("\"{}\"", name.replace('"', "\"\""))
            } else {
                name
            });
        }
        let (op, file) = (op.name(), &names[file.index()]);
        Ok(writeln!(out, "{time},{op},{file},{offset},{length},{context}")?)
    })
}

pub(super) fn write_iolog(trace: &mut Trace, block_size: usize, out: &mut dyn Write) -> Result<()> {
    let (mut files, mut micros) = (Vec::<(String, RangeSet)>::new(), 0);
    writeln!(out, "fio version 3 iolog")?;
    trace.for_each(|event, trace| {
        let event = in_bytes(event, trace, block_size)?;
        // fio would wait for ever on a step back.
        micros = micros.max(event.time / 1000);
        for name in &trace.file_names()[files.len()..] {
            let name = harmless_name(files.len(), name);
            writeln!(out, "{micros} {name} add\n{micros} {name} open")?;
            files.push((name, RangeSet::default()));
        }
        let (name, used) = &mut files[event.file.index()];
        write_request(&event, format_args!("{micros} {name}"), used, out)
    })?;
    files.iter().try_for_each(|(name, _)| Ok(writeln!(out, "{micros} {name} close")?))
}

fn write_request(
    event: &Event,
    start: std::fmt::Arguments,
    used: &mut RangeSet,
    out: &mut dyn Write,
) -> Result<()> {
    if event.op == Op::Flush {
        return Ok(writeln!(out, "{start} sync 0 0")?);
    }
    let mut write = |action: &str, from: u64, to: u64| {
        (from..to).step_by(LONGEST_IN_IOLOG as usize).try_for_each(|offset| {
            writeln!(out, "{start} {action} {offset} {}", LONGEST_IN_IOLOG.min(to - offset))
        })
    };
    let (from, to) = (event.offset, event.offset + event.length);
    let grains = from / GRAIN..=(to - 1) / GRAIN;
    if event.op != Op::Discard {
        used.insert(grains);
        return Ok(write(event.op.name(), from, to)?);
    }
    let runs: Vec<_> = std::iter::from_fn(|| used.take_first_in(grains.clone())).collect();
    for run in runs {
        let (run_from, run_to) = (run.start() * GRAIN, (run.end() + 1).saturating_mul(GRAIN));
        write("trim", from.max(run_from), to.min(run_to))?;
        for (is_partly_kept, grain) in [(run_from < from, *run.start()), (to < run_to, *run.end())]
        {
            if is_partly_kept {
                used.insert(grain..=grain);
            }
        }
    }
    Ok(())
}

/// fio writes to the files that an iolog names, so these are never the traced program's own. It
/// also ends a name at a space.
fn harmless_name(number: usize, path: &str) -> String {
    let name = path.rsplit('/').next().unwrap_or(path).chars().take(100);
    let name = name.map(|c| if c.is_ascii_alphanumeric() || c == '.' { c } else { '_' });
    format!("file{number}-{}", name.collect::<String>())
}
