//! An export beside one whose disk has stopped and whose writers are blocked, against the same
//! export beside one that is idle.

use std::io::{IoSlice, IoSliceMut};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rustix::process::{Pid, Signal, kill_process};

use super::SIZE;
use super::servers::Server;
use super::warm::rate;
use crate::figure::{Figure, Target, Unit};
use crate::fio::WARM_LOADS;
use crate::rig::{MIB, Rig};

/// Together they write more than the cache holds.
const WRITERS: usize = 24;
const EACH_WRITES: usize = 16 * MIB;

pub fn measure(rig: &Rig) -> Result<Vec<Figure>> {
    let image = rig.image(SIZE)?;
    let mut figures = Vec::new();
    for (load, options) in &WARM_LOADS[1..] {
        let runs = rig.interleave(2, |side| turn(rig, &image, options, side == 0))?;
        let figure = runs.compare(load, 0, "beside an idle export", 1, Unit::THOUSANDS);
        figures.push(figure.with(Target::AtLeast(0.8)));
    }
    Ok(figures)
}

fn turn(rig: &Rig, image: &str, options: &str, is_dead: bool) -> Result<f64> {
    let origin = Server::nbdkit(rig, &["null", "1G"])?;
    let origin_id = origin.daemon.as_ref().and_then(|daemon| Pid::from_raw(daemon.id() as i32));
    let origin_id = origin_id.context("nbdkit is a process")?;
    let server = Server::bufcache(rig, &[image])?;
    let socket = server.uri.split_once("socket=").context("it is on a Unix socket")?.1;
    let export = format!("dead={}", origin.uri);
    crate::command::output(rig.bufcache().args(["ctl", socket, "--add-export", &export]))?;
    server.connect()?.read_at(&mut [IoSliceMut::new(&mut vec![0; SIZE])], 0)?;
    if !is_dead {
        return rate(rig, &server, options);
    }

    let dead = Server { uri: server.uri.replacen("///", "///dead", 1), daemon: None };
    let clients = (0..WRITERS).map(|_| dead.connect()).collect::<Result<Vec<_>>>()?;
    let data = vec![1; MIB];
    kill_process(origin_id, Signal::STOP)?;
    thread::scope(|scope| {
        let start = |number: usize| {
            let mut offsets = (number * EACH_WRITES..).step_by(MIB).take(EACH_WRITES / MIB);
            let (client, data) = (&clients[number], &data);
            scope.spawn(move || {
                offsets.try_for_each(|at| client.write_at(&[IoSlice::new(data)], at as u64))
            })
        };
        let writers: Vec<_> = (0..WRITERS).map(start).collect();
        thread::sleep(Duration::from_millis(500));
        let rate = rate(rig, &server, options);
        let were_blocked = !writers.iter().all(|writer| writer.is_finished());
        kill_process(origin_id, Signal::CONT)?;
        ensure!(were_blocked, "the writers were not blocked");
        rate
    })
}
