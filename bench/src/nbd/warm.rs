//! fio over a Unix socket, on a disk that is all in the cache or, for the peers, the page cache.

use std::io::{IoSlice, IoSliceMut};

use anyhow::Result;

use super::SIZE;
use super::servers::Server;
use crate::figure::{Figure, Target, Unit};
use crate::fio;
use crate::rig::{BLOCK, Rig, content};

const LEAD: f64 = 1.5;
/// Of the minimal server's speed, which is enough where the client is the limit.
const SHARE: f64 = 0.85;
/// The same for large reads, whatever limits them.
const LARGE_SHARE: f64 = 0.9;

pub fn measure(rig: &Rig) -> Result<Vec<Figure>> {
    let image = || rig.image(SIZE);
    let servers = [
        ("bufcache", Server::bufcache(rig, &[&image()?])?),
        ("the minimal server", Server::minimal(rig, content(SIZE))?),
        ("nbdkit", Server::nbdkit(rig, &["file", &image()?])?),
        ("nbdkit, one thread", Server::nbdkit(rig, &["--threads=1", "file", &image()?])?),
        ("qemu-nbd", Server::qemu_nbd(rig, &[&image()?])?),
        ("qemu-nbd, io_uring", Server::qemu_nbd(rig, &["--aio=io_uring", &image()?])?),
    ];
    for (_, server) in &servers {
        server.connect()?.read_at(&mut [IoSliceMut::new(&mut vec![0; SIZE])], 0)?;
    }

    let mut figures = Vec::new();
    for (load, options) in fio::WARM_LOADS {
        let runs = rig.interleave(servers.len(), |side| rate(rig, &servers[side].1, options))?;
        let against = |side: usize| runs.compare(load, 0, servers[side].0, side, Unit::THOUSANDS);
        let best = runs.best(2..servers.len());
        let is_limited_by_client = SHARE * runs.median(1) < LEAD * runs.median(best);
        let (lead, share) = match is_limited_by_client {
            true => (Target::AtLeast(1.0), Target::AtLeast(SHARE)),
            false => (Target::AtLeast(LEAD), Target::None),
        };
        let share = if options.contains("--bs=1m") { Target::AtLeast(LARGE_SHARE) } else { share };
        figures.extend([against(best).with(lead), against(1).with(share)]);
    }
    Ok(figures)
}

pub fn rate(rig: &Rig, server: &Server, options: &str) -> Result<f64> {
    let engine = ["--ioengine=nbd", &format!("--uri={}", server.uri)];
    let rate = fio::rate(fio::timed_job(rig, options).args(engine))?;
    // So that this server's write-back does not run during the next one's turn. A client that has
    // written nothing would not send the flush.
    let device = server.connect()?;
    device.write_at(&[IoSlice::new(&[0; BLOCK])], 0).and_then(|()| device.flush())?;
    Ok(rate)
}
