//! Fuzzes the target named by `FUZZ_TARGET`, after adding its seeds to the folder `FUZZ_CORPUS`.

#![no_main]

use std::path::Path;
use std::sync::LazyLock;
use std::{env, fs, process};

use bufcache_blockdev::nbd::fuzz as client;
use bufcache_tools::fuzz::{TARGETS, Target};

static TARGET: LazyLock<Target> = LazyLock::new(|| {
    let client = Target { name: "nbd-client", run: client::run, seeds: client::seeds };
    let (all, name) = ([TARGETS, &[client]].concat(), env::var("FUZZ_TARGET").unwrap_or_default());
    all.iter().copied().find(|target| target.name == name).unwrap_or_else(|| {
        let names: Vec<_> = all.iter().map(|target| target.name).collect();
        eprintln!("there is no target {name:?}; the targets are {}", names.join(", "));
        process::exit(2)
    })
});

fn write_seeds() {
    let Some(corpus) = env::var_os("FUZZ_CORPUS") else { return };
    for (number, seed) in (TARGET.seeds)().iter().enumerate() {
        fs::write(Path::new(&corpus).join(format!("seed-{number}")), seed).unwrap();
    }
}

libfuzzer_sys::fuzz_target!(init: write_seeds(), |input: &[u8]| {
    (TARGET.run)(input);
});
