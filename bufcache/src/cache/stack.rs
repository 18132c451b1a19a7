//! The devices under one disk of a pool: its image, any overlays, and the SSD tier among them.

use std::path::Path;
use std::sync::Arc;

use bufcache_blockdev::{BlockDevice, Submission, Threaded};

use super::disk_options::DiskOptions;
use crate::settings::Settings;
use crate::tier::{self, Membership, SharedTier, Tier};
use crate::{Error, Result};

/// The reads, and the writes, that a preallocated cache has in flight on a blocking device.
const FIXED_THREADS: usize = 8;

type Device = Arc<dyn BlockDevice>;

pub(super) struct Stack {
    /// The one on top.
    pub(super) device: Device,
    pub(super) tier: Option<Arc<Tier>>,
}

#[derive(Clone, Copy)]
pub(super) struct Stacker<'s> {
    pub(super) settings: &'s Settings,
    pub(super) ssd: Option<&'s SharedTier>,
    pub(super) options: &'s DiskOptions,
}

impl Stacker<'_> {
    pub(super) fn open(self, path: &Path) -> Result<Stack> {
        let Self { settings, options, .. } = self;
        let open =
            options.open.clone().read_only(options.is_read_only).threads(settings.threads.clone());
        let open = options.create.into_iter().fold(open, |open, size| open.create(size));
        let mut tier = None;
        let layer = |device, overlay: Option<&dyn BlockDevice>| match (self.ssd, overlay) {
            (None, Some(_)) => Ok(device),
            (Some(ssd), Some(overlay)) if !ssd.goes_under(overlay)? => Ok(device),
            _ => self.cover(device, Some(path), &mut tier),
        };
        let device = open.max_alignment(settings.block_size).open_layered(path, layer)?;
        Ok(Stack { device, tier })
    }

    pub(super) fn attach(self, device: Device) -> Result<Stack> {
        let mut tier = None;
        Ok(Stack { device: self.cover(device, None, &mut tier)?, tier })
    }

    /// Puts the tier over `device`, unless there is none or it lies below that already.
    fn cover(
        self,
        device: Device,
        address: Option<&Path>,
        tier: &mut Option<Arc<Tier>>,
    ) -> Result<Device> {
        // A setting that is refused must leave no tier behind.
        self.settings.check_device(&device)?;
        let Some(ssd) = self.ssd.filter(|_| tier.is_none()) else {
            tier::use_without_tier(&device)?;
            return Ok(device);
        };
        let origin = make_prompt(device, self.settings)?;
        let (name, share) = (self.options.name.as_deref(), self.options.ssd);
        let member = Membership { name, address, reserved: share.reserved, ceiling: share.ceiling };
        Ok(tier.insert(Arc::new(ssd.attach(origin, member)?)).clone())
    }
}

pub(super) fn make_prompt(device: Device, settings: &Settings) -> Result<Device> {
    let threaded = match device.submission() {
        Submission::Prompt => return Ok(device),
        _ if settings.is_preallocated && !settings.is_for_many => {
            Threaded::with_threads(device, FIXED_THREADS)
        }
        _ => Threaded::sharing(device, &settings.threads),
    };
    Ok(Arc::new(threaded.map_err(Error::Resources)?))
}
