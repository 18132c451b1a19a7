//! The processor time that `serve` and `mount` take when their clients have gone quiet.

use std::fs;
use std::time::Duration;

use anyhow::{Context, Result};

use crate::command::Daemon;
use crate::figure::{Figure, Runs, Target, Unit};
use crate::mount::Mount;
use crate::nbd::servers::Server;
use crate::rig::{MIB, Rig};
use crate::{fio, mount, nbd};

const SIZE: usize = 64 * MIB;
const QUIET: Duration = Duration::from_secs(5);
/// One tick of the clock by which `top` shows processor time.
const TICK: f64 = 0.01;

pub fn measure(rig: &Rig) -> Result<Vec<Figure>> {
    let server = Server::bufcache(rig, &[&rig.image(SIZE)?])?;
    let mounted = Mount::bufcache(rig, &rig.image(SIZE)?)?;
    let _client = server.connect()?;
    for (_, options) in fio::WARM_LOADS {
        nbd::warm::rate(rig, &server, options)?;
        mount::rate(rig, &mounted, options)?;
    }

    let daemons = [server.daemon.as_ref().context("no process")?, &mounted.daemon];
    let before = [busy_seconds(daemons[0])?, busy_seconds(daemons[1])?];
    std::thread::sleep(QUIET);
    let figure = |(side, command)| {
        let runs = Runs(vec![vec![busy_seconds(daemons[side])? - before[side], TICK]]);
        let load = format!("`{command}`, in {} idle seconds after a load", QUIET.as_secs());
        Ok(runs.compare(&load, 0, "one tick", 1, Unit::MILLISECONDS).with(Target::AtMost(1.0)))
    };
    ["serve", "mount"].into_iter().enumerate().map(figure).collect()
}

/// Of the threads that are alive, which an idle server keeps.
fn busy_seconds(daemon: &Daemon) -> Result<f64> {
    let mut nanoseconds = 0.0;
    for thread in fs::read_dir(format!("/proc/{}/task", daemon.id()))? {
        let counts = fs::read_to_string(thread?.path().join("schedstat"))?;
        nanoseconds += counts.split(' ').next().unwrap_or_default().parse::<f64>()?;
    }
    Ok(nanoseconds / 1e9)
}
