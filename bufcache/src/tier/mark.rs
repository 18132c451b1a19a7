//! The mark that an open tier leaves on its origin, outside the origin's bytes.
//!
//! In `ordered` and `back` mode it keeps the origin from being opened without its newest data. In
//! `through` mode another writer removes it, which tells the tier that its copies may be stale. An
//! origin with no stamp keeps a mark of that second kind after a drained tier has closed.

use std::{fmt, io};

use bufcache_blockdev::BlockDevice;

use super::error::{TierError, TierErrorKind};
use super::format::Label;
use super::mode::TierMode;
use super::store::Table;

#[derive(Debug)]
pub(super) struct Mark {
    mode: TierMode,
    tier_id: u64,
    label_id: u64,
    run: u64,
    tier_name: String,
}

impl Mark {
    pub(super) fn new(tier_id: u64, label: &Label, tier_name: &str) -> Self {
        let Label { mode, id: label_id, run, .. } = *label;
        Self { mode, tier_id, label_id, run, tier_name: tier_name.to_owned() }
    }

    /// A mark that makes no sense counts as a stranger's.
    pub(super) fn on(origin: &dyn BlockDevice) -> Result<Option<Self>, TierError> {
        let text = match origin.mark() {
            Err(error) if error.kind() == io::ErrorKind::Unsupported => None,
            outcome => outcome.map_err(|cause| {
                TierError::io(format!("look for an SSD tier's mark on {}", origin.describe()))(
                    cause,
                )
            })?,
        };
        let unknown = || Self {
            mode: TierMode::Back,
            tier_id: 0,
            label_id: 0,
            run: 0,
            tier_name: "PATH".into(),
        };
        Ok(text.map(|text| Self::parse(&text).unwrap_or_else(unknown)))
    }

    fn parse(text: &str) -> Option<Self> {
        let mut words = text.strip_prefix("ssd ")?.splitn(5, ' ');
        Some(Self {
            mode: words.next()?.parse().ok()?,
            tier_id: u64::from_str_radix(words.next()?, 16).ok()?,
            label_id: u64::from_str_radix(words.next()?, 16).ok()?,
            run: words.next()?.parse().ok()?,
            tier_name: words.next()?.to_owned(),
        })
    }

    pub(super) fn is_of_tier(&self, tier_id: u64) -> bool {
        self.tier_id == tier_id
    }

    /// Whether it was left by a tier at this path, which may since have been replaced.
    pub(super) fn names(&self, tier_name: &str) -> bool {
        self.tier_name == tier_name
    }

    pub(super) fn is_of(&self, label: &Label) -> bool {
        self.label_id == label.id
    }

    pub(super) fn is_of_run(&self, label: &Label) -> bool {
        self.is_of(label) && self.run == label.run
    }

    /// Whether it is of this tier, and not of a later run than this copy of the tier has seen.
    pub(super) fn is_known_to(&self, tier_id: u64, table: &Table, run: u64) -> bool {
        let label = table.labels.values().find(|label| self.is_of(label));
        self.is_of_tier(tier_id) && self.run <= label.map_or(run, |label| label.run)
    }

    pub(super) fn bars_others(&self) -> bool {
        self.mode.writes_back()
    }

    /// Refuses `origin` if its newest data may be in a tier.
    pub(super) fn check(origin: &dyn BlockDevice) -> Result<(), TierError> {
        Self::on(origin)?.filter(Self::bars_others).map_or(Ok(()), |it| Err(it.refusal(origin)))
    }

    pub(super) fn refusal(&self, origin: &dyn BlockDevice) -> TierError {
        let (origin, tier) = (origin.describe(), &self.tier_name);
        let message = format!(
            "{origin} may lack data that was left in the SSD tier {tier}; open it with that same \
             tier, or run `bufcache ssd drain {tier}` first. If that tier is lost or has been \
             replaced, `bufcache ssd discard {tier} IMAGE` gives the data up"
        );
        TierError::new(TierErrorKind::OriginMarked, message)
    }
}

impl fmt::Display for Mark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { mode, tier_id, label_id, run, tier_name } = self;
        write!(f, "ssd {mode} {tier_id:016x} {label_id:016x} {run} {tier_name}")
    }
}

/// Readies `device` for use with no tier. It is refused if a tier may hold newer data. If it is
/// writable, a tier that only has copies will find that those cannot be trusted.
pub fn use_without_tier(device: &dyn BlockDevice) -> Result<(), TierError> {
    Mark::check(device)?;
    if device.is_read_only() { Ok(()) } else { forget_tier(device) }
}

/// Removes any tier's mark from `origin`, so that it opens without that tier's dirty data. This is
/// for a tier that is lost.
pub fn forget_tier(origin: &dyn BlockDevice) -> Result<(), TierError> {
    if Mark::on(origin)?.is_none() {
        return Ok(());
    }
    let action = format!("remove an SSD tier's mark from {}", origin.describe());
    origin.set_mark(None).map_err(TierError::io(action))
}
