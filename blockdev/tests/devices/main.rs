//! One conformance suite over every back end, and what is particular to each.

mod bounce;
mod conformance;
mod disks;
mod files;
mod holding;
mod http;
mod http_faults;
mod identity;
mod nbd;
mod nbd_faults;
mod nbd_misbehaviour;
mod opening;
mod overlays;
mod qcow2;
mod qcow2_commits;
mod qcow2_power_cuts;
mod qcow2_refusals;
mod qemu;
mod queues;
mod rbd;
mod refusals;
mod seccomp;
mod servers;
mod support;
mod web_servers;
