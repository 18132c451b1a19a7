//! Putting a load on a cache: `bench`, `replay` and `demo`.

pub(crate) mod bench;
pub(crate) mod demo;
pub(crate) mod replay;
pub(crate) mod scratch;
