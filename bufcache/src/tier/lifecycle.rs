//! Opening, closing and emptying a tier. A crash at any point of these leaves one that opens.

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::sync::Arc;

use bufcache_blockdev::{BlockDevice, Class};

use super::directory::Directory;
use super::error::{TierError, TierErrorKind};
use super::format::{Entry, Layout, Phase, Superblock};
use super::mark::Mark;
use super::mode::TierMode;
use super::origin;
use super::port::{Port, Via};
use super::recovery::{self, Recovered};
use super::volume::{BadBlocks, FAILED_MARK, Volume, store};
use crate::policy::PolicySpec;
use crate::signal::block_on;

/// The two devices, both [prompt](bufcache_blockdev::Submission::Prompt), and how to use them.
#[derive(Clone)]
pub(super) struct Setup {
    pub(super) ssd: Arc<dyn BlockDevice>,
    pub(super) origin: Arc<dyn BlockDevice>,
    pub(super) name: String,
    pub(super) origin_name: String,
    pub(super) mode: TierMode,
    pub(super) layout: Layout,
    pub(super) policy: PolicySpec,
    /// Keeps dirty data, whatever has become of the origin or of the rest of the tier.
    pub(super) force: bool,
}

impl Setup {
    pub(super) fn block_on<F: Future>(&self, future: F) -> F::Output {
        block_on(future, || self.ssd.reap() | self.origin.reap())
    }

    /// The same devices, as the tier last used them.
    pub(super) fn as_stored(&self, superblock: &Superblock) -> Self {
        Self { mode: superblock.mode, layout: superblock.layout, ..self.clone() }
    }

    fn ports(&self) -> (Port, Port) {
        (Port::new(Arc::clone(&self.ssd)), Port::new(Arc::clone(&self.origin)))
    }
}

/// A log that can be used as it is.
struct Log {
    directory: Directory,
    summarised: u64,
}

fn random() -> u64 {
    RandomState::new().hash_one(std::time::SystemTime::now())
}

/// Takes up what the SSD holds if that can be trusted, and otherwise starts it empty. It refuses
/// rather than lose dirty data.
pub(super) async fn open(setup: &Setup) -> Result<Arc<Volume>, TierError> {
    let (ssd, origin) = setup.ports();
    let stored = recovery::superblock(&ssd, &setup.name).await?;
    if !setup.force {
        Mark::check(&*setup.origin, stored.as_ref())?;
    }
    // What a killed process left in the origin's volatile cache must not be taken for clean.
    if !setup.origin.is_read_only() {
        origin.flush(Via::Call).await.map_err(TierError::io("flush the origin"))?;
    }
    // Nor may anything be built on a superblock that a power cut could still take back.
    ssd.flush(Via::Call).await.map_err(TierError::io(format!("flush {}", setup.name)))?;
    let Some(stored) = stored else { return format(setup, None).await };
    let Some(log) = examine(setup, &stored).await? else {
        return format(setup, Some(stored)).await;
    };

    let is_dirty = stored.mode.writes_back() && log.directory.pending_entries() > 0;
    if is_dirty && (stored.mode, stored.layout) != (setup.mode, setup.layout) {
        let volume = resume(&setup.as_stored(&stored), stored, log).await?;
        if setup.origin.is_read_only() {
            return Ok(volume);
        }
        tracing::warn!("draining the SSD tier {} before its settings change", setup.name);
        drain_and_close(&volume, BadBlocks::Stop).await?;
        return Box::pin(open(setup)).await;
    }
    if stored.layout != setup.layout {
        tracing::warn!("the SSD tier {} starts empty, with another size or block size", setup.name);
        return format(setup, Some(stored)).await;
    }
    resume(setup, stored, log).await
}

