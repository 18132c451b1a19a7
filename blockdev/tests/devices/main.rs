//! One conformance suite over every back end, and what is particular to each.

mod bounce;
mod conformance;
mod disks;
mod files;
mod holding;
mod identity;
mod nbd;
mod nbd_faults;
mod nbd_misbehaviour;
mod opening;
mod queues;
mod rbd;
mod refusals;
mod seccomp;
mod servers;
mod support;
