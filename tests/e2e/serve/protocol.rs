//! What the specification demands of odd and malformed input.

use std::io::Write;
use std::net::Shutdown;

use bufcache::blockdev::nbd::protocol::command::*;
use bufcache::blockdev::nbd::protocol::command_flag::*;
use bufcache::blockdev::nbd::protocol::error::*;
use bufcache::blockdev::nbd::protocol::option_reply::*;
use bufcache::blockdev::nbd::protocol::{OptionHeader, RequestHeader, chunk, export_flag, option};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::rig::{MIB, Rig};
use super::wire::{Client, export_query, request};
use crate::support::{assert_mentions, random_bytes};

fn flagged(flags: u16, request: RequestHeader) -> RequestHeader {
    RequestHeader { flags, ..request }
}

#[test]
fn a_bad_option_gets_its_error_and_negotiation_goes_on() {
    let (rig, bytes) = Rig::filled(MIB);
    let server = rig.serve(&[]);
    let mut client = Client::greet(&server.uri);
    let no_contexts = [0; 8];
    for (option, data, expected) in [
        (999, &b"anything"[..], ERR_UNSUP),
        (999, &[0; 100_000], ERR_UNSUP),
        (option::STARTTLS, &[], ERR_POLICY),
        (option::LIST, &[0], ERR_INVALID),
        (option::STRUCTURED_REPLY, &[0], ERR_INVALID),
        (option::GO, &[], ERR_INVALID),
        (option::GO, &[0xff; 6], ERR_INVALID),
        (option::GO, &[0, 0, 0, 0, 0, 2, 0, 3], ERR_INVALID),
        (option::GO, &[0; 7], ERR_INVALID),
        (option::GO, &[0; 100_000], ERR_TOO_BIG),
        (option::GO, &export_query("other"), ERR_UNKNOWN),
        (option::INFO, &export_query(&"x".repeat(5000)), ERR_TOO_BIG),
        (option::SET_META_CONTEXT, &no_contexts, ERR_INVALID),
        (option::LIST_META_CONTEXT, &[0, 0, 0, 0, 0xff, 0xff, 0xff, 0xff], ERR_INVALID),
        (option::LIST_META_CONTEXT, &no_contexts, ACK),
    ] {
        assert_eq!(client.option(option, data), expected, "option {option}, {} bytes", data.len());
    }
    assert_eq!(client.go().read(5, 100), bytes[5..105]);
    server.stop();
}

#[test]
fn an_old_client_gets_its_padding() {
    let (rig, bytes) = Rig::filled(MIB);
    let server = rig.serve(&[]);
    for (flags, padding) in [(0, 124), (1, 124), (3, 0)] {
        let mut client = Client::greet_with(&server.uri, flags);
        client.send_option(option::EXPORT_NAME, &[]);
        assert_eq!(client.bytes(10)[..8], (MIB as u64).to_be_bytes());
        assert_eq!(client.bytes(padding), vec![0; padding]);
        assert_eq!(client.read(0, 9), bytes[..9]);
    }
    server.stop();
}

#[test]
fn a_bad_request_gets_its_error_and_changes_nothing() {
    let (rig, size) = (Rig::sparse(40 * MIB), 40 * MIB as u64);
    let server = rig.serve(&[]);
    let mut client = server.connect();
    client.write(size - 4, b"tail");
    for (request, expected) in [
        (request(READ, size - 1, 2), EINVAL),
        (request(READ, u64::MAX, 2), EINVAL),
        (request(TRIM, size - 1, 2), EINVAL),
        (request(CACHE, size, 1), EINVAL),
        (request(WRITE, size - 1, 2), ENOSPC),
        (request(WRITE, u64::MAX - 1, MIB), ENOSPC),
        (request(WRITE_ZEROES, size - 1, 2), ENOSPC),
        (request(READ, 0, 32 * MIB + 1), EINVAL),
        (request(WRITE, 0, 32 * MIB + 1), EINVAL),
        (request(FLUSH, 0, 1), EINVAL),
        (request(BLOCK_STATUS, 0, 1), EINVAL),
        (request(99, 0, 1), EINVAL),
        (flagged(DF, request(READ, 0, 1)), EINVAL),
        (flagged(NO_HOLE, request(WRITE, 0, 1)), EINVAL),
        (flagged(1 << 15, request(CACHE, 0, 1)), EINVAL),
        (flagged(FUA, request(CACHE, 0, 1)), 0),
        (flagged(FUA, request(FLUSH, 0, 0)), 0),
        (request(READ, size, 0), 0),
        (request(WRITE, 0, 0), 0),
    ] {
        let payload = vec![1; if request.command == WRITE { request.length as usize } else { 0 }];
        assert_eq!(client.call(request, &payload), expected, "{request:?}");
    }
    assert_eq!((client.read(0, 4), client.read(size - 4, 4)), (vec![0; 4], b"tail".to_vec()));
    server.stop();
}

#[test]
fn a_read_gets_only_structured_replies_once_they_are_agreed() {
    let rig = Rig::sparse(MIB);
    let server = rig.serve(&[]);
    let mut client = Client::greet(&server.uri).structured().go();
    client.send(request(READ, MIB as u64, 1), &[]);
    let (header, payload) = client.chunk();
    assert_eq!((header.kind, header.flags), (chunk::ERROR, chunk::FLAG_DONE));
    assert_eq!(payload[..4], EINVAL.to_be_bytes());
    assert_mentions(str::from_utf8(&payload[6..]).unwrap(), &["past the end"]);

    client.send(request(READ, 0, 0), &[]);
    assert_eq!(client.chunk().0.kind, chunk::NONE);
    server.stop();
}

