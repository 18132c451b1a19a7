//! The names that the file of every built-in policy needs.

pub(super) use super::parts::{Offers, Ranking, ensure};
pub(super) use super::{
    Access, BlockId, Configure, Parameter, PolicyInfo, Range, Settings, Setup, Share, Slot,
};
