//! DWRP (Akbari Bengar, Jazayeri Rad and Berenjjan, "An Improvement in WRP Block Replacement Policy
//! with Reviewing and Solving its Problems"): the largest `age * d / F` leaves.
//!
//! `F` counts a block's references, and `d` is a running average of the distances between them. The
//! paper scans every block; the kinetic tournament finds the same victim.

use super::kinetic::{Kinetic, Linear, Weighing};
use super::prelude::*;

pub(super) const INFO: PolicyInfo = PolicyInfo::new::<Offers<Kinetic<Linear<Dwrp>>>>(
    "dwrp",
    "Blocks reused at short intervals; on real traces mostly behind wrp",
    &[],
);

pub(super) struct Dwrp;

impl Weighing for Dwrp {
    #[inline]
    fn distance(previous: f64, age: f64) -> f64 {
        (previous + age) / 2.0
    }

    #[inline]
    fn weight(age: f64, count: f64, distance: f64) -> f64 {
        age * distance / count
    }
}
