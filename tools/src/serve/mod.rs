//! Offering a cache to others: as a mount, or over NBD.

pub(crate) mod fuse;
pub(crate) mod mount;
pub(crate) mod nbd;
pub(crate) mod services;
