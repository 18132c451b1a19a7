//! `random_generator=lfsr`: every number below a bound once, in a scattered order, with no memory.

pub(super) struct Permutation {
    bound: u64,
    key: u64,
    bits: u32,
    next: u64,
}

impl Permutation {
    pub(super) fn new(bound: u64, key: u64) -> Self {
        Self { bound, key, bits: bound.next_power_of_two().ilog2(), next: 0 }
    }
}

impl Iterator for Permutation {
    type Item = u64;

    /// Each step of the mixing maps the numbers of `bits` bits onto themselves.
    fn next(&mut self) -> Option<u64> {
        let mask = (1 << self.bits) - 1;
        while self.next <= mask {
            let mixed = (0..3).fold(self.next, |value, round| {
                let sum = value.wrapping_add(self.key.rotate_left(21 * round));
                let product = sum.wrapping_mul(0x9e37_79b9_7f4a_7c15) & mask;
                product ^ product >> (self.bits / 2 + 1)
            });
            self.next += 1;
            if mixed < self.bound {
                return Some(mixed);
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_number_comes_once() {
        for bound in (1..70).chain([1000, 4096, 4097]) {
            let mut all: Vec<_> = Permutation::new(bound, bound * 7919).collect();
            assert!(bound < 1000 || !all.is_sorted());
            all.sort_unstable();
            assert!(all.into_iter().eq(0..bound));
        }
    }
}
