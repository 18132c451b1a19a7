//! End-to-end tests: they drive the binary with real files, file systems and clients.

mod attach;
mod bench;
mod exports;
mod faults;
mod front_ends;
mod guest;
mod images;
mod install;
mod mount;
mod network_shares;
mod operate;
mod release;
mod remote;
mod serve;
mod sim;
mod ssd;
mod support;
mod traces;
mod vhost;
