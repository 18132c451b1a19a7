//! Reading strace logs on one core: against awk, and against itself on a log ten times as long.

use std::fs::{self, File};
use std::io::Write;
use std::process::Command;
use std::time::Instant;

use anyhow::Result;

use crate::command::{self, OneCore};
use crate::figure::{Figure, Runs, Target, Unit};
use crate::rig::{MIB, Rig};

const LONG_BYTES: usize = 300 * MIB;

const DATABASE: &str = "CREATE TABLE items(id INTEGER PRIMARY KEY, text);
    INSERT INTO items SELECT value, randomblob(400) FROM generate_series(1, 100000);
    SELECT sum(length(text)) FROM generate_series(1, 20000)
    CROSS JOIN items ON id = value * value * 7919 % 100003";

/// The log of one run of `program`, made by `record` or else by plain `strace -f`.
fn log_of(rig: &Rig, program: &[&str], is_recorded: bool) -> Result<Vec<u8>> {
    let (mut tracer, verb) = match is_recorded {
        true => (rig.bufcache(), "record"),
        false => (Command::new("strace"), "-f"),
    };
    let log = rig.new_path();
    command::output(tracer.args([verb, "-o", &log, "--"]).args(program))?;
    Ok(fs::read(log)?)
}

/// A file of `runs` runs, one after the other.
fn repeated(rig: &Rig, log: &[u8], runs: usize) -> Result<String> {
    let path = rig.new_path();
    let mut file = File::create(&path)?;
    (0..runs).try_for_each(|_| file.write_all(log)).and(file.sync_all())?;
    Ok(path)
}

fn small_files(rig: &Rig) -> Result<String> {
    let folder = rig.new_path();
    fs::create_dir(&folder)?;
    for number in 0..2000 {
        let text = "some words of text\n".repeat(1 + number * 37 % 1000);
        fs::write(format!("{folder}/file-{number}.txt"), text)?;
    }
    Ok(folder)
}

fn sim(rig: &Rig, log: &str) -> Command {
    let mut sim = rig.bufcache();
    sim.args(["sim", log, "--policy", "lru", "--blocks", "2000"]);
    sim
}

fn seconds(mut command: Command) -> Result<f64> {
    let start = Instant::now();
    command::output(&mut command)?;
    Ok(start.elapsed().as_secs_f64())
}

fn peak_bytes(rig: &Rig, command: &Command) -> Result<f64> {
    let (mut time, report) = (Command::new("time"), rig.new_path());
    time.args(["-f", "%M", "-o", &report]).arg(command.get_program()).args(command.get_args());
    command::output(&mut time)?;
    Ok(fs::read_to_string(report)?.trim().parse::<f64>()? * 1024.0)
}

fn figures(rig: &Rig, load: &str, log: &[u8]) -> Result<[Figure; 3]> {
    let short_runs = (LONG_BYTES / 10).div_ceil(log.len());
    let logs = [repeated(rig, log, 10 * short_runs)?, repeated(rig, log, short_runs)?];
    let _core = OneCore::take()?;
    let times = rig.interleave(3, |side| {
        let mut awk = Command::new("mawk");
        awk.args(["{n += NF}", &logs[0]]);
        seconds(logs.get(side).map_or(awk, |log| sim(rig, log)))
    })?;
    let peaks = rig.interleave(2, |side| peak_bytes(rig, &sim(rig, &logs[side])))?;
    logs.iter().try_for_each(fs::remove_file)?;

    let bytes = (10 * short_runs * log.len()) as f64;
    let speeds = Runs(times.0.iter().map(|run| vec![bytes / run[0], bytes / run[2]]).collect());
    let against_tenth = |runs: &Runs, what: &str, unit| {
        runs.compare(&format!("{load}: {what}"), 0, "a tenth of the log", 1, unit)
    };
    Ok([
        speeds.compare(load, 0, "mawk", 1, Unit::MEBIBYTES).with(Target::AtLeast(0.5)),
        against_tenth(&times, "time", Unit::MILLISECONDS).with(Target::AtMost(11.0)),
        against_tenth(&peaks, "memory", Unit { name: "MiB", size: MIB as f64 })
            .with(Target::AtMost(1.1)),
    ])
}

pub fn measure(rig: &Rig) -> Result<Vec<Figure>> {
    let (database, folder) = (rig.new_path(), small_files(rig)?);
    let loads = [
        ("sqlite3, by `record`", log_of(rig, &["sqlite3", &database, DATABASE], true)?),
        ("`grep -r`, by `strace -f`", log_of(rig, &["grep", "-rc", "text", &folder], false)?),
    ];
    let figures = loads.iter().map(|(load, log)| figures(rig, load, log));
    Ok(figures.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
}
