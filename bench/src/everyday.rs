//! Five everyday jobs on ext4, through `bufcache mount` and through `mount -o loop`.
//!
//! Each job is timed from before the mount, with none of the image in memory, until the image is
//! unmounted and durable.

use std::fmt::Write as _;
use std::fs::{self, File};
use std::process::Command;
use std::time::Instant;

use anyhow::{Result, ensure};
use rand::Rng;
use rand_distr::{Distribution, LogNormal};
use rustix::fs::{Advice, fadvise};

use crate::command::output;
use crate::figure::{Figure, Runs, Target, Unit};
use crate::rig::{MIB, Rig, ready_memory, seeded};

const IMAGE: u64 = 2 << 30;
const FILES: usize = 10_000;
const FILES_A_FOLDER: usize = 50;
const LARGE_FILE: usize = 512 * MIB;
const COMMITS: usize = 300;

/// A name, a shell command, and the least speed over the loop mount's. `$1` is the mount, and `$2`
/// the folder of inputs. Each job finds what those before it left.
const JOBS: [(&str, &str, f64); 5] = [
    ("Unpack a tree of small files", r#"tar -xf "$2/tree.tar" -C "$1""#, 1.0),
    ("`grep -r` over it", r#"grep -r needle "$1/tree""#, 0.9),
    ("300 SQLite commits", r#"sqlite3 -bail "$1/db" <"$2/commits.sql""#, 0.9),
    ("Copy in 512 MiB", r#"cp "$2/large" "$1""#, 1.5),
    ("Read it back", r#"cat "$1/large" >/dev/null"#, 1.0),
];

const PEER: &str = "`mount -o loop`";

/// With `is_memory_ready`, each job comes just after [`ready_memory`], and has no target.
pub fn measure(rig: &Rig, is_memory_ready: bool) -> Result<Vec<Figure>> {
    let inputs = make_inputs(rig)?;
    let mut times = [Vec::new(), Vec::new()];
    let means = rig.interleave(times.len(), |side| {
        let jobs = run_jobs(rig, side == 0, &inputs, is_memory_ready)?;
        let mean = jobs.iter().product::<f64>().powf(1.0 / jobs.len() as f64);
        times[side].push(jobs);
        Ok(mean)
    })?;

    let speed = |load, runs: Runs, least| {
        let figure = runs.compare(load, 0, PEER, 1, Unit::MILLISECONDS);
        Figure { ratio: figure.ratio.inverse(), ..figure }.with(if is_memory_ready {
            Target::None
        } else {
            Target::AtLeast(least)
        })
    };
    let of_job = |(job, (load, _, least)): (usize, _)| {
        let pairs = times[0].iter().zip(&times[1]);
        speed(load, Runs(pairs.map(|(ours, theirs)| vec![ours[job], theirs[job]]).collect()), least)
    };
    let jobs = JOBS.into_iter().enumerate().map(of_job);
    Ok(jobs.chain([speed("The geometric mean", means, 1.1)]).collect())
}

/// The seconds that each job takes, on a new image.
fn run_jobs(rig: &Rig, is_ours: bool, inputs: &str, is_memory_ready: bool) -> Result<Vec<f64>> {
    let (path, folder) = (rig.new_path(), rig.new_path());
    let image = File::create(&path)?;
    image.set_len(IMAGE).and(fs::create_dir(&folder))?;
    // Otherwise the kernel would clear the tables of inodes during some job or other.
    output(Command::new("mkfs.ext4").args(["-qF", "-E", "lazy_itable_init=0", &path]))?;

    let time = |(_, script, _): (_, &str, _)| {
        image.sync_all()?;
        fadvise(&image, 0, None, Advice::DontNeed)?;
        if is_memory_ready {
            ready_memory(IMAGE as usize)?;
        }
        let start = Instant::now();
        let mount = Mount::new(rig, is_ours, &path, &folder)?;
        output(Command::new("sh").args(["-c", script, "sh", &folder, inputs]))?;
        drop(mount);
        image.sync_all()?;
        let seconds = start.elapsed().as_secs_f64();
        ensure!(fs::read_dir(&folder)?.next().is_none(), "{folder} is still mounted");
        Ok(seconds)
    };
    let times = JOBS.into_iter().map(time).collect::<Result<_>>()?;
    output(Command::new("e2fsck").args(["-fn", &path]))?;
    fs::remove_file(&path)?;
    drop(image);
    // So that freeing the image's blocks is no part of the next job.
    rustix::fs::syncfs(File::open(&folder)?)?;
    Ok(times)
}

/// The command that unmounts it, which is run when it is dropped.
struct Mount(Command);

impl Mount {
    fn new(rig: &Rig, is_ours: bool, image: &str, folder: &str) -> Result<Self> {
        let (mut mount, mut unmount) = (Command::new("mount"), Command::new("umount"));
        if is_ours {
            (mount, unmount) = (rig.bufcache(), rig.bufcache());
            mount.arg("mount");
            unmount.arg("unmount");
        } else {
            mount.args(["-o", "loop"]);
        }
        output(mount.args([image, folder]))?;
        unmount.arg(folder);
        Ok(Self(unmount))
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        if let Err(error) = output(&mut self.0) {
            eprintln!("{error:#}");
        }
    }
}

/// Returns their folder. They are in the page cache, and on the disk.
fn make_inputs(rig: &Rig) -> Result<String> {
    let folder = rig.new_path();
    let (mut rng, sizes) = (seeded(1), LogNormal::new(4000f64.ln(), 1.2)?);
    for file in 0..FILES {
        let (mut text, size) = (String::new(), sizes.sample(&mut rng) as usize);
        while text.len() < size {
            writeln!(text, "line {} of file {file}", rng.random::<u64>())?;
        }
        let place = format!("{folder}/tree/{}", file / FILES_A_FOLDER);
        fs::create_dir_all(&place).and(fs::write(format!("{place}/{file}.txt"), text))?;
    }
    fs::write(format!("{folder}/tree/found.txt"), "needle\n")?;
    output(Command::new("tar").current_dir(&folder).args(["-cf", "tree.tar", "tree"]))?;

    let start = "PRAGMA synchronous = FULL; CREATE TABLE log (entry);\n";
    let commits = "INSERT INTO log VALUES (randomblob(200));\n".repeat(COMMITS);
    fs::write(format!("{folder}/commits.sql"), start.to_owned() + &commits)?;
    fs::rename(rig.image(LARGE_FILE)?, format!("{folder}/large"))?;
    rustix::fs::syncfs(File::open(&folder)?)?;
    Ok(folder)
}
