//! The tier's tests. Those with real processes, kills and file systems are in `tests/e2e/ssd`.

mod contents;
mod damage;
mod faults;
mod marks;
mod model;
mod observer;
mod opening;
mod power_cuts;
mod rig;
mod sharing;
mod world;
