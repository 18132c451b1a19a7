//! Traces: every format read as one stream of [`Event`]s, and those as [`Reference`]s to blocks.
//!
//! ```text
//! Location -> input (decompressed, UTF-8) -> formats (detected) -> Trace -> Blocks
//! ```
//!
//! Everything streams: memory follows the number of distinct files and blocks, never the length of
//! the trace. No path that a trace names is ever opened.

mod blocks;
mod compress;
mod event;
mod fields;
mod footprint;
mod format;
mod formats;
pub(crate) mod generate;
mod input;
mod layer;
mod lines;
mod location;
mod options;
mod problem;
pub(crate) mod provenance;
mod range_set;
pub(crate) mod record;
mod sink;
mod stream;
pub(crate) mod summary;
mod timestamp;
pub(crate) mod write;

pub(crate) use self::blocks::{Action, Blocks, Expander, Reference};
pub(crate) use self::compress::Compressor;
pub use self::event::{Event, Op};
pub(crate) use self::footprint::Footprint;
pub use self::format::Format;
pub(crate) use self::layer::Layer;
pub use self::location::Location;
pub use self::options::TraceOptions;
pub use self::stream::Trace;