/// The stored log, or `None` if it holds nothing that is needed or can be trusted.
async fn examine(setup: &Setup, stored: &Superblock) -> Result<Option<Log>, TierError> {
    let Setup { name, origin_name, .. } = setup;
    let (ssd, origin) = setup.ports();
    let start_empty = |why: &str| {
        tracing::warn!("the SSD tier {name} starts empty: {why}");
        Ok(None)
    };
    if stored.phase == Phase::Void {
        return Ok(None);
    }
    if !stored.mode.writes_back()
        && setup.ssd.mark().is_ok_and(|it| it.as_deref() == Some(FAILED_MARK))
    {
        return start_empty("it failed when it was last used");
    }

    let Recovered { directory, summarised, damage } =
        recovery::recover(&ssd, stored, &setup.policy).await?;
    let directory = match (directory, damage) {
        (Some(directory), None) => directory,
        (_, Some(damage)) if !stored.may_be_dirty() => return start_empty(damage),
        (Some(directory), _) if setup.force => directory,
        (_, damage) => {
            let damage = damage.unwrap_or_default();
            let message = format!(
                "the SSD tier {name} may hold data that its origin lacks, but {damage}; `bufcache \
                 ssd drain --force {name}` saves what can be read, and `bufcache ssd discard {name}` \
                 gives it all up"
            );
            return Err(TierError::new(TierErrorKind::Damaged, message));
        }
    };

    let difference = match setup.force {
        true => (origin.size < stored.origin_size).then_some("is smaller now"),
        false => origin::difference(&origin, stored, &directory)
            .await
            .map_err(TierError::io(format!("check {origin_name}")))?,
    };
    match difference {
        None => Ok(Some(Log { directory, summarised })),
        Some(how) if !stored.mode.writes_back() || directory.pending_entries() == 0 => {
            start_empty(&format!("{origin_name} {how}"))
        }
        Some(how) => {
            let (bytes, owner) =
                (stored.layout.bytes_of(directory.pending_entries()), &stored.origin_name);
            let message = format!(
                "the SSD tier {name} holds {bytes} dirty bytes for {owner}, but {origin_name} {how}; \
                 nothing was changed. Open the tier with its own origin, or write the data over \
                 this one with `bufcache ssd drain --force {name} IMAGE`, or give it up with \
                 `bufcache ssd discard {name}`"
            );
            Err(TierError::new(TierErrorKind::WrongOrigin, message))
        }
    }
}

async fn format(setup: &Setup, stored: Option<Superblock>) -> Result<Arc<Volume>, TierError> {
    let Setup { layout, name, .. } = setup;
    let refuse = |why: String| Err(TierError::new(TierErrorKind::Setting, why));
    let origin_size = setup.origin.size();
    if layout.size() > setup.ssd.size() {
        return refuse(format!("{name} has {} bytes, too few for this tier", setup.ssd.size()));
    }
    if !(1..=Entry::BLOCK_LIMIT).contains(&layout.blocks_in(origin_size)) {
        return refuse(format!("an SSD tier cannot serve a disk of {origin_size} bytes"));
    }
    let identity = setup.origin.identity().map_err(TierError::io("identify the origin"))?;
    let void =
        empty(&setup.ports().0, stored).await.map_err(TierError::io(format!("write {name}")))?;
    let superblock = Superblock {
        nonce: random(),
        layout: *layout,
        origin_size,
        origin_id: origin::digest(identity.id),
        landmarks: origin::landmarks(*layout, origin_size),
        ..void
    };
    let sequences: Vec<u64> = (0..layout.segments.into()).collect();
    let directory = recovery::new_directory(*layout, &sequences, &setup.policy)?;
    resume(setup, superblock, Log { directory, summarised: 0 }).await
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
    store(ssd, &mut void).await?;
    ssd.flush(Via::Call).await?;
    let device = ssd.device()?;
    if device.mark().is_ok_and(|mark| mark.as_deref() == Some(FAILED_MARK)) {
        device.set_mark(None)?;
    }
    Ok(void)
}

