//! The three promises that a tier can make about a flush.

use std::fmt;
use std::str::FromStr;

use super::error::{TierError, TierErrorKind};

/// Where data is when a flush returns, and so what the loss of the SSD costs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum TierMode {
    /// On the origin. Losing the SSD loses nothing.
    #[default]
    Through,
    /// On the SSD. The origin by itself is always as after a power cut at an earlier moment.
    Ordered,
    /// On the SSD. Rewrites are merged, so the origin by itself may be inconsistent.
    Back,
}

impl TierMode {
    /// Every mode. A mode's place here is its number in the stored format.
    pub const ALL: &[Self] = &[Self::Through, Self::Ordered, Self::Back];

    /// `through`, `ordered` or `back`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Through => "through",
            Self::Ordered => "ordered",
            Self::Back => "back",
        }
    }

    /// Whether the SSD may hold the only copy of flushed data.
    pub(super) fn writes_back(self) -> bool {
        self != Self::Through
    }
}

impl FromStr for TierMode {
    type Err = TierError;

    fn from_str(text: &str) -> Result<Self, TierError> {
        let found = Self::ALL.iter().find(|mode| mode.name().eq_ignore_ascii_case(text.trim()));
        found.copied().ok_or_else(|| {
            let message = format!("{text:?} is not one of through, ordered, back");
            TierError::new(TierErrorKind::Setting, message)
        })
    }
}

impl fmt::Display for TierMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
