//! fio over a Unix socket on a local qcow2 image, cold and warm, against qemu-nbd.

use std::fs::{self, File};
use std::io::IoSliceMut;
use std::process::Command;

use anyhow::Result;
use rustix::fs::{Advice, fadvise};

use super::SIZE;
use super::servers::Server;
use super::warm;
use crate::figure::{Figure, Target, Unit};
use crate::rig::{Rig, compressible};
use crate::{command, fio};

const SIDES: [&str; 3] = ["bufcache", "qemu-nbd", "qemu-nbd, io_uring"];

/// Each reads no block twice.
const COLD_LOADS: [(&str, &str); 2] = [
    ("4 KiB reads, depth 32", "--rw=randread --bs=4k --iodepth=32 --io_size=6%"),
    ("1 MiB reads, depth 4", "--rw=read --bs=1m --iodepth=4"),
];

pub fn measure(rig: &Rig) -> Result<Vec<Figure>> {
    let size = rig.scaled(SIZE).next_multiple_of(1 << 20);
    let raw = rig.new_path();
    fs::write(&raw, compressible(size))?;
    let convert = |option| {
        let image = rig.new_path() + ".qcow2";
        command::output(
            Command::new("qemu-img").args(["convert", option, "-O", "qcow2", &raw, &image]),
        )?;
        File::open(&image)?.sync_all()?;
        anyhow::Ok(image)
    };
    let start = |side, image: &str| match side {
        0 => Server::bufcache(rig, &[image]),
        1 => Server::qemu_nbd(rig, &["--format=qcow2", image]),
        _ => Server::qemu_nbd(rig, &["--format=qcow2", "--aio=io_uring", image]),
    };
    let figure = |load: String, runs: crate::figure::Runs, lead| {
        let best = runs.best(1..SIDES.len());
        runs.compare(&load, 0, SIDES[best], best, Unit::THOUSANDS).with(Target::AtLeast(lead))
    };

    let mut figures = Vec::new();
    for (kind, option) in [("Cold", "-q"), ("Cold and compressed", "-c")] {
        let image = convert(option)?;
        for (load, options) in COLD_LOADS {
            let runs = rig.interleave(SIDES.len(), |side| {
                fadvise(File::open(&image)?, 0, None, Advice::DontNeed)?;
                let server = start(side, &image)?;
                fio::rate(
                    fio::job(options).args(["--ioengine=nbd", &format!("--uri={}", server.uri)]),
                )
            })?;
            figures.push(figure(format!("{kind}, {load}"), runs, 1.0));
        }
    }

    let servers =
        (0..SIDES.len()).map(|side| start(side, &convert("-q")?)).collect::<Result<Vec<_>>>()?;
    for server in &servers {
        server.connect()?.read_at(&mut [IoSliceMut::new(&mut vec![0; size])], 0)?;
    }
    for (load, options) in fio::WARM_LOADS {
        let runs = rig.interleave(SIDES.len(), |side| warm::rate(rig, &servers[side], options))?;
        figures.push(figure(format!("Warm, {load}"), runs, 1.5));
    }
    Ok(figures)
}
