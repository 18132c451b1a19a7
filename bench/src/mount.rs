//! fio with io_uring and O_DIRECT on a warm `mount --raw`, against nbdfuse over nbdkit.

use std::fs::{self, File};
use std::path::Path;
use std::process::Command;

use anyhow::Result;

use crate::command::Daemon;
use crate::figure::{Figure, Target, Unit};
use crate::fio;
use crate::nbd::servers::Server;
use crate::rig::{MIB, Rig};

const SIZE: usize = 128 * MIB;

/// It is unmounted when dropped.
pub struct Mount {
    file: String,
    pub daemon: Daemon,
}

impl Mount {
    pub fn bufcache(rig: &Rig, image: &str) -> Result<Self> {
        let (mut command, folder) = (rig.bufcache(), rig.new_path());
        Self::start(command.args(["mount", "--raw", "--foreground", image, &folder]), &folder)
    }

    fn nbdfuse(rig: &Rig, server: &Server) -> Result<Self> {
        let (mut command, folder) = (Command::new("nbdfuse"), rig.new_path());
        Self::start(command.args([&format!("{folder}/disk"), &server.uri]), &folder)
    }

    fn start(command: &mut Command, folder: &str) -> Result<Self> {
        fs::create_dir(folder)?;
        let file = format!("{folder}/disk");
        let daemon = Daemon::start(command, || Path::new(&file).exists())?;
        fs::read(&file)?;
        Ok(Self { file, daemon })
    }
}

pub fn measure(rig: &Rig) -> Result<Vec<Figure>> {
    let nbdkit = Server::nbdkit(rig, &["file", &rig.image(SIZE)?])?;
    let mounts = [Mount::bufcache(rig, &rig.image(SIZE)?)?, Mount::nbdfuse(rig, &nbdkit)?];
    let figure = |(load, options)| {
        let runs = rig.interleave(2, |side| rate(rig, &mounts[side], options))?;
        Ok(runs.compare(load, 0, "nbdfuse", 1, Unit::THOUSANDS).with(Target::AtLeast(2.0)))
    };
    fio::WARM_LOADS.into_iter().map(figure).collect()
}

pub fn rate(rig: &Rig, mount: &Mount, options: &str) -> Result<f64> {
    let rate = fio::rate(fio::direct(&mut fio::timed_job(rig, options), &mount.file))?;
    // So that this side's write-back does not run during the next one's turn.
    File::options().write(true).open(&mount.file)?.sync_all()?;
    Ok(rate)
}
