//! The exports of `serve`: disks in one pool, each with its own front ends.
//!
//! A [`Spec`] says what an export is to be. It comes from the command line, from the [`config`] file
//! or from `ctl`. The [`set`] opens it, and makes it an [`offer`].
//!
//! - A change to the set happens whole or not at all.
//! - Nothing waits for one export's disk while it holds what another export needs.
//! - An export leaves the set only when its changes are durable, or can never be.

pub(crate) mod config;
mod offer;
mod set;
mod spec;

pub(crate) use self::set::{Exports, Setup};
pub use self::spec::Spec;
pub(crate) use self::spec::{parse_assignment, parse_nbd_string};
