//! `bufcache serve --vhost-user`, with qemu and with a driver that does exactly what a test wants done.

mod bad_requests;
mod disk;
pub mod driver;
mod qemu;
mod restarts;

use std::path::PathBuf;

use virtio_bindings::virtio_blk::VIRTIO_BLK_S_IOERR;

use crate::serve::rig::{Rig, Server};

const IOERR: u8 = VIRTIO_BLK_S_IOERR as u8;

fn socket(rig: &Rig) -> PathBuf {
    rig.socket_named("vhost")
}

/// Serves NBD too.
fn serve(rig: &Rig, options: &[&str]) -> Server {
    rig.serve(&[&["--vhost-user", socket(rig).to_str().unwrap()], options].concat())
}
