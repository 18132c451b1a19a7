//! strace logs, made with any options and caught in any way.
//!
//! `reader` puts whole calls together from lines. `dispatch` then plays each call against a model
//! of the kernel's processes, descriptors and files, and what reaches a file's data becomes an
//! event. Reads and writes, the bulk of any log, allocate nothing.

mod arguments;
mod calls;
mod caveats;
mod descriptors;
mod dispatch;
mod echo;
mod files;
mod interleaving;
mod merge;
mod paths;
mod pool;
mod reader;
mod stack;
mod syntax;
mod system;
mod threads;
mod transfers;

pub(in crate::trace) use self::calls::RECORDED_CALLS;
pub(super) use self::interleaving::recognise;
pub(in crate::trace) use self::merge::{Member, is_log_of_one_process};
pub(in crate::trace) use self::reader::{reader, reader_of_set};
