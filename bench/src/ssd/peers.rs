//! Other caches on a local disk: qemu's copy-on-read, nbdkit's cache filter and rclone's VFS cache.
//!
//! Each reads the same scattered tenth of a distant origin, is killed, and reads it again. The
//! origin's own log counts the bytes. The speed of hits is then measured on the whole disk. Ours
//! come from the SSD, while the peers' come from the page cache, which they cannot bypass.

use std::fs;
use std::process::Command;
use std::time::Duration;

use anyhow::Result;

use super::far;
use super::hits::{LOADS, over_nbd};
use crate::command::{self, Daemon};
use crate::figure::{Figure, Runs, Unit};
use crate::fio;
use crate::nbd::servers::Server;
use crate::rig::{MIB, Rig};

const SIZE: usize = 64 * MIB;
const SCATTERED: &str = "--rw=randread --bs=4k --iodepth=8 --io_size=6400k --randseed=1";
const PEERS: [&str; 3] = ["qemu's copy-on-read", "nbdkit's cache filter", "rclone's VFS cache"];

/// A cache that is running.
enum Running {
    Nbd(Server),
    /// A FUSE file system, on this folder, with the disk as its file `disk`.
    Fuse(Daemon, String),
}

impl Running {
    fn fuse(command: &mut Command, folder: String) -> Result<Self> {
        let is_mounted = || fs::exists(format!("{folder}/disk")).unwrap_or(false);
        Ok(Self::Fuse(Daemon::start(command, is_mounted)?, folder))
    }

    fn rate(&self, fio: &mut Command) -> Result<f64> {
        fio::rate(match self {
            Self::Nbd(server) => over_nbd(fio, server),
            Self::Fuse(_, folder) => fio::direct(fio, &format!("{folder}/disk")).arg("--readonly"),
        })
    }

    fn kill(self) -> Result<()> {
        match self {
            Self::Nbd(server) => server.kill(),
            Self::Fuse(daemon, folder) => {
                daemon.kill();
                command::output(Command::new("fusermount3").args(["-uz", &folder]))?;
            }
        }
        Ok(())
    }
}

fn new_folder(rig: &Rig) -> Result<String> {
    let folder = rig.new_path();
    Ok(fs::create_dir(&folder).map(|()| folder)?)
}

/// The bytes that the origin gave, and the rate of hits under each of [`LOADS`].
fn try_out(rig: &Rig, log: &str, start: impl Fn() -> Result<Running>) -> Result<[f64; 3]> {
    let before = bytes_read(log)?;
    let first = start()?;
    first.rate(&mut fio::job(SCATTERED))?;
    std::thread::sleep(Duration::from_secs(2));
    first.kill()?;
    let second = start()?;
    second.rate(&mut fio::job(SCATTERED))?;
    let fetched = bytes_read(log)? - before;
    second.rate(&mut fio::job("--rw=read --bs=1m"))?;
    let [shallow, deep] = LOADS.map(|(_, options)| second.rate(&mut fio::timed_job(rig, options)));
    Ok([fetched, shallow?, deep?])
}

fn bytes_read(log: &str) -> Result<f64> {
    let count = |line: &str| {
        let digits = line.split_once(" Read id=")?.1.split_once("count=0x")?.1.split(' ').next()?;
        u64::from_str_radix(digits, 16).ok()
    };
    Ok(fs::read_to_string(log)?.lines().filter_map(count).sum::<u64>() as f64)
}

/// Each peer's results, after ours through the same front end.
fn one_round(rig: &Rig) -> Result<[[f64; 3]; 5]> {
    let (image, log) = (rig.image(SIZE)?, rig.new_path());
    let logged = format!("logfile={log}");
    let origin = Server::nbdkit(rig, &[&["--filter=log"], &far(&image)[..], &[&logged]].concat())?;
    let (uri, [nbd_tier, fuse_tier, overlay, rclone_cache]) =
        (&origin.uri, [(); 4].map(|()| rig.new_path()));
    let ours = |tier| [uri, "--cache-size=4M", "--ssd-size=128M", "--ssd", tier];

    let served = try_out(rig, &log, || Server::bufcache(rig, &ours(&nbd_tier)).map(Running::Nbd))?;
    command::output(
        Command::new("qemu-img").args(["create", "-f", "qcow2", "-F", "raw", "-b", uri, &overlay]),
    )?;
    let file =
        serde_json::json!({"driver": "qcow2", "file": {"driver": "file", "filename": overlay}});
    let chain =
        format!("json:{}", serde_json::json!({"file": {"driver": "copy-on-read", "file": file}}));
    let qemu = try_out(rig, &log, || Server::qemu_nbd(rig, &[&chain]).map(Running::Nbd))?;
    let filter = ["--filter=cache", "nbd", &format!("uri={uri}"), "cache-on-read=true"];
    let nbdkit = try_out(rig, &log, || Server::nbdkit(rig, &filter).map(Running::Nbd))?;

    let mounted = try_out(rig, &log, || {
        let (mut mount, folder) = (rig.bufcache(), new_folder(rig)?);
        Running::fuse(
            mount.args(["mount", "--raw", "--foreground"]).args(ours(&fuse_tier)).arg(&folder),
            folder,
        )
    })?;
    // rclone caches files, so it gets the origin as one.
    let remote = new_folder(rig)?;
    let _as_a_file = Running::fuse(
        Command::new("nbdfuse").args([&format!("{remote}/disk"), uri]),
        remote.clone(),
    )?;
    let rclone = try_out(rig, &log, || {
        let (mut mount, folder) = (Command::new("rclone"), new_folder(rig)?);
        mount.args([
            "mount",
            "--config=/dev/null",
            "--vfs-cache-mode=full",
            "--cache-dir",
            &rclone_cache,
        ]);
        Running::fuse(mount.args([&remote, &folder]), folder)
    })?;
    Ok([served, qemu, nbdkit, mounted, rclone])
}

pub fn measure(rig: &Rig) -> Result<Vec<Figure>> {
    let rounds = (0..rig.options.repeats).map(|_| one_round(rig)).collect::<Result<Vec<_>>>()?;
    let measures = [
        ("Read from the origin", Unit { name: "MiB", ..Unit::MEBIBYTES }),
        (LOADS[0].0, Unit::THOUSANDS),
        (LOADS[1].0, Unit::THOUSANDS),
    ];
    let mut figures = Vec::new();
    for (measure, (load, unit)) in measures.into_iter().enumerate() {
        let runs =
            Runs(rounds.iter().map(|round| round.map(|side| side[measure]).into()).collect());
        for (peer, (ours, theirs)) in PEERS.into_iter().zip([(0, 1), (0, 2), (3, 4)]) {
            figures.push(runs.compare(load, ours, peer, theirs, unit));
        }
    }
    Ok(figures)
}
