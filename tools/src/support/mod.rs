//! What every command needs: opening a disk, options, output, progress, signals and units.

pub(crate) mod disk;
pub(crate) mod duration;
pub(crate) mod files;
pub(crate) mod interrupt;
pub(crate) mod message;
pub(crate) mod mounts;
pub(crate) mod options;
pub(crate) mod output;
pub(crate) mod progress;
pub(crate) mod text;
pub(crate) mod ublk;
