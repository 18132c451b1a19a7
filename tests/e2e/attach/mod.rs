//! `attach` and `detach`, and mounts over ublk.

mod loop_device;
mod ublk;
