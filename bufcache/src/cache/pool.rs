//! One memory, one policy and one set of threads, for many disks.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use bufcache_blockdev::BlockDevice;

use super::apart::apart;
use super::disk_options::DiskOptions;
use super::owner::{Owner, PoolOwner};
use super::stack::{Stack, Stacker, make_prompt};
use super::{AsyncCache, Cache};
use crate::engine::{DiskPlan, Engine, PoolState, Reconfiguration};
use crate::policy::PolicySpec;
use crate::primitives::Mutex;
use crate::settings::Settings;
use crate::tier::SharedTier;
use crate::writeback::{Background, Hooked};
use crate::{CurvePoint, Error, Result, Stats};

/// The memory, the policy and the threads that any number of disks share. Each disk is a [`Cache`].
///
/// ```
/// # use bufcache::blockdev::MemoryDevice;
/// let pool = bufcache::Pool::builder().capacity(64 << 20).build()?;
/// let (a, b) = (pool.attach(MemoryDevice::new(1 << 30))?, pool.attach(MemoryDevice::new(1 << 30))?);
/// a.write_at(b"hello", 0)?;
/// b.flush()?; // this waits for nothing of a's
/// assert_eq!(pool.stats().dirty_blocks, 1);
/// # Ok::<(), bufcache::Error>(())
/// ```
///
/// - Memory goes to whichever blocks the policy values most, within each disk's
///   [reserved share](DiskOptions::reserved) and [ceiling](DiskOptions::ceiling).
/// - Each disk has its own flush, errors, write mode and statistics. A disk leaves when it is
///   [closed](Cache::close) or dropped.
/// - A disk that is slow or dead gets only a part of what the others have left, for its dirty blocks
///   and its reads in flight. It never holds up another's request or flush.
///
/// Clones share the pool, which lasts for as long as any of them or any of its caches does.
#[derive(Clone)]
pub struct Pool(pub(super) Arc<PoolOwner>);

impl Pool {
    /// `first_disk` is the size of the disk that it is made for, or 0. Without `has_thread`, the
    /// caller runs the background writers.
    pub(super) fn start(
        settings: Settings,
        ssd: Option<SharedTier>,
        first_disk: u64,
        has_thread: bool,
    ) -> Result<Self> {
        let state = Arc::new(PoolState::new(settings, first_disk)?);
        let background = has_thread.then(|| Background::start(&state.arrivals));
        let _background = background.transpose().map_err(Error::Resources)?;
        Ok(Self(Arc::new(PoolOwner { state, ssd, disks: Mutex::default(), _background })))
    }

    /// Opens and locks an image file, a block device or a remote disk.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Cache> {
        self.open_with(path, DiskOptions::new())
    }

    /// [`open`](Self::open), with options.
    pub fn open_with(&self, path: impl AsRef<Path>, options: DiskOptions) -> Result<Cache> {
        self.join_with(options, |stacker| stacker.open(path.as_ref()))
    }

    /// [`open_with`](Self::open_with), without blocking the caller's thread.
    pub async fn open_async(
        &self,
        path: impl AsRef<Path>,
        options: DiskOptions,
    ) -> Result<AsyncCache> {
        let (pool, path) = (self.clone(), path.as_ref().to_owned());
        apart(move || pool.open_with(path, options).map(AsyncCache::from)).await
    }

    /// Caches any device. Nobody else may change it meanwhile.
    pub fn attach(&self, device: impl BlockDevice) -> Result<Cache> {
        self.attach_with(device, DiskOptions::new())
    }

    /// [`attach`](Self::attach), with options.
    pub fn attach_with(&self, device: impl BlockDevice, options: DiskOptions) -> Result<Cache> {
        self.join_with(options, |stacker| stacker.attach(Arc::new(device)))
    }

    fn join_with(
        &self,
        options: DiskOptions,
        stack: impl FnOnce(Stacker<'_>) -> Result<Stack>,
    ) -> Result<Cache> {
        self.0.sweep(true);
        self.0.state.check_quota(options.memory)?;
        let (settings, ssd) = (&self.0.state.settings(), self.0.ssd.as_ref());
        self.join(stack(Stacker { settings, ssd, options: &options })?, options)
    }

    pub(super) fn join(&self, stack: Stack, options: DiskOptions) -> Result<Cache> {
        let (state, settings) = (&self.0.state, self.0.state.settings());
        let (Stack { mut device, tier }, disk) = (stack, state.vacant_disk()?);
        settings.check_device(&device)?;
        let (description, is_read_only) =
            (device.describe(), options.is_read_only || device.is_read_only());
        let has_hooks = options.hooks.is_some();
        if let Some(hooks) = options.hooks {
            device = Arc::new(Hooked { device, hooks, disk: Arc::clone(&disk) });
        }
        let device = make_prompt(device, &settings)?;

        let (write_mode, quota, limits) = (options.write_mode, options.memory, device.limits());
        let plan =
            DiskPlan { device: description, limits, is_read_only, write_mode, quota, has_hooks };
        let engine = Arc::new(Engine::join(state, disk, device, plan)?);
        tracing::info!(
            device = engine.plan.device,
            policy = %settings.policy,
            blocks = settings.frames(),
            block_size = settings.block_size,
            shards = state.table.shards(),
            %write_mode,
            "opened"
        );
        self.0.disks.lock().present.push((Arc::clone(&engine), tier.clone()));
        Ok(Cache(Arc::new(Owner { engine, tier, pool: Arc::clone(&self.0) })))
    }

    /// The bytes of data that the policy can keep, for all disks together.
    pub fn capacity(&self) -> u64 {
        self.0.state.capacity()
    }

    /// The sums of the counters of all disks, those that have left included.
    pub fn stats(&self) -> Stats {
        let disks = self.0.disks.lock();
        let mut stats = disks.departed.clone();
        disks.present.iter().for_each(|(engine, _)| engine.add_stats(&mut stats));
        for tier in disks.present.iter().filter_map(|(_, tier)| tier.as_ref()) {
            stats.ssd.get_or_insert_default().add(&tier.stats(), true);
        }
        drop(disks);
        self.0.state.add_stats(&mut stats);
        stats
    }

    /// As [`Cache::resize`].
    pub fn resize(&self, bytes: u64) -> Result<()> {
        crate::signal::block_on(Reconfiguration::begin(&self.0.state).resize(bytes), || false)
    }

    /// As [`Cache::set_policy`].
    pub fn set_policy(&self, policy: PolicySpec) -> Result<()> {
        Reconfiguration::begin(&self.0.state).set_policy(policy)
    }

    /// As [`Cache::miss_ratio_curve`].
    pub fn miss_ratio_curve(&self) -> Vec<CurvePoint> {
        self.0.state.miss_ratio_curve()
    }
}

impl Cache {
    /// The pool that this disk is in. Others can join it, even if it was made for this one.
    pub fn pool(&self) -> Pool {
        Pool(Arc::clone(&self.0.pool))
    }
}

impl fmt::Debug for Pool {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Pool").field("capacity", &self.capacity()).finish_non_exhaustive()
    }
}
