//! The fuzz targets, a module each. `README.md` says how to run one and how to add one.

#![allow(unexpected_cfgs, reason = "`inventory::submit!` names systems that rustc does not know")]

mod argument;
mod config;
mod control;
mod job;
mod mount_options;
mod nbd_client;
mod nbd_server;
mod partitions;
mod policy;
mod qcow2;
mod remote;
mod ssd;
mod strace;
mod trace;
mod virtio;
mod warm;

/// One parser, with what must hold of whatever it accepts.
pub struct Target {
    /// The path of the module that defines it.
    module: &'static str,
    /// Tells whether the input was accepted, and panics on a finding.
    pub run: fn(&[u8]) -> bool,
    /// Inputs that are accepted.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

inventory::collect!(Target);

impl Target {
    /// The target in the file `src/NAME.rs`, where a hyphen may stand for an underscore.
    pub fn named(name: &str) -> Option<&'static Self> {
        let module = format!("{}::{}", module_path!(), name.replace('-', "_"));
        inventory::iter::<Self>().find(|target| target.module == module)
    }
}

fn seeds_of(texts: &[&str]) -> Vec<Vec<u8>> {
    texts.iter().map(|text| text.as_bytes().to_vec()).collect()
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::path::Path;

    use super::*;

    #[test]
    fn the_seeds_are_accepted_and_no_cut_or_damaged_one_panics() {
        for Target { module, run, seeds } in inventory::iter::<Target> {
            assert!(!seeds().is_empty(), "{module} has no seeds");
            for seed in seeds() {
                assert!(run(&seed), "{module}: {}", seed.escape_ascii());
                for position in (0..seed.len()).step_by(1 + seed.len() / 512) {
                    let mut damaged = seed.clone();
                    damaged[position] ^= 1 << (position % 8);
                    run(&damaged);
                    run(&seed[..position]);
                }
            }
        }
    }

    #[test]
    fn each_file_is_a_target_with_sources_for_its_dictionary() {
        let package = Path::new(env!("CARGO_MANIFEST_DIR"));
        for entry in fs::read_dir(package.join("src")).unwrap() {
            let path = entry.unwrap().path();
            let name = path.file_stem().unwrap().to_str().unwrap();
            if matches!(name, "lib" | "main") {
                continue;
            }
            assert!(Target::named(name).is_some(), "{name}.rs submits no target");
            let text = fs::read_to_string(&path).unwrap();
            let sources = text.lines().find_map(|line| line.strip_prefix("//! Dictionary: "));
            for source in
                sources.unwrap_or_else(|| panic!("{name}.rs has no dictionary")).split(' ')
            {
                assert!(package.join("../..").join(source).exists(), "{name}.rs: no {source}");
            }
        }
    }
}
