//! `bufcache serve` with many exports.

mod changing;
mod config;
mod dead_disk;
mod watching;

use std::fs;
use std::process::Command;

use bufcache::blockdev::nbd::protocol::{option, option_reply};
use serde_json::Value;

use crate::serve::rig::{MIB, Rig, Server};
use crate::serve::wire::{Client, export_query};
use crate::support::*;

/// Makes `NAME.img` beside the rig's own image, and returns its bytes.
fn image(rig: &Rig, name: &str, size: usize) -> Vec<u8> {
    let bytes = random_bytes(name.bytes().map(u64::from).sum(), size);
    fs::write(rig.file(&format!("{name}.img")), &bytes).unwrap();
    bytes
}

fn on_disk(rig: &Rig, name: &str) -> Vec<u8> {
    fs::read(rig.file(&format!("{name}.img"))).unwrap()
}

/// Changes stay dirty until they are flushed or crowded out.
fn command(rig: &Rig, options: &str) -> Command {
    let mut command = bufcache();
    command.args(["serve", "--dirty-age=3600", "--socket"]).arg(rig.socket());
    command.args(options.split_whitespace()).current_dir(rig.file(""));
    command
}

fn serve(rig: &Rig, options: &str) -> Server {
    rig.start(&mut command(rig, options))
}

fn try_connect(server: &Server, name: &str) -> Option<Client> {
    let mut client = Client::greet(&server.uri);
    (client.option(option::GO, &export_query(name)) == option_reply::ACK).then_some(client)
}

#[track_caller]
fn connect(server: &Server, name: &str) -> Client {
    try_connect(server, name).unwrap()
}

fn ask(rig: &Rig, name: &str, options: &str) -> Command {
    let mut command = bufcache();
    command.arg(name).arg(rig.socket()).args(options.split_whitespace()).current_dir(rig.file(""));
    command
}

#[track_caller]
fn stats(rig: &Rig, options: &str) -> Value {
    serde_json::from_str(&ask(rig, "stats", options).arg("--output-format=json").succeeds())
        .unwrap()
}

#[track_caller]
fn counter(rig: &Rig, export: &str, name: &str) -> u64 {
    stats(rig, &format!("--export {export}"))[name].as_u64().unwrap()
}

fn names(rig: &Rig) -> Vec<String> {
    let exports = stats(rig, "")["exports"].as_array().unwrap().clone();
    exports.iter().map(|export| export["export"].as_str().unwrap().to_owned()).collect()
}
