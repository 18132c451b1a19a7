//! How to open a tier.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bufcache_blockdev::{BlockDevice, OpenOptions};

use super::attachment::{Choice, Joining};
use super::detachment::drain_and_close;
use super::device::Tier;
use super::error::{TierError, TierErrorKind};
use super::file::{self, TierFile};
use super::format::{Layout, Phase, Superblock};
use super::lifecycle::{self, Setup};
use super::mark::Mark;
use super::mode::TierMode;
use super::naming::public_name;
use super::recovery;
use super::running::Running;
use super::store::Store;
use super::volume::BadBlocks;
use crate::policy::PolicySpec;

const DEFAULT_SIZE: u64 = 1 << 30;
pub(super) const LEAST_SIZE: u64 = 8 << 20;

/// The tier's block, unless the cache above has a smaller one or the origin needs a larger one.
pub(super) const BLOCK_SIZE: usize = 4096;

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

    /// The origin's path or address, for [`DiskStatus::origin`](super::DiskStatus::origin). It is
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
    pub(crate) fn under_cache(mut self, policy: &PolicySpec, block_size: usize) -> Self {
        self.policy.get_or_insert_with(|| policy.clone());
        self.max_alignment(block_size)
    }

    pub(super) fn writes_back(&self) -> bool {
        self.mode.writes_back()
    }

    /// Checks the size, as far as that can be done without the devices.
    pub(crate) fn check(&self) -> Result<(), TierError> {
        self.size.map_or(Ok(()), |size| self.layout(size, self.block_size(None)).map(drop))
    }

    /// Puts the tier in front of `origin`, with what it holds of that from earlier.
    pub fn open(&self, origin: impl BlockDevice) -> Result<Tier, TierError> {
        self.open_for(&self.joining(origin)?)
    }

    pub(super) fn open_for(&self, joining: &Joining) -> Result<Tier, TierError> {
        serve(self.open_file(Some(joining))?, joining, TierFile::at(&self.path))
    }

    /// The same on any device, in place of the one at the path. That only names it in messages.
    pub fn build(
        &self,
        ssd: impl BlockDevice,
        origin: impl BlockDevice,
    ) -> Result<Tier, TierError> {
        let joining = self.joining(origin)?;
        serve(self.open_on(file::prompt(Arc::new(ssd))?, Some(&joining))?, &joining, None)
    }

    /// Opens the tier for disks that come later.
    pub(super) fn open_shared(&self) -> Result<Arc<Running>, TierError> {
        self.share(self.open_file(None)?, TierFile::at(&self.path))
    }

    #[cfg(all(test, not(feature = "shuttle")))]
    pub(super) fn build_shared(
        &self,
        ssd: Arc<dyn BlockDevice>,
    ) -> Result<Arc<Running>, TierError> {
        self.share(self.open_on(ssd, None)?, None)
    }

    fn share(&self, store: Arc<Store>, file: Option<TierFile>) -> Result<Arc<Running>, TierError> {
        let (name, size) = (&store.name, store.layout.block_size);
        if size as usize > self.max_alignment.max(store.ssd.device().map_or(0, |it| it.alignment()))
        {
            let message = format!(
                "the SSD tier {name} holds dirty data in blocks of {size} bytes; run `bufcache ssd \
                 drain {name}` before you make the block size smaller"
            );
            return Err(TierError::new(TierErrorKind::Setting, message));
        }
        store.block_on(lifecycle::start(&store))?;
        Running::new(store, file)
    }

    pub(super) fn joining(&self, origin: impl BlockDevice) -> Result<Joining, TierError> {
        let joining = Joining::new(file::prompt(Arc::new(origin))?, Choice::Alone);
        Ok(Joining { address: self.origin_name.clone(), ..joining })
    }

    /// `only` is the one disk that will use the tier, if that is known.
    fn open_file(&self, only: Option<&Joining>) -> Result<Arc<Store>, TierError> {
        let (path, name) = (&self.path, self.path.display());
        self.check()?;
        if file::is_new(path) {
            only.map_or(Ok(()), |joining| Mark::check(&*joining.origin))?;
            file::create(path, self.size.unwrap_or(DEFAULT_SIZE))
                .map_err(TierError::io(format!("make the SSD tier {name}")))?;
        }

        let alignment = self.block_size(only) as usize;
        let options = self.open.clone().read_only(false).max_alignment(alignment);
        let ssd = file::open(path, options.clone())?;
        let Some(size) = self.size.filter(|&size| path.is_file() && size != ssd.size()) else {
            return self.open_on(ssd, only);
        };
        let setup = self.setup(ssd);
        if !drain_for_change(&setup, only)? {
            return Self { size: None, ..self.clone() }.open_on(setup.ssd, only);
        }
        vacate(setup)?;
        file::resize(path, size).map_err(TierError::io(format!("resize the SSD tier {name}")))?;
        self.open_on(file::open(path, options)?, only)
    }

    fn open_on(
        &self,
        ssd: Arc<dyn BlockDevice>,
        only: Option<&Joining>,
    ) -> Result<Arc<Store>, TierError> {
        let block_size = self.block_size(only).max(ssd.alignment() as u32);
        let (size, mut setup) = (ssd.size(), self.setup(ssd));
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
        if stored.is_some_and(|stored| stored != setup.layout) {
            drain_for_change(&setup, only)?;
        }
        setup.block_on(lifecycle::open(&setup))
    }

    fn block_size(&self, only: Option<&Joining>) -> u32 {
        let sector = only.map_or(1, |joining| joining.origin.alignment());
        self.max_alignment.clamp(512, BLOCK_SIZE).next_power_of_two().max(sector) as u32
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

    /// Its layout is yet to be chosen.
    fn setup(&self, ssd: Arc<dyn BlockDevice>) -> Setup {
        Setup {
            ssd,
            name: self.path.display().to_string(),
            mode: self.mode,
            layout: Layout::SMALLEST,
            policy: self.policy.clone().unwrap_or_default(),
            force: false,
        }
    }
}

