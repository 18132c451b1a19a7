//! The memory bound holds for a crowd, which starves nobody and leaves no memory behind.

use std::io::{Read, Write};
use std::path::Path;

use bufcache::blockdev::nbd::protocol::command::{BLOCK_STATUS, READ, WRITE};
use bufcache::blockdev::nbd::protocol::{OptionHeader, SimpleReply, chunk, option, option_reply};
use bufcache::blockdev::nbd::tls::client_config;
use rustix::process::{Resource, Rlimit, Signal, getrlimit, setrlimit};
use rustls::{ClientConnection, StreamOwned};

use super::rig::{MIB, Rig, Server};
use super::tls::certificates;
use super::wire::{Client, request};
use crate::support::{eventually, have_tools, random_bytes};

const CACHE: usize = 16 * MIB;
/// Every client reads from the first half of the image, and writes to its own part of the second.
const HALF: usize = 64 * MIB;
const WRITTEN: usize = 32 << 10;
/// More than a socket holds.
const LONG_READ: usize = 256 << 10;

trait Wire: Read + Write {
    fn put(&mut self, bytes: &[u8]) {
        self.write_all(bytes).and(self.flush()).unwrap();
    }

    fn get(&mut self, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        self.read_exact(&mut bytes).unwrap();
        bytes
    }

    /// The cookie of a request that has succeeded, which is its offset.
    fn reply(&mut self) -> usize {
        let reply = SimpleReply::decode(&self.get(SimpleReply::SIZE).try_into().unwrap()).unwrap();
        assert_eq!(reply.error, 0);
        reply.cookie as usize
    }
}

impl<T: Read + Write> Wire for T {}

fn serve(rig: &Rig, options: &[&str]) -> Server {
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }).unwrap();
    let crowd = ["--cache-size=16M", "--max-connections=2100", "--handshake-timeout=600"];
    rig.serve(&[&crowd, options].concat())
}

#[track_caller]
fn assert_within_bound(server: &Server, for_connections: usize) {
    let (peak, bound) =
        (server.process.peak_memory(), CACHE * 103 / 100 + 32 * MIB + for_connections);
    eprintln!("the peak is {} KiB, and the bound {} KiB", peak >> 10, bound >> 10);
    assert!(peak < bound, "{peak} > {bound}");
}

/// All stop in the middle of a write, and later in the middle of reads. Each time a newcomer is
/// served meanwhile.
fn crowd_stays_within<W: Wire>(
    count: usize,
    each: usize,
    options: &[&str],
    rig: &Rig,
    connect: impl Fn(&Server) -> W,
) {
    let (image, data) = (random_bytes(1, HALF), random_bytes(2, HALF));
    std::fs::write(rig.image(), [&image[..], &image].concat()).unwrap();
    let server = serve(rig, options);
    let serve_newcomer = || {
        let mut newcomer = connect(&server);
        newcomer.put(&[&request(WRITE, 0, 2 * MIB).encode(), &image[..2 * MIB]].concat());
        newcomer.reply();
        newcomer.put(&request(READ, 0, 24 * MIB).encode());
        newcomer.reply();
        assert!(newcomer.get(24 * MIB) == image[..24 * MIB]);
    };
    serve_newcomer();

    let mut crowd: Vec<_> = (0..count).map(|_| connect(&server)).collect();
    for (index, (client, data)) in crowd.iter_mut().zip(data.chunks(WRITTEN)).enumerate() {
        let header = request(WRITE, (HALF + index * WRITTEN) as u64, WRITTEN).encode();
        client.put(&[&header, &data[..WRITTEN - 1]].concat());
    }
    serve_newcomer();
    // A read's length follows from its offset.
    let length_at = |offset: usize| if offset.is_multiple_of(2) { LONG_READ } else { 3000 };
    for (index, (client, data)) in crowd.iter_mut().zip(data.chunks(WRITTEN)).enumerate() {
        let offsets = [1, 9001, 0, 20001, 40001].map(|more| index * 30_000 + more);
        let reads = offsets.map(|offset| request(READ, offset as u64, length_at(offset)).encode());
        client.put(&[&data[WRITTEN - 1..], reads.as_flattened()].concat());
    }
    serve_newcomer();
    for client in &mut crowd {
        let reads = (0..6).filter_map(|_| {
            let offset = Some(client.reply()).filter(|&offset| offset < HALF)?;
            Some(client.get(length_at(offset)) == image[offset..][..length_at(offset)])
        });
        assert_eq!(reads.collect::<Vec<_>>(), [true; 5]);
    }
    assert_within_bound(&server, count * each);

    drop(crowd);
    // The cache keeps its reserve of 8 MiB, its bounce buffers of 4 MiB, and its own records.
    let at_rest = CACHE + (8 + 4 + 12) * MIB;
    assert!(server.process.peak_memory() > at_rest + 4 * MIB, "there is nothing to give back");
    eventually("the memory is given back", || server.process.memory("RssAnon") < at_rest);
    server.stop();
    assert!(rig.on_disk(HALF as u64, count * WRITTEN) == data[..count * WRITTEN]);
}

