//! When writes reach the device.

use std::fmt;
use std::str::FromStr;

use crate::{Error, Result};

/// When a write reaches the device. In every mode, only a flush or FUA makes it durable.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum WriteMode {
    /// Later, in the background.
    #[default]
    Back,
    /// Before the call returns. The block is cached too.
    Through,
    /// Before the call returns. The block stays cached only if it already was.
    Around,
}

impl WriteMode {
    /// In the order of their discriminants.
    pub(crate) const ALL: [Self; 3] = [Self::Back, Self::Through, Self::Around];

    fn name(self) -> &'static str {
        match self {
            Self::Back => "back",
            Self::Through => "through",
            Self::Around => "around",
        }
    }
}

impl fmt::Display for WriteMode {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.name())
    }
}

impl FromStr for WriteMode {
    type Err = Error;

    /// Takes `back`, and also `writeback` and `write-back`, in any case.
    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim().to_ascii_lowercase();
        let name = text.strip_prefix("write").map_or(&*text, |rest| rest.trim_start_matches('-'));
        let found = Self::ALL.into_iter().find(|m| m.name() == name);
        found.ok_or_else(|| Error::Setting("the write modes are back, through and around".into()))
    }
}
