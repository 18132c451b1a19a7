//! Why a tier could not be opened, drained or closed.

use std::io;

use bufcache_blockdev::{OpenError, OpenErrorKind};

/// A tier could not be opened, drained or closed. No data was lost by the attempt. The message
/// names the cause and the way out.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct TierError {
    kind: TierErrorKind,
    message: String,
}

/// The cause of a [`TierError`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TierErrorKind {
    /// A size or another setting is impossible.
    Setting,
    /// The file holds something else, or a tier of a later release.
    NotATier,
    /// Another process uses the tier.
    InUse,
    /// The tier holds dirty data, and the origin is another one or has changed.
    WrongOrigin,
    /// The origin's newest data may be in a tier other than this one.
    OriginMarked,
    /// The tier may hold dirty data, and part of it cannot be read.
    Damaged,
    /// The SSD or the origin failed a request.
    Io,
}

impl TierError {
    /// Control characters are escaped, since names from the tier's file end up on terminals.
    pub(super) fn new(kind: TierErrorKind, message: impl AsRef<str>) -> Self {
        let mut printable = String::new();
        for character in message.as_ref().chars() {
            match character.is_control() {
                true => printable.extend(character.escape_default()),
                false => printable.push(character),
            }
        }
        Self { kind, message: printable }
    }

    /// For `map_err`: the message is `action`, which says what could not be done, and the cause.
    pub(super) fn io(action: impl AsRef<str>) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::new(TierErrorKind::Io, format!("cannot {}: {cause}", action.as_ref()))
    }

    /// The cause, for programs.
    pub fn kind(&self) -> TierErrorKind {
        self.kind
    }
}

impl From<OpenError> for TierError {
    fn from(error: OpenError) -> Self {
        let kind = match error.kind() {
            OpenErrorKind::InUse => TierErrorKind::InUse,
            _ => TierErrorKind::Io,
        };
        Self::new(kind, format!("the SSD tier {error}"))
    }
}
