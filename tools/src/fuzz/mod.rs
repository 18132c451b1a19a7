//! The fuzz targets that `tests/fuzz/run` drives. They are no part of any interface.
//!
//! A target that needs a module's insides is that module's `fuzz`.

mod text;
mod trace;

use crate::load::bench;
use crate::operate::{control, warm};
use crate::serve::{mount, nbd};

/// One parser, with what must hold of whatever it accepts.
#[derive(Clone, Copy)]
pub struct Target {
    /// As `tests/fuzz/run` takes it.
    pub name: &'static str,
    /// Tells whether the input was accepted, and panics on a finding.
    pub run: fn(&[u8]) -> bool,
    /// Inputs that are accepted.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

/// Every target of this crate.
pub const TARGETS: &[Target] = &[
    trace::ANY,
    trace::STRACE,
    nbd::fuzz::SERVER,
    bench::job::fuzz::FILE,
    text::POLICY,
    text::ARGUMENT,
    control::fuzz::MESSAGE,
    warm::fuzz::FILE,
    mount::fuzz::PARTITIONS,
];

pub(crate) fn seeds_of(texts: &[&str]) -> Vec<Vec<u8>> {
    texts.iter().map(|text| text.as_bytes().to_vec()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_seeds_are_accepted_and_no_cut_or_damaged_one_panics() {
        for Target { name, run, seeds } in TARGETS {
            for seed in seeds() {
                assert!(run(&seed), "{name}: {}", seed.escape_ascii());
                for position in (0..seed.len()).step_by(1 + seed.len() / 16) {
                    let mut damaged = seed.clone();
                    damaged[position] ^= 1 << (position % 8);
                    run(&damaged);
                    run(&seed[..position]);
                }
            }
        }
    }
}