#[test]
fn a_read_only_export_refuses_every_change() {
    let (rig, bytes) = Rig::filled(MIB);
    let server = rig.serve(&["--read-only"]);
    let mut client = Client::greet(&server.uri);
    client.send_option(option::EXPORT_NAME, &[]);
    let flags = u16::from_be_bytes(client.bytes(10)[8..].try_into().unwrap());
    assert_eq!(flags & (export_flag::READ_ONLY | export_flag::SEND_TRIM), export_flag::READ_ONLY);

    assert_eq!(client.call(request(WRITE, 0, 5000), &[0; 5000]), EPERM);
    assert_eq!(client.call(request(TRIM, 0, 5000), &[]), EPERM);
    assert_eq!(client.call(request(WRITE_ZEROES, 0, 5000), &[]), EPERM);
    assert_eq!(client.flush(), 0);
    assert!(client.read(0, MIB) == bytes);
    server.stop();
}

#[test]
fn the_largest_payload_passes_through_a_cache_smaller_than_itself() {
    let (rig, data) = (Rig::sparse(33 * MIB), random_bytes(1, 32 * MIB));
    let server = rig.serve(&["--cache-size", "2M"]);
    let mut client = server.connect();
    client.write(7, &data);
    assert!(client.read(7, data.len()) == data);

    let mut client = Client::greet(&server.uri).structured().go();
    client.send(flagged(DF, request(READ, 7, data.len())), &[]);
    assert!(client.chunk().1 == [&7_u64.to_be_bytes(), &data[..]].concat());
    let (end, _) = client.chunk();
    assert_eq!((end.kind, end.flags), (chunk::NONE, chunk::FLAG_DONE));
    assert!(server.process.peak_memory() < 26 * MIB, "{}", server.process.peak_memory());
    server.stop();
}

#[test]
fn a_violation_ends_that_connection_only() {
    let (rig, bytes) = Rig::filled(4 * MIB);
    let server = rig.serve(&[]);
    let mut bystander = server.connect();
    assert_eq!(Client::greet_with(&server.uri, 7).rest(), 0);

    let (greeted, connected) = (|| Client::greet(&server.uri), || server.connect());
    for (mut client, input) in [
        (greeted(), &[0; 16][..]),
        (greeted(), &OptionHeader { option: option::GO, length: u32::MAX }.encode()),
        (greeted(), &[&OptionHeader { option: 1, length: 1 }.encode()[..], b"x"].concat()),
        (connected(), &[0; 28]),
        (connected(), &request(WRITE, 0, u32::MAX as usize).encode()),
    ] {
        client.put(input);
        assert_eq!(client.rest(), 0);
    }
    for length in [4096, 2 * MIB] {
        let mut cut_short = server.connect();
        cut_short.send(request(WRITE, 0, length), &vec![0; length - 1]);
        cut_short.0.shutdown(Shutdown::Write).unwrap();
        assert_eq!(cut_short.rest(), 0);
    }
    assert!(bystander.read(0, 4 * MIB) == bytes);
    server.stop();
}

#[test]
fn requests_may_arrive_a_byte_at_a_time_and_are_all_answered_before_a_disconnect() {
    let rig = Rig::sparse(MIB);
    let server = rig.serve(&[]);
    let mut client = server.connect();
    let write = flagged(FUA, request(WRITE, 3, 4)).encode();
    for byte in [&write[..], b"data", &request(DISC, 0, 0).encode()].concat() {
        client.put(&[byte]);
        std::thread::sleep(std::time::Duration::from_micros(200));
    }
    assert_eq!(client.reply().error, 0);
    assert_eq!(client.rest(), 0);
    assert_eq!(rig.on_disk(3, 4), b"data");
    server.stop();
}

#[test]
fn damaged_sessions_never_harm_the_server() {
    let rig = Rig::sparse(MIB);
    let server = rig.serve(&["--cache-size", "256K"]);
    let option = |option, data: &[u8]| {
        [&OptionHeader { option, length: data.len() as u32 }.encode(), data].concat()
    };
    let mut session = option(option::STRUCTURED_REPLY, &[]);
    session
        .extend(option(option::SET_META_CONTEXT, b"\0\0\0\0\0\0\0\x01\0\0\0\x0fbase:allocation"));
    session.extend(option(option::GO, &export_query("")));
    for command in [READ, TRIM, CACHE, WRITE_ZEROES, BLOCK_STATUS, FLUSH, READ, WRITE] {
        session.extend(request(command, 4090, 20).encode());
    }
    session.extend([1; 20]);

    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    for _ in 0..1000 {
        let mut damaged = session.clone();
        for _ in 0..rng.random_range(1..4) {
            damaged[rng.random_range(0..session.len())] =
                rng.random::<u8>() >> rng.random_range(0..8);
        }
        let mut client = Client::greet(&server.uri);
        _ = client.0.write_all(&damaged).and(client.0.shutdown(Shutdown::Write));
        client.rest();
    }
    assert_eq!(server.connect().flush(), 0);
    server.stop();
}

#[test]
fn an_option_that_is_cut_short_is_not_answered() {
    let rig = Rig::sparse(MIB);
    let server = rig.serve(&[]);
    for length in [100, 100 << 10] {
        let mut client = Client::greet(&server.uri);
        client.put(&OptionHeader { option: option::ABORT, length }.encode());
        client.0.shutdown(std::net::Shutdown::Write).unwrap();
        assert_eq!(client.rest(), 0, "{length}");
    }
    server.stop();
}
