//! Putting a load on a cache: `bench`, `replay` and `demo`, all over one [`target::Target`].

pub(crate) mod bench;
mod content;
pub(crate) mod demo;
pub(crate) mod image;
mod measures;
pub(crate) mod options;
mod payload;
pub(crate) mod replay;
pub(crate) mod target;
mod verify;