/// Begins a new run over `log`.
async fn resume(
    setup: &Setup,
    mut superblock: Superblock,
    log: Log,
) -> Result<Arc<Volume>, TierError> {
    let Log { mut directory, summarised } = log;
    let is_writable = !setup.origin.is_read_only();
    directory.start_afresh();
    if !superblock.mode.writes_back() {
        // The origin may or may not have these changes, so only it can say what their blocks hold.
        origin::forget_pending(&mut superblock.landmarks, &directory);
        directory.abort_pending();
    }
    if directory.pending_entries() == 0 {
        superblock.drained = directory.head();
    }
    directory.warm_policy();
    if is_writable {
        (superblock.run, superblock.is_marked) = (superblock.run + 1, false);
    }
    superblock.phase = if setup.force { Phase::Forced } else { Phase::Open };
    superblock.is_settled = false;
    (superblock.mode, superblock.origin_name) = (setup.mode, setup.origin_name.clone());

    let mark = Mark::new(&superblock, &setup.name).to_string();
    let volume =
        Arc::new(Volume::new(setup.ports(), setup.name.clone(), superblock, directory, summarised));
    let failed = || TierError::io(format!("start the SSD tier {}", setup.name));
    volume.checkpoint(|_| ()).await.map_err(failed())?;
    let is_marked = is_writable
        && match setup.origin.set_mark(Some(&mark)) {
            Err(error) if error.kind() != io::ErrorKind::Unsupported => {
                tracing::warn!(%error, "cannot mark {}; use it only with this tier", setup.origin_name);
                false
            }
            outcome => outcome.is_ok(),
        };
    origin::settle(&volume, |superblock| superblock.is_marked |= is_marked)
        .await
        .map_err(failed())?;
    Ok(volume)
}

pub(super) async fn drain_and_close(
    volume: &Arc<Volume>,
    bad_blocks: BadBlocks<'_>,
) -> Result<(), TierError> {
    let drained = volume.drain(bad_blocks).await.map_err(|cause| drain_error(volume, &cause));
    drained.and(close(volume, true).await)
}

pub(super) fn drain_error(volume: &Volume, cause: &io::Error) -> TierError {
    let name = &volume.name;
    let advice = match cause.kind() {
        _ if !volume.mode.writes_back() => String::new(),
        io::ErrorKind::InvalidData => {
            format!("; `bufcache ssd drain --force {name}` saves the rest")
        }
        _ => format!(
            "; its dirty data is kept for the next start, or for `bufcache ssd drain {name}`"
        ),
    };
    TierError::new(TierErrorKind::Io, format!("cannot drain the SSD tier {name}: {cause}{advice}"))
}

/// Stores the tier as it stands, and lets go of both devices. No request or upkeep is running, and
/// no drain either if `is_drain_over`.
pub(super) async fn close(volume: &Arc<Volume>, is_drain_over: bool) -> Result<(), TierError> {
    volume.update(|state| state.is_closed = true);
    let outcome = store_for_later(volume, is_drain_over).await;
    volume.ssd.release();
    volume.origin.release();
    let is_bypassed = volume.lock().failure.is_some() && !volume.mode.writes_back();
    let outcome = if is_bypassed { Ok(()) } else { outcome };
    outcome.map_err(TierError::io(format!("close the SSD tier {}", volume.name)))
}

async fn store_for_later(volume: &Arc<Volume>, is_drain_over: bool) -> io::Result<()> {
    let device = volume.origin.device()?;
    let (is_drained, stored, is_quiet) = {
        let state = volume.lock();
        let is_quiet = is_drain_over && state.progress.error.is_none();
        (state.directory.pending_entries() == 0, state.superblock.clone(), is_quiet)
    };
    let is_forced = stored.phase == Phase::Forced;
    let frees_origin = is_drained && stored.is_marked && !device.is_read_only();
    // With no stamp, only the loss of a mark can tell of a later writer. That of `through` bars none.
    let last_mark = (stored.origin_stamp.is_none() && !is_forced)
        .then(|| Mark::new(&Superblock { mode: TierMode::Through, ..stored }, &volume.name));
    let last_words = |superblock: &mut Superblock| {
        if is_drained && !is_forced {
            superblock.phase = Phase::Drained;
        }
        if frees_origin {
            (superblock.is_marked, superblock.is_settled) = (last_mark.is_some(), false);
        }
    };
    volume.last_checkpoint(last_words).await?;
    if frees_origin {
        device.set_mark(last_mark.map(|mark| mark.to_string()).as_deref())?;
    }
    let is_settled = volume.lock().superblock.is_settled;
    // An origin that is away must not hold up a close that leaves its data in the tier.
    let can_settle =
        is_quiet && (is_drained || device.identity().is_ok_and(|it| it.stamp.is_some()));
    if can_settle
        && !is_settled
        && let Err(error) = origin::settle(volume, |_| ()).await
    {
        tracing::warn!(%error, "cannot note the origin's state; the next start compares a sample");
    }
    volume.ssd.flush(Via::Call).await
}