#[test]
fn two_thousand_busy_connections_stay_within_the_bound_and_give_their_memory_back() {
    crowd_stays_within(2000, 16 << 10, &[], &Rig::sparse(0), |server| server.connect().0);
}

fn connect_with_tls(server: &Server, certificates: &Path) -> impl Wire + use<> {
    let mut client = Client::greet(&server.uri);
    assert_eq!(client.option(option::STARTTLS, &[]), option_reply::ACK);
    let tls = ClientConnection::new(
        client_config(certificates).unwrap(),
        "localhost".try_into().unwrap(),
    );
    let mut wire = StreamOwned::new(tls.unwrap(), client.0);
    wire.put(&OptionHeader { option: option::EXPORT_NAME, length: 0 }.encode());
    wire.get(10);
    wire
}

#[test]
fn a_thousand_busy_connections_with_tls_do_so_too() {
    if have_tools(&["openssl"]) {
        let rig = Rig::sparse(0);
        let (folder, options) =
            (certificates(&rig, "pki"), ["--tls-certificates=pki", "--tls-verify-peer"]);
        crowd_stays_within(1000, 64 << 10, &options, &rig, |server| {
            connect_with_tls(server, &folder)
        });
    }
}

#[test]
fn two_thousand_connections_that_wait_for_the_disk_stay_within_the_bound() {
    if !have_tools(&["nbdkit"]) {
        return;
    }
    let (mut rig, bytes) = Rig::filled(HALF);
    rig.put_behind_nbdkit(&[], &[]);
    let server = serve(&rig, &[]);
    server.connect().read(0, 24 * MIB);
    let mut crowd: Vec<_> = (0..2000).map(|_| server.connect()).collect();
    rig.nbdkit().freeze();
    for (index, client) in crowd.iter_mut().enumerate() {
        let reads = (0..8).map(|block| request(READ, (index * 8 + block) as u64 * 4096, 4096));
        client.put(&reads.flat_map(|read| read.encode()).collect::<Vec<_>>());
    }
    rig.nbdkit().signal(Signal::CONT);
    for client in &mut crowd {
        for _ in 0..8 {
            let offset = Wire::reply(&mut client.0);
            assert!(client.bytes(4096) == bytes[offset..][..4096]);
        }
    }
    assert_within_bound(&server, 2000 * (16 << 10));
    drop(crowd);
    server.stop();
}

#[test]
fn clients_that_stall_in_long_options_stay_within_the_bound_and_starve_nobody() {
    let rig = Rig::sparse(MIB);
    let server = serve(&rig, &[]);
    let stall = |length: usize| {
        let mut client = Client::greet(&server.uri);
        client.put(&OptionHeader { option: option::GO, length: length as u32 }.encode());
        client.put(&vec![0; length - 1]);
        client
    };
    // The shorter ones take what the longer ones have to leave.
    let crowd: Vec<_> = (0..2000).map(|index| stall((64 << 10) - index * 28)).collect();

    let mut client = Client::greet(&server.uri).structured();
    let contexts = b"\0\0\0\0\0\0\0\x01\0\0\0\x0fbase:allocation";
    assert_eq!(client.option(option::SET_META_CONTEXT, contexts), option_reply::ACK);
    let mut client = client.go();
    client.write(0, &[1; 65536]);
    client.send(request(BLOCK_STATUS, 0, MIB), &[]);
    let (header, payload) = client.chunk();
    assert_eq!((header.kind, &payload[4..]), (chunk::BLOCK_STATUS, &[0, 1, 0, 0, 0, 0, 0, 0][..]));
    assert_within_bound(&server, 2000 * (16 << 10));
    drop(crowd);
    server.stop();
}
