//! libblkio over vhost-user, on a disk that is all in the cache or, for the peer, the page cache.

#![allow(unsafe_code)]

use std::io::IoSliceMut;
use std::mem::MaybeUninit;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use anyhow::{Result, ensure};
use blkio::{Blkio, Blkioq, Completion, ReqFlags};
use rand::Rng;

use crate::command::Daemon;
use crate::figure::{Figure, Target, Unit};
use crate::fio::WARM_LOADS;
use crate::nbd::SIZE;
use crate::nbd::servers::Server;
use crate::nbd::warm;
use crate::rig::{BLOCK, MIB, Rig, seeded};

#[derive(Clone, Copy)]
struct Load {
    is_write: bool,
    length: usize,
    depth: usize,
    against_peer: Target,
    against_nbd: Target,
}

const SMALL_READS: Load = Load {
    is_write: false,
    length: BLOCK,
    depth: 32,
    against_peer: Target::AtLeast(1.0),
    against_nbd: Target::None,
};

/// Those of [`WARM_LOADS`], in that order.
const LOADS: [Load; 4] = [
    Load { depth: 1, against_peer: Target::None, ..SMALL_READS },
    Load { against_peer: Target::AtLeast(1.5), against_nbd: Target::AtLeast(3.0), ..SMALL_READS },
    Load { is_write: true, ..SMALL_READS },
    Load { length: MIB, depth: 4, ..SMALL_READS },
];

const PEERS: [(&str, &str); 2] =
    [("qemu-storage-daemon", "threads"), ("qemu-storage-daemon, io_uring", "io_uring")];

pub fn measure(rig: &Rig) -> Result<Vec<Figure>> {
    let sockets = [(); 3].map(|()| rig.new_path());
    let ours = Server::bufcache(rig, &[&rig.image(SIZE)?, "--vhost-user", &sockets[0]])?;
    ours.connect()?.read_at(&mut [IoSliceMut::new(&mut vec![0; SIZE])], 0)?;
    let peers = PEERS.iter().zip(&sockets[1..]).map(|((_, aio), at)| start_peer(rig, aio, at));
    let _peers = peers.collect::<Result<Vec<_>>>()?;

    let mut figures = Vec::new();
    for (load, (name, options)) in LOADS.into_iter().zip(WARM_LOADS) {
        let runs = rig.interleave(sockets.len() + 1, |side| match sockets.get(side) {
            Some(socket) => rate(rig, socket, load),
            None => warm::rate(rig, &ours, options),
        })?;
        let best = runs.best(1..sockets.len());
        figures.extend([
            runs.compare(name, 0, PEERS[best - 1].0, best, Unit::THOUSANDS).with(load.against_peer),
            runs.compare(name, 0, "our NBD", sockets.len(), Unit::THOUSANDS).with(load.against_nbd),
        ]);
    }
    Ok(figures)
}

/// The export has a thread of its own, which polls. The image is in the page cache, as it is new.
fn start_peer(rig: &Rig, aio: &str, socket: &str) -> Result<Daemon> {
    let image = format!("driver=file,node-name=disk,aio={aio},filename={}", rig.image(SIZE)?);
    let export = format!(
        "type=vhost-user-blk,id=export,node-name=disk,iothread=thread,writable=on,addr.type=unix,\
         addr.path={socket}"
    );
    let options = ["--object", "iothread,id=thread", "--blockdev", &image, "--export", &export];
    Daemon::start(Command::new("qemu-storage-daemon").args(options), || Path::new(socket).exists())
}

/// Returns the requests a second.
fn rate(rig: &Rig, socket: &str, load: Load) -> Result<f64> {
    let mut disk = Blkio::new("virtio-blk-vhost-user")?;
    disk.set_str("path", socket)?;
    disk.connect()?;
    let mut queue = disk.start()?.queues.remove(0);
    let buffers = disk.alloc_mem_region(load.depth * load.length)?;
    disk.map_mem_region(&buffers)?;

    let (mut random, mut sent) = (seeded(1), 0);
    let mut send = |queue: &mut Blkioq, slot: usize| {
        let places = SIZE / load.length;
        let place =
            if load.length == BLOCK { random.random_range(0..places) } else { sent % places };
        let (offset, buffer) = ((place * load.length) as u64, buffers.addr + slot * load.length);
        match load.is_write {
            true => queue.write(offset, buffer as _, load.length, slot, ReqFlags::empty()),
            false => queue.read(offset, buffer as _, load.length, slot, ReqFlags::empty()),
        }
        sent += 1;
    };
    let mut room: Vec<_> = (0..load.depth).map(|_| MaybeUninit::uninit()).collect();
    let (mut free, start) = (Vec::from_iter(0..load.depth), Instant::now());
    while start.elapsed() < rig.turn() {
        free.drain(..).for_each(|slot| send(&mut queue, slot));
        wait(&mut queue, &mut room, &mut free)?;
    }
    while free.len() < load.depth {
        wait(&mut queue, &mut room, &mut free)?;
    }
    let rate = sent as f64 / start.elapsed().as_secs_f64();

    // So that this server's write-back does not run during the next one's turn.
    queue.flush(0, ReqFlags::empty());
    wait(&mut queue, &mut room, &mut free).map(|()| rate)
}

/// Sleeps until a request has ended, and adds the slots of all that have to `free`.
fn wait(
    queue: &mut Blkioq,
    room: &mut [MaybeUninit<Completion>],
    free: &mut Vec<usize>,
) -> Result<()> {
    let count = queue.do_io(room, 1, None, None)?;
    for completion in &room[..count] {
        // SAFETY: `do_io` has filled the first `count`.
        let completion = unsafe { completion.assume_init_ref() };
        ensure!(completion.ret == 0, "a request failed with {}", completion.ret);
        free.push(completion.user_data);
    }
    Ok(())
}
