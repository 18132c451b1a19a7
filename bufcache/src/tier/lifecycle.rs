//! Opening, closing and emptying a tier. A crash at any point of these leaves one that opens.

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::sync::Arc;

use bufcache_blockdev::{BlockDevice, Class};

use super::directory::Directory;
use super::error::{TierError, TierErrorKind};
use super::format::{Layout, Phase, Superblock};
use super::mode::TierMode;
use super::origin;
use super::port::{Port, Via};
use super::recovery::{self, Recovered};
use super::store::{FAILED_MARK, Store, Table, write_superblock};
use crate::policy::{DiskId, PolicySpec};
use crate::signal::block_on;

/// The SSD, which is [prompt](bufcache_blockdev::Submission::Prompt), and how to use it.
#[derive(Clone)]
pub(super) struct Setup {
    pub(super) ssd: Arc<dyn BlockDevice>,
    pub(super) name: String,
    pub(super) mode: TierMode,
    pub(super) layout: Layout,
    pub(super) policy: PolicySpec,
    /// Keeps dirty data, whatever has become of the rest of the tier.
    pub(super) force: bool,
}

impl Setup {
    pub(super) fn block_on<F: Future>(&self, future: F) -> F::Output {
        block_on(future, || self.ssd.reap())
    }

    /// The same SSD, as the tier last used it.
    pub(super) fn as_stored(&self, superblock: &Superblock) -> Self {
        Self { mode: superblock.mode, layout: superblock.layout, ..self.clone() }
    }

    pub(super) fn port(&self) -> Port {
        Port::new(Arc::clone(&self.ssd))
    }
}

pub(super) fn random() -> u64 {
    RandomState::new().hash_one(std::time::SystemTime::now())
}

/// Takes up what the SSD holds if that can be trusted, and then writes nothing until [`start`].
/// Otherwise it empties the tier, or refuses rather than lose dirty data. For the same reason a tier
/// with dirty data keeps its layout.
pub(super) async fn open(setup: &Setup) -> Result<Arc<Store>, TierError> {
    let (ssd, name) = (setup.port(), &setup.name);
    let stored = recovery::superblock(&ssd, name).await?;
    // Nothing may be built on a superblock or a label that a power cut could still take back.
    ssd.flush(Via::Call).await.map_err(TierError::io(format!("flush {name}")))?;
    let Some(mut stored) = stored else { return format(setup, None).await };
    if stored.phase == Phase::Void {
        return format(setup, Some(stored)).await;
    }
    let table = recovery::table(&ssd, &mut stored).await;
    let has_failed = stored.phase == Phase::Failed || has_failed_mark(&*setup.ssd);
    let why = if has_failed && !stored.may_be_dirty {
        "it failed when it was last used"
    } else {
        let Recovered { directory, summarised, damage } =
            recovery::recover(&ssd, &stored, &table, &setup.policy).await?;
        match (directory, damage) {
            (_, Some(damage)) if !stored.may_be_dirty => damage,
            (Some(directory), _) if damage.is_none() || setup.force => {
                let phase = if damage.is_some() { Phase::Forced } else { Phase::Open };
                let superblock = Superblock { phase, ..stored.clone() };
                let store = resume(setup, superblock, table, (directory, summarised), has_failed);
                if store.layout == setup.layout || store.lock().has_dirty_data() {
                    return Ok(store);
                }
                "it has another size or block size"
            }
            (_, damage) => return Err(damaged(name, damage.unwrap_or_default())),
        }
    };
    tracing::warn!("the SSD tier {name} starts empty: {why}");
    format(setup, Some(stored)).await
}

pub(super) fn damaged(name: &str, damage: &str) -> TierError {
    let message = format!(
        "the SSD tier {name} may hold data that its origin lacks, but {damage}; `bufcache ssd drain \
         --force {name}` saves what can be read, and `bufcache ssd discard {name}` gives it all up"
    );
    TierError::new(TierErrorKind::Damaged, message)
}

fn has_failed_mark(ssd: &dyn BlockDevice) -> bool {
    ssd.mark().is_ok_and(|mark| mark.as_deref() == Some(FAILED_MARK))
}

fn remove_failed_mark(ssd: &Port) -> io::Result<()> {
    let device = ssd.device()?;
    if has_failed_mark(&*device) { device.set_mark(None) } else { Ok(()) }
}

