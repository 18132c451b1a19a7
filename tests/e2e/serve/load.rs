//! Many clients at once, some of them ill-mannered.

use std::io::Read;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, sleep};
use std::time::Duration;

use bufcache::blockdev::nbd::protocol::command::{READ, WRITE, WRITE_ZEROES};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::rig::{MIB, Rig, Server};
use super::wire::{Client, request};
use crate::support::{eventually, random_bytes};

const CLIENTS: usize = 200;
/// Each client has this much of the image to itself.
const REGION: usize = 256 << 10;

#[test]
fn clients_that_stop_reading_or_sending_hold_no_frames_and_stall_nobody() {
    let (rig, mut bytes) = Rig::filled(48 * MIB);
    let server = rig.serve(&["--cache-size", "1M"]);
    let mut client = server.connect();
    let mut stalled = Vec::new();
    // Between them they ask for many times the frames that there are, and mostly as hits.
    for index in 0..64 {
        let (mut deaf, offset) = (server.connect(), index * REGION);
        client.read(offset as u64, REGION);
        (0..40).for_each(|_| deaf.send(request(READ, offset as u64, REGION), &[]));
        assert_eq!(deaf.reply().error, 0);
        stalled.push(deaf);
    }
    for (command, length) in [(READ, 32), (WRITE, 32), (READ, 2), (WRITE, 2)].repeat(8) {
        let mut greedy = server.connect();
        greedy.send(request(command, 0, length * MIB), &[]);
        stalled.push(greedy);
    }

    let original = bytes[..REGION].to_vec();
    bytes.reverse();
    for (index, part) in bytes.chunks(4 * MIB).enumerate() {
        client.write((index * 4 * MIB) as u64, part);
    }
    assert!(client.read(0, 32 * MIB) == bytes[..32 * MIB]);
    assert!(stalled[0].bytes(REGION) == original);
    assert!(server.process.peak_memory() < 48 * MIB, "{}", server.process.peak_memory());
    drop(stalled);
    server.stop();
}

/// One of the crowd, with what its region should hold.
struct Tenant<'t> {
    server: &'t Server,
    start: u64,
    model: &'t mut [u8],
    rng: Xoshiro256PlusPlus,
    longest_pause: Duration,
    is_over: &'t AtomicBool,
}

impl Tenant<'_> {
    fn goes_on(&mut self) -> bool {
        sleep(self.longest_pause.mul_f64(self.rng.random()));
        !self.is_over.load(Relaxed)
    }

    /// Changes a few parts of the region at once, and then reads it all.
    fn work(&mut self, client: &mut Client) {
        for (index, quarter) in self.model.chunks_mut(REGION / 4).enumerate() {
            let skipped = self.rng.random_range(0..quarter.len());
            let length = self.rng.random_range(1..=quarter.len() - skipped);
            let offset = self.start + (index * REGION / 4 + skipped) as u64;
            let part = &mut quarter[skipped..][..length];
            if self.rng.random_ratio(1, 50) {
                part.fill(0);
                client.send(request(WRITE_ZEROES, offset, length), &[]);
            } else {
                part.copy_from_slice(&random_bytes(self.rng.random(), length));
                client.send_write(offset, part);
            }
        }
        (0..4).for_each(|_| assert_eq!(client.reply().error, 0));
        assert!(client.read(self.start, REGION) == self.model);
    }

    fn be_busy(mut self) {
        let mut client = self.server.connect();
        self.work(&mut client);
        while self.goes_on() {
            self.work(&mut client);
            if self.rng.random_ratio(1, 200) {
                assert_eq!(client.flush(), 0);
            }
        }
    }

    fn be_slow(mut self) {
        let mut client = self.server.connect();
        (0..40).for_each(|_| client.send(request(READ, self.start, REGION), &[]));
        while self.goes_on() {
            assert_eq!(client.reply().error, 0);
            for start in (0..REGION).step_by(REGION / 8) {
                assert!(client.bytes(REGION / 8) == self.model[start..][..REGION / 8]);
                if !self.is_over.load(Relaxed) {
                    self.goes_on();
                }
            }
            client.send(request(READ, self.start, REGION), &[]);
        }
    }

    fn be_silent(mut self) {
        let (mut idle, mut unnamed) = (self.server.connect(), Client::open(&self.server.uri));
        while self.goes_on() {}
        self.work(&mut idle);
        _ = unnamed.0.read(&mut [0]);
    }

    /// Leaves writes behind that may or may not land, and then writes over them.
    fn keep_vanishing(mut self) {
        while self.goes_on() {
            let mut doomed = self.server.connect();
            doomed.send(request(READ, self.start, 4096), &[]);
            doomed.send_write(self.start, &[0xde; REGION / 2]);
            doomed.send(request(WRITE, self.start, REGION), &[0xad; 5000]);
            // Another test's child may have a copy of the socket for a moment.
            doomed.0.shutdown(std::net::Shutdown::Both).unwrap();
            drop(doomed);

            let mut reborn = self.server.connect();
            reborn.write(self.start, self.model);
            self.work(&mut reborn);
        }
    }
}

/// `BUFCACHE_SOAK_SECONDS` makes it longer, and the clients calmer.
#[test]
fn two_hundred_mixed_clients_keep_their_data_in_flat_memory() {
    let seconds = std::env::var("BUFCACHE_SOAK_SECONDS").map_or(6, |text| text.parse().unwrap());
    let length = Duration::from_secs(seconds);
    let longest_pause = (length / 150).max(Duration::from_millis(200));
    let (rig, mut model) = Rig::filled(CLIENTS * REGION);
    let server = rig.serve(&["--cache-size", "16M"]);
    let (files_at_rest, is_over) = (server.process.open_files(), AtomicBool::new(false));
    server.connect().read(0, 32 * MIB);

    let peaks = thread::scope(|scope| {
        for (index, model) in model.chunks_mut(REGION).enumerate() {
            let (start, rng) = ((index * REGION) as u64, SeedableRng::seed_from_u64(index as u64));
            let tenant =
                Tenant { server: &server, start, model, rng, longest_pause, is_over: &is_over };
            scope.spawn(move || match index % 8 {
                0 => tenant.be_slow(),
                1 => tenant.be_silent(),
                2 => tenant.keep_vanishing(),
                _ => tenant.be_busy(),
            });
        }
        let peaks = [length / 10; 10].map(|tenth| {
            sleep(tenth);
            server.process.peak_memory()
        });
        is_over.store(true, Relaxed);
        peaks
    });

    eprintln!("peak memory in KiB after each tenth: {:?}", peaks.map(|peak| peak >> 10));
    let bound = 16 * MIB * 103 / 100 + 32 * MIB + CLIENTS * (16 << 10);
    assert!(peaks[9] < peaks[4] + 16 * MIB && peaks[9] < bound);
    eventually("every connection is closed", || server.process.open_files() == files_at_rest);
    server.stop();
    assert!(rig.on_disk(0, model.len()) == model);
}
