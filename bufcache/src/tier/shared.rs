//! The tier of a pool, which disks join and leave.

use std::path::Path;
use std::sync::{Arc, Weak};

use bufcache_blockdev::BlockDevice;
use parking_lot::Mutex;

use super::attachment::{Choice, Joining, Share};
use super::device::Tier;
use super::error::TierError;
use super::mark::Mark;
use super::naming::public_name;
use super::options::TierOptions;
use super::running::Running;

pub(crate) struct SharedTier {
    options: TierOptions,
    /// `None` until it has been open.
    running: Mutex<Option<Weak<Running>>>,
    /// Keeps the tier open while it has no disk.
    _held: Option<Arc<Running>>,
}

/// How a disk is known to a shared tier, and its share of that in bytes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Membership<'m> {
    pub(crate) name: Option<&'m str>,
    pub(crate) address: Option<&'m Path>,
    pub(crate) reserved: u64,
    pub(crate) ceiling: Option<u64>,
}

impl SharedTier {
    /// A tier that stays open until this and all of its disks are gone.
    pub(crate) fn open(options: TierOptions) -> Result<Self, TierError> {
        Ok(Self::holding(options.open_shared()?, options))
    }

    pub(super) fn holding(running: Arc<Running>, options: TierOptions) -> Self {
        Self { options, running: Mutex::new(Some(Arc::downgrade(&running))), _held: Some(running) }
    }

    /// A tier that opens for its first disk, as [`TierOptions::open`] does, and closes with its last.
    pub(crate) fn on_demand(options: TierOptions) -> Self {
        Self { options, running: Mutex::default(), _held: None }
    }

    /// Whether the tier belongs between an overlay, which is kept in `file`, and its base. It then
    /// serves any overlay on that base, but cannot hold their writes.
    pub(crate) fn goes_under(&self, file: &dyn BlockDevice) -> Result<bool, TierError> {
        Ok(!self.options.writes_back() && !Mark::on(file)?.is_some_and(|it| it.bars_others()))
    }

    /// Puts the tier in front of `origin`, with what it holds of that from earlier.
    pub(crate) fn attach(
        &self,
        origin: impl BlockDevice,
        member: Membership<'_>,
    ) -> Result<Tier, TierError> {
        let Membership { name, address, reserved, ceiling } = member;
        let alone = Joining {
            name: name.unwrap_or_default().to_owned(),
            share: Share::new(reserved, ceiling)?,
            ..self.options.joining(origin)?
        };
        let address = address.map(public_name);
        let mut known = self.running.lock();
        let joining = match *known {
            None => Joining { address: alone.address.or(address), ..alone },
            Some(_) => Joining { address, choice: Choice::AmongMany, ..alone },
        };
        let Some(running) = known.as_ref().and_then(Weak::upgrade) else {
            let tier = self.options.open_for(&joining)?;
            *known = Some(tier.running());
            return Ok(tier);
        };
        drop(known);
        let volume = joining.attach_to(&running.store)?;
        Ok(Tier::new(running, volume, &*joining.origin))
    }
}
