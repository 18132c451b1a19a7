//! Stacks up the devices of a disk: its image, the backing files below that, an overlay above.
//!
//! An image must not be able to make us read what the user did not name. `format` says when bytes
//! are taken as qcow2, and `backing` which files such an image may then refer to.

#![forbid(unsafe_code)]

mod backing;
mod format;
mod image;
mod overlay;
mod record;

pub(crate) use image::open_on_device;
pub(crate) use overlay::open;
