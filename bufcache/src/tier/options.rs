//! How to open a tier.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bufcache_blockdev::{BlockDevice, OpenOptions};

use super::device::Tier;
use super::error::{TierError, TierErrorKind};
use super::file::{self, TierFile};
use super::format::{Layout, Phase, Superblock};
use super::lifecycle::{self, Setup};
use super::mark::Mark;
use super::mode::TierMode;
use super::port::Port;
use super::recovery;
use super::volume::BadBlocks;
use crate::policy::PolicySpec;
use crate::signal::block_on;

const DEFAULT_SIZE: u64 = 1 << 30;
const LEAST_SIZE: u64 = 8 << 20;

/// The tier's block, unless the cache above has a smaller one or the origin needs a larger one.
const BLOCK_SIZE: usize = 4096;

/// Where a tier lives, and how it behaves.
#[derive(Clone, Debug)]
#[must_use]
pub struct TierOptions {
    path: PathBuf,
    size: Option<u64>,
    mode: TierMode,
    policy: Option<PolicySpec>,
    origin_name: Option<String>,
    max_alignment: usize,
    open: OpenOptions,
}

impl TierOptions {
    /// A tier in the file or on the block device at `path`. A file is made if there is none. One
    /// that holds anything but a tier or zeros is refused.
    pub fn new(path: impl AsRef<Path>) -> Self {
        let path = path.as_ref();
        Self {
            path: std::path::absolute(path).unwrap_or_else(|_| path.to_owned()),
            size: None,
            mode: TierMode::default(),
            policy: None,
            origin_name: None,
            max_alignment: BLOCK_SIZE,
            open: OpenOptions::new(),
        }
    }

    /// The bytes to use, at least 8 MiB. By default a tier keeps its size, and a new one takes all
    /// of a file or device that exists, or 1 GiB. A tier that changes size is drained and emptied.
    pub fn size(mut self, bytes: u64) -> Self {
        self.size = Some(bytes);
        self
    }

    /// Where data is when a flush returns; [`TierMode::Through`] by default.
    pub fn mode(mut self, mode: TierMode) -> Self {
        self.mode = mode;
        self
    }

    /// The policy that decides what the tier holds; by default that of the cache above, or `auto`.
    pub fn policy(mut self, policy: PolicySpec) -> Self {
        self.policy = Some(policy);
        self
    }

    /// The origin's path or address, for [`TierStatus::origin`](super::TierStatus::origin). It is
    /// stored without the parts of an address that may hold a secret.
    pub fn origin_name(mut self, name: impl AsRef<Path>) -> Self {
        self.origin_name = Some(public_name(name.as_ref()));
        self
    }

    /// The largest [alignment](BlockDevice::alignment) that the caller can keep to, such as a
    /// cache's block size. The tier's blocks are of 4 KiB, or of this size if that is less.
    pub fn max_alignment(mut self, bytes: usize) -> Self {
        self.max_alignment = bytes;
        self
    }

    /// How the tier's own file is read and written.
    pub fn open_options(mut self, options: OpenOptions) -> Self {
        self.open = options;
        self
    }

    /// Fills in what the cache above knows, and the user has not said.
    pub(crate) fn under_cache(mut self, policy: &PolicySpec, origin: Option<&Path>) -> Self {
        self.policy.get_or_insert_with(|| policy.clone());
        self.origin_name = self.origin_name.or(origin.map(public_name));
        self
    }

    /// Checks the size, as far as that can be done without the devices.
    pub(crate) fn check(&self) -> Result<(), TierError> {
        let block_size = self.max_alignment.clamp(512, BLOCK_SIZE).next_power_of_two() as u32;
        self.size.map_or(Ok(()), |size| self.layout(size, block_size).map(drop))
    }

    /// Puts the tier in front of `origin`, with what it holds of that from earlier.
    pub fn open(&self, origin: impl BlockDevice) -> Result<Tier, TierError> {
        let origin = file::prompt(Arc::new(origin))?;
        let block_size = self.block_size(&*origin);
        let (path, name) = (&self.path, self.path.display());
        self.check()?;
        if file::is_new(path) {
            Mark::check(&*origin, None)?;
            file::create(path, self.size.unwrap_or(DEFAULT_SIZE))
                .map_err(TierError::io(format!("make the SSD tier {name}")))?;
        }

        let options = self.open.clone().read_only(false).max_alignment(block_size as usize);
        let mut ssd = file::open(path, options.clone())?;
        if let Some(size) = self.size
            && path.is_file()
            && size != ssd.size()
        {
            self.vacate(self.setup(ssd, &origin, Layout::SMALLEST))?;
            file::resize(path, size)
                .map_err(TierError::io(format!("resize the SSD tier {name}")))?;
            ssd = file::open(path, options)?;
        }
        self.start(ssd, &origin, TierFile::at(path))
    }

