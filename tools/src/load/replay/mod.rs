//! A trace's reads, writes and syncs, done for real: through a cache, or with none.
//!
//! ```text
//! Script -> Queue -> threads -> Target -> PackedDisk (Layout, counts) -> Image
//! ```
//!
//! Files in a trace are only numbers here. No path that a trace names is ever opened.

mod drive;
mod layout;
mod packed;
mod passes;
pub(crate) mod present;
mod queue;
mod script;

pub(crate) use self::drive::Settings;
pub(crate) use self::passes::Replay;
pub(crate) use self::script::Script;
