//! What a command tells its user on standard error.

use std::io::{self, Write};

use super::text;

/// The command was called wrongly, in a way that shows only after parsing. The exit status is 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct UsageError(pub(crate) String);

/// Tells the user something on standard error, which may be closed.
pub(crate) fn note(message: impl std::fmt::Display) {
    let message = message.to_string();
    let lines: Vec<_> = message.lines().map(text::printable).collect();
    let _ = writeln!(io::stderr(), "bufcache: {}", lines.join("\n"));
}
