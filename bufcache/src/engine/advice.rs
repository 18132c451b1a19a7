//! What a caller knows of a request's future.

use crate::table::Keep;

/// What a caller expects to follow a request. It changes what is cached, and never what is read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Advice {
    /// Nothing is known.
    #[default]
    Normal,
    /// These blocks will be needed again. One that is not cached joins as if it had been used twice,
    /// so that most policies do not let a scan push it out.
    WillNeed,
    /// They will not. One that is not cached is read or written without pushing another out.
    Once,
    /// The next read begins where this one ends, so read-ahead starts at once and in full.
    Sequential,
}

impl Advice {
    #[inline]
    pub(super) fn keep(self, usual: Keep) -> Keep {
        match self {
            Self::WillNeed => Keep::Firmly,
            Self::Once => Keep::No,
            Self::Normal | Self::Sequential => usual,
        }
    }
}
