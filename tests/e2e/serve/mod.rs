//! `bufcache serve`, with real clients and with one that says exactly what a test wants said.

mod clients;
mod durability;
mod lifetime;
mod load;
mod manual;
mod memory;
mod ordering;
mod protocol;
pub mod rig;
mod sockets;
mod tls;
pub mod wire;
