//! `bufcache serve`, with real clients and with one that says exactly what a test wants said.

mod clients;
mod durability;
mod lifetime;
mod load;
mod ordering;
mod protocol;
mod rig;
mod sockets;
mod tls;
mod wire;