fn serve(store: Arc<Store>, joining: &Joining, file: Option<TierFile>) -> Result<Tier, TierError> {
    let volume = joining.attach_to(&store)?;
    Ok(Tier::new(Running::new(store, file)?, volume, &*joining.origin))
}

fn stored(setup: &Setup) -> Result<Option<Superblock>, TierError> {
    setup.block_on(recovery::superblock(&setup.port(), &setup.name))
}

/// Drains what can be drained, so that the layout may change, and tells whether that was all.
fn drain_for_change(setup: &Setup, only: Option<&Joining>) -> Result<bool, TierError> {
    let Some(before) = stored(setup)?.filter(|stored| stored.may_be_dirty) else { return Ok(true) };
    let store = setup.block_on(lifecycle::open(&setup.as_stored(&before)))?;
    let can_drain = |it: &&Joining| store.lock().has_dirty_data() && !it.origin.is_read_only();
    if let Some(joining) = only.filter(can_drain) {
        tracing::warn!("draining the SSD tier {} before its settings change", setup.name);
        let volume = joining.attach_to(&store)?;
        let drained = volume.block_on(drain_and_close(&volume, BadBlocks::Stop));
        drained.and(store.block_on(lifecycle::close(&store)))?;
    }
    let is_dirty = store.lock().has_dirty_data();
    if is_dirty {
        let name = &setup.name;
        tracing::warn!(
            "the SSD tier {name} keeps its size and block size, since it has dirty data"
        );
    }
    Ok(!is_dirty)
}

/// Empties a tier that has no dirty data, and lets go of it, so that its file may change size.
fn vacate(setup: Setup) -> Result<(), TierError> {
    let (ssd, Some(mut before)) = (setup.port(), stored(&setup)?) else { return Ok(()) };
    if before.phase != Phase::Void {
        tracing::warn!("the SSD tier {} starts empty, with another size", setup.name);
    }
    setup.block_on(recovery::table(&ssd, &mut before));
    let emptied = setup.block_on(lifecycle::empty(&ssd, Some(before)));
    emptied.map(drop).map_err(TierError::io(format!("write {}", setup.name)))
}
