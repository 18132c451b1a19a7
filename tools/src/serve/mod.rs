//! Offering a cache to others. Each front end decodes requests for the [`request`] layer and sends
//! its replies; [`lifecycle`] starts and stops the process around them.

pub(crate) mod exports;
pub(crate) mod fuse;
pub(crate) mod lifecycle;
pub(crate) mod mount;
pub(crate) mod nbd;
pub(crate) mod request;
pub(crate) mod ublk;
pub(crate) mod vhost;
