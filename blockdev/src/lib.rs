//! Block devices behind one trait, [`BlockDevice`]. Nothing here knows of caching.

mod device;
mod request;

pub use device::{BlockDevice, Extent, Submission, Zeroing};
pub use request::{Completion, ReadTarget, Request, Slices, SlicesMut, WriteSource};
