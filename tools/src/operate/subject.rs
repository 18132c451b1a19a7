//! A running cache and its disks, as its operator sees them.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock, Weak};
use std::time::Instant;

use anyhow::Result;
use bufcache::{Cache, Pool};
use parking_lot::Mutex;

use super::status::{Preload, Snapshot};
use super::warm::WarmDisk;
use crate::support::message::UsageError;

type ResizeHook = Box<dyn Fn(u64) -> Result<()> + Send + Sync>;

pub(crate) struct Disk {
    /// Empty for a mount's.
    pub(crate) name: String,
    pub(crate) cache: Cache,
    pub(crate) warm: Option<Arc<WarmDisk>>,
    resize_hooks: Mutex<Vec<ResizeHook>>,
    started: Instant,
}

impl Disk {
    pub(crate) fn new(name: &str, cache: &Cache, warm: Option<Arc<WarmDisk>>) -> Self {
        let (name, cache) = (name.to_owned(), cache.clone());
        Self { name, cache, warm, resize_hooks: Mutex::default(), started: Instant::now() }
    }

    /// `hook` passes the disk's size on to a front end, each time that the cache has looked at it.
    pub(crate) fn on_resize(&self, hook: impl Fn(u64) -> Result<()> + Send + Sync + 'static) {
        self.resize_hooks.lock().push(Box::new(hook));
    }

    /// The hooks run even if the size is the same, so that one that failed can be tried again.
    pub(crate) fn refresh_size(&self) -> Result<()> {
        let hooks = self.resize_hooks.lock();
        let size = self.cache.refresh_size()?;
        hooks.iter().try_for_each(|hook| hook(size))
    }

    fn snapshot(&self) -> Snapshot {
        Snapshot {
            seconds: self.started.elapsed().as_secs_f64(),
            preload: self.warm.as_ref().and_then(|warm| warm.progress()),
            ..Snapshot::from(&self.cache)
        }
    }
}

/// Whoever can add and remove a server's exports.
pub(crate) trait Roster: Send + Sync {
    fn add(&self, name: &str, image: &Path) -> Result<()>;
    fn remove(&self, name: &str) -> Result<()>;
}

pub struct Subject {
    pub(crate) pool: Pool,
    disks: Mutex<BTreeMap<String, Arc<Disk>>>,
    lists_disks: AtomicBool,
    roster: OnceLock<Weak<dyn Roster>>,
    /// Why the write mode may not become `back`.
    pub(super) against_write_back: OnceLock<&'static str>,
    started: Instant,
}

impl Subject {
    pub(crate) fn new(pool: Pool) -> Self {
        let (disks, lists_disks, roster, against_write_back) = Default::default();
        Self { pool, disks, lists_disks, roster, against_write_back, started: Instant::now() }
    }

    pub(crate) fn insert(&self, disk: &Arc<Disk>) {
        self.disks.lock().insert(disk.name.clone(), Arc::clone(disk));
    }

    pub(crate) fn remove(&self, name: &str) {
        self.list_disks();
        self.disks.lock().remove(name);
    }

    /// From now on a snapshot is of the pool, with one for each disk in it.
    pub(crate) fn list_disks(&self) {
        self.lists_disks.store(true, Relaxed);
    }

    pub(crate) fn lists_disks(&self) -> bool {
        self.lists_disks.load(Relaxed)
    }

    pub(crate) fn disks(&self) -> Vec<Arc<Disk>> {
        self.disks.lock().values().cloned().collect()
    }

    pub(crate) fn disk(&self, name: &str) -> Result<Arc<Disk>, UsageError> {
        let disk = self.disks.lock().get(name).cloned();
        disk.ok_or_else(|| UsageError(format!("there is no export named {name}")))
    }

    /// [`Disk::on_resize`], for a daemon with one disk.
    pub(crate) fn on_resize(&self, hook: impl Fn(u64) -> Result<()> + Send + Sync + 'static) {
        if let Some(disk) = self.disks().first() {
            disk.on_resize(hook);
        }
    }

    pub(crate) fn refuse_write_back(&self, why: &'static str) {
        _ = self.against_write_back.set(why);
    }

    pub(crate) fn set_roster(&self, roster: Weak<impl Roster + 'static>) {
        _ = self.roster.set(roster);
    }

    pub(crate) fn roster(&self) -> Result<Arc<dyn Roster>, UsageError> {
        let roster = self.roster.get().and_then(Weak::upgrade);
        roster.ok_or_else(|| UsageError("only `bufcache serve` has exports to change".into()))
    }

    pub fn snapshot(&self) -> Snapshot {
        let snapshot = match &self.disks()[..] {
            [only] if !self.lists_disks() => only.snapshot(),
            disks => self.total(disks),
        };
        snapshot.with_curve(self.pool.miss_ratio_curve())
    }

    fn total(&self, disks: &[Arc<Disk>]) -> Snapshot {
        let named = |disk: &Arc<Disk>| Snapshot {
            export: Some(disk.name.clone()),
            partitions: Vec::new(),
            explanation: None,
            ..disk.snapshot()
        };
        let exports: Vec<_> = disks.iter().map(named).collect();
        let writable = || exports.iter().filter(|export| !export.read_only);
        let total = Snapshot::from(self.pool.stats());
        let mode = &writable().next().unwrap_or(&total).write_mode;
        let is_mixed = writable().any(|export| export.write_mode != *mode);
        Snapshot {
            seconds: self.started.elapsed().as_secs_f64(),
            device: format!("{} export{}", disks.len(), if disks.len() == 1 { "" } else { "s" }),
            read_only: !exports.is_empty() && writable().next().is_none(),
            write_mode: if is_mixed { "mixed".to_owned() } else { mode.clone() },
            size_bytes: exports.iter().map(|export| export.size_bytes).fold(0, u64::saturating_add),
            preload: exports.iter().filter_map(|export| export.preload).reduce(Preload::and),
            exports: Some(exports),
            ..total
        }
    }
}