async fn format(setup: &Setup, stored: Option<Superblock>) -> Result<Arc<Store>, TierError> {
    let (ssd, Setup { layout, name, .. }) = (setup.port(), setup);
    if layout.size() > ssd.size() {
        let message = format!("{name} has {} bytes, too few for this tier", ssd.size());
        return Err(TierError::new(TierErrorKind::Setting, message));
    }
    let failed = || TierError::io(format!("write {name}"));
    let void = empty(&ssd, stored).await.map_err(failed())?;
    let superblock = Superblock { nonce: random(), layout: *layout, phase: Phase::Open, ..void };
    let table = Table::format(&ssd, superblock.codec()).await.map_err(failed())?;
    let sequences: Vec<u64> = (0..layout.segments.into()).collect();
    let directory = recovery::new_directory(*layout, &sequences, &setup.policy)?;
    Ok(resume(setup, superblock, table, (directory, 0), false))
}

/// Makes the SSD a tier that holds nothing. `stored` is its superblock, if it has one.
pub(super) async fn empty(ssd: &Port, stored: Option<Superblock>) -> io::Result<Superblock> {
    if stored.is_none() {
        ssd.write(Via::Call, Class::Demand, 0, [Superblock::claim().into()]).await?;
    }
    let mut void = match stored {
        Some(Superblock { generation, spare_copy, run, tier_id, .. }) => {
            Superblock { generation, spare_copy, run, ..Superblock::void(tier_id) }
        }
        None => Superblock::void(random()),
    };
    write_superblock(ssd, &mut void).await?;
    ssd.flush(Via::Call).await?;
    remove_failed_mark(ssd).map(|()| void)
}

/// Readies a log for a new run, in memory. No origin is needed for that.
fn resume(
    setup: &Setup,
    superblock: Superblock,
    mut table: Table,
    (mut directory, summarised): (Directory, u64),
    has_failed: bool,
) -> Arc<Store> {
    directory.start_afresh();
    let mut changed: Vec<DiskId> = Vec::new();
    table.labels.retain(|&disk, label| {
        let before = label.clone();
        if !label.mode.writes_back() {
            // The origin may or may not have these changes, so only it can say what their blocks hold.
            origin::forget_pending(&mut label.landmarks, disk, &directory);
            label.is_settled &= directory.pending_entries(disk) == 0;
            directory.abort_pending(disk);
        }
        let is_stale = has_failed && !label.may_be_dirty();
        if is_stale {
            directory.evict_disk(disk);
        }
        changed.extend((is_stale || *label != before).then_some(disk));
        !is_stale
    });
    directory.warm_policy();
    let may_be_dirty = superblock.may_be_dirty || setup.mode.writes_back();
    let superblock = Superblock { mode: setup.mode, may_be_dirty, ..superblock };
    let ssd = (setup.port(), setup.name.clone());
    Arc::new(Store::new(ssd, superblock, (table, changed), (directory, summarised)))
}

/// Stores what recovery found, so that the log can grow. Later calls do nothing.
pub(super) async fn start(store: &Arc<Store>) -> Result<(), TierError> {
    let Some(changed) = store.lock().unstored.take() else { return Ok(()) };
    let start = async {
        // These go first, since the checkpoint hides the changes that were aborted.
        for disk in changed {
            store.relabel(disk, |_| ()).await?;
        }
        store.checkpoint(|_| ()).await?;
        remove_failed_mark(&store.ssd)
    };
    start.await.map_err(TierError::io(format!("start the SSD tier {}", store.name)))
}

/// Stores the tier as it stands, and lets go of the SSD. Its disks are closed, and no upkeep runs.
pub(super) async fn close(store: &Arc<Store>) -> Result<(), TierError> {
    let (has_started, may_be_dirty) = store.ease(|state| {
        state.is_closed = true;
        (state.unstored.is_none(), state.table.may_be_dirty() || state.table.is_damaged)
    });
    let last_words = async {
        store.last_checkpoint(|superblock| superblock.may_be_dirty &= may_be_dirty).await?;
        store.ssd.flush(Via::Call).await
    };
    let outcome = if has_started { last_words.await } else { Ok(()) };
    store.ssd.release();
    let is_bypassed = store.lock().failure.is_some() && !store.mode.writes_back();
    let outcome = if is_bypassed { Ok(()) } else { outcome };
    outcome.map_err(TierError::io(format!("close the SSD tier {}", store.name)))
}
