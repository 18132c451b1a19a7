//! What prefetching saves: in counts on traces, and in time over a disk that is 2 ms away.

pub mod orders;
pub mod start;
pub mod traces;

use anyhow::Result;

use crate::nbd::servers::Server;
use crate::rig::Rig;

fn slow_disk(rig: &Rig, image: &str) -> Result<Server> {
    Server::nbdkit(rig, &["--filter=delay", "file", image, "rdelay=2ms", "wdelay=2ms"])
}
