//! WRP, the weighting replacement policy that DWRP builds on: the largest `age / (F * d)` leaves.
//!
//! `F` counts a block's references, and `d` is the distance between the last two. The paper scans
//! every block; the kinetic tournament finds the same victim.

use super::kinetic::{Kinetic, Linear, Weighing};
use super::prelude::*;

pub(super) const INFO: PolicyInfo = PolicyInfo::new::<Offers<Kinetic<Linear<Wrp>>>>(
    "wrp",
    "Steady popularity mixed with blocks that are read once",
    &[],
);

pub(super) struct Wrp;

impl Weighing for Wrp {
    #[inline]
    fn distance(_: f64, age: f64) -> f64 {
        age
    }

    #[inline]
    fn weight(age: f64, count: f64, distance: f64) -> f64 {
        age / (count * distance)
    }
}
