//! Random reads that miss memory and hit the SSD, against the same server over a local image.

use std::process::Command;

use anyhow::Result;

use super::far_origin;
use crate::figure::{Figure, Target, Unit};
use crate::fio;
use crate::nbd::servers::Server;
use crate::rig::{MIB, Rig};

const SIZE: usize = 256 * MIB;

pub(super) const LOADS: [(&str, &str); 2] = [fio::WARM_LOADS[0], fio::WARM_LOADS[1]];

/// Makes a job go to an NBD server.
pub(super) fn over_nbd<'c>(fio: &'c mut Command, server: &Server) -> &'c mut Command {
    fio.args(["--ioengine=nbd", &format!("--uri={}", server.uri)])
}

pub fn measure(rig: &Rig) -> Result<Vec<Figure>> {
    let image = rig.image(SIZE)?;
    let (origin, tier) = (far_origin(rig, &rig.image(SIZE)?)?, rig.new_path());
    let servers = [
        Server::bufcache(
            rig,
            &[&origin.uri, "--cache-size=4M", "--ssd-size=512M", "--ssd", &tier],
        )?,
        Server::bufcache(rig, &[&image, "--cache-size=4M"])?,
    ];
    for server in &servers {
        fio::rate(over_nbd(&mut fio::job("--rw=read --bs=1m --iodepth=4"), server))?;
    }
    let figure = |(load, options)| {
        let rate =
            |side: usize| fio::rate(over_nbd(&mut fio::timed_job(rig, options), &servers[side]));
        let figure = rig.interleave(2, rate)?.compare(load, 0, "a local image", 1, Unit::THOUSANDS);
        Ok(figure.with(Target::AtLeast(0.8)))
    };
    LOADS.into_iter().map(figure).collect()
}
