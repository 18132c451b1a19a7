//! What a cache fetches before it is asked.

use std::fmt;
use std::str::FromStr;

use crate::{Error, Result};

/// Which blocks a cache reads before they are asked for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Prefetch {
    /// None.
    Off,
    /// Those ahead of a sequential reader.
    Sequential,
    /// Those too, the next ones of a stride, those that followed the same read last time, and the rest
    /// of an area that is being read in no order.
    #[default]
    Learned,
}

impl Prefetch {
    /// Every mode, from the one that reads least.
    pub const ALL: &[Self] = &[Self::Off, Self::Sequential, Self::Learned];

    fn name(self) -> &'static str {
        match self {
            Self::Off => "off",
            Self::Sequential => "sequential",
            Self::Learned => "learned",
        }
    }
}

impl fmt::Display for Prefetch {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.name())
    }
}

impl FromStr for Prefetch {
    type Err = Error;

    /// Takes a name in any case.
    fn from_str(text: &str) -> Result<Self> {
        let found = Self::ALL.iter().find(|mode| mode.name().eq_ignore_ascii_case(text.trim()));
        let unknown = || Error::Setting("prefetching is off, sequential or learned".into());
        found.copied().ok_or_else(unknown)
    }
}
