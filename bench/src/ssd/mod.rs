//! The SSD tier, with the origin 2 ms away. The tier's file lies beside the images.

pub mod commits;
pub mod hits;
pub mod kernel;
pub mod peers;
pub mod start;

use anyhow::Result;

use crate::nbd::servers::Server;
use crate::rig::Rig;

/// nbdkit's arguments for `image` at a distance.
fn far(image: &str) -> [&str; 6] {
    ["--filter=delay", "file", image, "rdelay=2ms", "wdelay=2ms", "delay-zero=2ms"]
}

fn far_origin(rig: &Rig, image: &str) -> Result<Server> {
    Server::nbdkit(rig, &far(image))
}
