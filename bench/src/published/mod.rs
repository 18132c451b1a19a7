//! Reading ext4 from an image on a distant web server, against nbdkit's curl plugin and rclone.

pub mod mounts;
mod server;

use std::fs::{self, File};
use std::io::Read;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use anyhow::{Result, ensure};
use rand::Rng;

use self::mounts::Mounted;
use self::server::DistantServer;
use crate::command;
use crate::figure::{Figure, Target, Unit};
use crate::rig::{MIB, Rig, compressible, seeded};

const SIDES: [&str; 6] = [
    "bufcache",
    "bufcache on qcow2",
    "nbdkit, 64 KiB blocks",
    "nbdkit, 1 MiB blocks",
    "rclone",
    "rclone with its cache",
];

/// What one connection carries, in bytes a second. The second is about what S3 gives.
const LINKS: [(&str, f64); 2] = [("", f64::INFINITY), (", 100 MB/s a connection", 100e6)];

pub fn measure(rig: &Rig) -> Result<Vec<Figure>> {
    ensure!(rustix::process::geteuid().is_root(), "it needs root, for loop devices");
    let root = rig.new_path();
    publish(rig, Path::new(&root))?;
    let mut figures = Vec::new();
    for (link, rate) in LINKS {
        figures.extend(over(rig, &DistantServer::start(rig, &root, rate)?, link)?);
    }
    Ok(figures)
}

fn over(rig: &Rig, server: &DistantServer, link: &str) -> Result<Vec<Figure>> {
    let mount = |side| match side {
        0 => Mounted::bufcache(rig, &server.url("disk.img")),
        1 => Mounted::bufcache(rig, &server.url("disk.qcow2")),
        2 => Mounted::nbdkit(rig, &server.url("disk.img"), "64K"),
        3 => Mounted::nbdkit(rig, &server.url("disk.img"), "1M"),
        _ => Mounted::rclone(
            rig,
            &server.url(""),
            "disk.img",
            if side == 4 { "off" } else { "full" },
        ),
    };

    let mut figures = Vec::new();
    for (load, name) in [("A tree of small files", "tree"), ("A large file", "large")] {
        let runs = rig.interleave(SIDES.len(), |side| {
            let (mounted, start) = (mount(side)?, Instant::now());
            let bytes = read_all(&Path::new(&mounted.folder).join(name), &mut vec![0; MIB])?;
            Ok(bytes as f64 / start.elapsed().as_secs_f64())
        })?;
        let (load, best) = (&format!("{load}{link}"), runs.best(2..SIDES.len()));
        let against =
            |load: &str, side| runs.compare(load, side, SIDES[best], best, Unit::MEBIBYTES);
        figures.push(against(load, 0).with(Target::AtLeast(2.0)));
        figures.push(against(&format!("{load}, from compressed qcow2"), 1));
    }
    Ok(figures)
}

/// Makes `disk.img` and `disk.qcow2` in `root`, with the same file system.
fn publish(rig: &Rig, root: &Path) -> Result<()> {
    let (files, large) = (root.join("files"), compressible(rig.scaled(256 * MIB)));
    let mut random = seeded(2);
    for index in 0..rig.scaled(1000) {
        let folder = files.join(format!("tree/{}", index / 40));
        let length = (512 << random.random_range(0..9)).min(large.len());
        fs::create_dir_all(&folder)?;
        fs::write(
            folder.join(index.to_string()),
            &large[random.random_range(0..=large.len() - length)..][..length],
        )?;
    }
    fs::write(files.join("large"), large)?;
    let size = format!("{}M", 32 + rig.scaled(992));
    command::output(
        Command::new("mkfs.ext4")
            .args(["-q", "-b4096", "-d", "files", "disk.img", &size])
            .current_dir(root),
    )?;
    let convert = ["convert", "-c", "-O", "qcow2", "disk.img", "disk.qcow2"];
    command::output(Command::new("qemu-img").args(convert).current_dir(root))?;
    Ok(fs::remove_dir_all(files)?)
}

/// Reads a file, or all files under a folder one after another as tar does, and counts the bytes.
fn read_all(path: &Path, buffer: &mut [u8]) -> Result<usize> {
    if path.is_dir() {
        return fs::read_dir(path)?.map(|entry| read_all(&entry?.path(), buffer)).sum();
    }
    let (mut file, mut total) = (File::open(path)?, 0);
    while let count @ 1.. = file.read(buffer)? {
        total += count;
    }
    Ok(total)
}