    /// The same on any device, in place of the one at the path. That only names it in messages.
    pub fn build(
        &self,
        ssd: impl BlockDevice,
        origin: impl BlockDevice,
    ) -> Result<Tier, TierError> {
        self.start(file::prompt(Arc::new(ssd))?, &file::prompt(Arc::new(origin))?, None)
    }

    fn start(
        &self,
        ssd: Arc<dyn BlockDevice>,
        origin: &Arc<dyn BlockDevice>,
        file: Option<TierFile>,
    ) -> Result<Tier, TierError> {
        let block_size = self.block_size(&**origin).max(ssd.alignment() as u32);
        let mut setup = self.setup(ssd, origin, Layout::SMALLEST);
        let size = setup.ssd.size();
        let stored =
            stored(&setup)?.filter(|stored| stored.phase != Phase::Void).map(|it| it.layout);
        setup.layout = match (self.size, stored) {
            (Some(wanted), _) if wanted > size => {
                let message = format!("{} has only {size} bytes, not {wanted}", setup.name);
                return Err(TierError::new(TierErrorKind::Setting, message));
            }
            (Some(wanted), _) => self.layout(wanted, block_size)?,
            (None, Some(kept)) if kept.block_size == block_size && kept.size() <= size => kept,
            // Its damage may matter more than its size.
            (None, Some(kept)) if size < LEAST_SIZE => kept,
            (None, _) => self.layout(size, block_size)?,
        };
        Tier::open(&setup, file)
    }

    /// Drains and empties the tier, so that its file may change size.
    fn vacate(&self, setup: Setup) -> Result<(), TierError> {
        let Some(before) = stored(&setup)? else { return Mark::check(&*setup.origin, None) };
        Mark::check(&*setup.origin, Some(&before))?;
        if before.may_be_dirty() {
            let volume = setup.block_on(lifecycle::open(&setup.as_stored(&before)))?;
            setup.block_on(lifecycle::drain_and_close(&volume, BadBlocks::Stop))?;
        }
        if before.phase != Phase::Void {
            tracing::warn!("the SSD tier {} starts empty, with another size", setup.name);
        }
        let emptied =
            setup.block_on(lifecycle::empty(&Port::new(Arc::clone(&setup.ssd)), stored(&setup)?));
        emptied.map(drop).map_err(TierError::io(format!("write {}", setup.name)))
    }

    fn block_size(&self, origin: &dyn BlockDevice) -> u32 {
        self.max_alignment.clamp(512, BLOCK_SIZE).next_power_of_two().max(origin.alignment()) as u32
    }

    fn layout(&self, size: u64, block_size: u32) -> Result<Layout, TierError> {
        Layout::fitting(size, block_size).filter(|_| size >= LEAST_SIZE).ok_or_else(|| {
            let most = u64::from(block_size) * 2;
            let message = format!(
                "the SSD tier {} cannot have {size} bytes; give --ssd-size from 8 MiB to {most} GiB",
                self.path.display()
            );
            TierError::new(TierErrorKind::Setting, message)
        })
    }

    fn setup(
        &self,
        ssd: Arc<dyn BlockDevice>,
        origin: &Arc<dyn BlockDevice>,
        layout: Layout,
    ) -> Setup {
        Setup {
            ssd,
            origin: Arc::clone(origin),
            name: self.path.display().to_string(),
            origin_name: self.origin_name.clone().unwrap_or_else(|| origin.describe()),
            mode: self.mode,
            layout,
            policy: self.policy.clone().unwrap_or_default(),
            force: false,
        }
    }
}

fn stored(setup: &Setup) -> Result<Option<Superblock>, TierError> {
    let ssd = Port::new(Arc::clone(&setup.ssd));
    block_on(recovery::superblock(&ssd, &setup.name), || ssd.reap())
}

/// A name that still finds the origin from another folder, less any password, key or signature.
fn public_name(origin: &Path) -> String {
    if !OpenOptions::is_remote(origin) {
        return std::path::absolute(origin).as_deref().unwrap_or(origin).display().to_string();
    }
    let address = origin.to_string_lossy();
    match address.split_once("://") {
        Some((scheme, _)) if scheme.starts_with("nbd") => address.into_owned(),
        Some((scheme, rest)) => {
            let rest = rest.split('?').next().unwrap_or(rest);
            let host_end = rest.find('/').unwrap_or(rest.len());
            format!("{scheme}://{}", &rest[rest[..host_end].rfind('@').map_or(0, |at| at + 1)..])
        }
        None => address.splitn(3, ':').take(2).collect::<Vec<_>>().join(":"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stored_name_of_an_origin_holds_no_secret() {
        let public = |name| public_name(Path::new(name));
        assert_eq!(public("rbd:pool/image:id=me:key=secret"), "rbd:pool/image");
        assert_eq!(public("nbd+unix:///?socket=/run/s"), "nbd+unix:///?socket=/run/s");
        assert!(Path::new(&public("disk.img")).is_absolute());
    }
}
