//! `bufcache serve` against nbdkit and qemu-nbd: warm, and in front of a slow disk.

pub mod dead;
mod minimal;
pub mod qcow2;
pub mod servers;
pub mod slow;
pub mod warm;

pub const SIZE: usize = 128 * crate::rig::MIB;
