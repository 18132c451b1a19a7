//! A block device on the cache: a ublk device, or else a loop device on FUSE.
//!
//! Either way the cache hears through [`Events`](super::events::Events) when the kernel has let go
//! of it.

mod device;
mod identity;
mod over_fuse;
mod over_ublk;
mod plan;

pub(super) use self::device::{Attachment, Detacher};
pub(super) use self::plan::Window;
pub(crate) use self::plan::{Plan, Via};
