//! Opening one disk of a tier, while the others go on.

use std::io;
use std::sync::Arc;

use bufcache_blockdev::{BlockDevice, Identity};

use super::detachment::drain_and_close;
use super::directory::Quota;
use super::error::{TierError, TierErrorKind};
use super::format::{DiskPhase, Entry, Label, Layout};
use super::lifecycle::{self, random};
use super::mark::{Mark, forget_tier};
use super::naming::Clues;
use super::origin::{self, digest};
use super::port::{Port, Via};
use super::recovery::UNFINISHED;
use super::store::{Claim, State, Store};
use super::volume::{BadBlocks, Volume};
use crate::policy::DiskId;
use crate::signal::block_on;

/// An origin that is to be served, and how.
#[derive(Clone)]
pub(super) struct Joining {
    /// It is [prompt](bufcache_blockdev::Submission::Prompt).
    pub(super) origin: Arc<dyn BlockDevice>,
    /// What the user calls it, or nothing.
    pub(super) name: String,
    /// Its path or address, with no secret in it.
    pub(super) address: Option<String>,
    pub(super) share: Share,
    pub(super) choice: Choice,
    /// Keeps dirty data, whatever has become of the origin.
    pub(super) force: bool,
}

/// A disk's reserved share and its ceiling, in bytes.
#[derive(Clone, Copy, Default)]
pub(super) struct Share {
    pub(super) reserved: u64,
    pub(super) ceiling: Option<u64>,
}

impl Share {
    pub(super) fn new(reserved: u64, ceiling: Option<u64>) -> Result<Self, TierError> {
        if let Some(ceiling) = ceiling.filter(|&it| it < reserved.max(1 << 20)) {
            let message = format!(
                "a ceiling of {ceiling} bytes on the SSD tier is too low; give at least 1 MiB, and \
                 no less than the reserved share"
            );
            return Err(TierError::new(TierErrorKind::Setting, message));
        }
        Ok(Self { reserved, ceiling })
    }

    fn in_blocks(self, layout: Layout) -> Quota {
        let blocks = |bytes: u64| bytes / u64::from(layout.block_size);
        let ceiling = self.ceiling.map(blocks).filter(|&blocks| blocks < layout.slots());
        Quota { reserved: blocks(self.reserved), ceiling }
    }
}

/// Which label an origin gets.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Choice {
    /// The one that fits it, or a new one.
    AmongMany,
    /// The same, but the label of a tier that has only one is taken to be meant, unless it has
    /// another name.
    Alone,
    This(DiskId),
}

impl Joining {
    pub(super) fn new(origin: Arc<dyn BlockDevice>, choice: Choice) -> Self {
        let (name, address, share) = Default::default();
        Self { origin, name, address, share, choice, force: false }
    }

    /// [`attach`], on this thread.
    pub(super) fn attach_to(&self, store: &Arc<Store>) -> Result<Arc<Volume>, TierError> {
        block_on(attach(store, self), || store.ssd.reap() | self.origin.reap())
    }

    fn origin_name(&self) -> String {
        self.address.clone().unwrap_or_else(|| self.origin.describe())
    }
}

/// What a disk's number was claimed for.
enum Found {
    /// Its label may be the origin's.
    Label,
    /// It has no label, or one that nobody needs.
    Room,
    /// Its label may be of the same origin, under another name, and is to be removed first.
    Double,
    /// Its label has the origin's address, and another one has its name. Neither can be trusted.
    Rival,
}

struct Attachment<'a> {
    store: &'a Arc<Store>,
    joining: &'a Joining,
    origin: Arc<Port>,
    identity: Identity,
    mark: Option<Mark>,
}

/// Takes up what the tier holds of an origin if that can be trusted, and otherwise drops it. It
/// refuses rather than lose dirty data.
pub(super) async fn attach(
    store: &Arc<Store>,
    joining: &Joining,
) -> Result<Arc<Volume>, TierError> {
    let (device, origin_name) = (&joining.origin, joining.origin_name());
    let origin = Arc::new(Port::new(Arc::clone(device)));
    let mark = Mark::on(&**device)?;
    // What a killed process left in the origin's volatile cache must not be taken for clean.
    if !device.is_read_only() {
        origin.flush(Via::Call).await.map_err(TierError::io(format!("flush {origin_name}")))?;
    }
    let identity = device.identity().map_err(TierError::io(format!("identify {origin_name}")))?;
    let attachment = Attachment { store, joining, origin, identity, mark };
    attachment.check()?;

    let mut is_in_doubt = false;
    let volume = loop {
        let (disk, found) = attachment.claim(&mut store.lock())?;
        is_in_doubt |= matches!(found, Found::Rival);
        let outcome = match found {
            Found::Double | Found::Rival => attachment.remove(disk).await.map(|()| None),
            Found::Room => attachment.take_up(disk, None).await.map(Some),
            Found::Label => attachment.examine(disk, is_in_doubt).await.map(Some),
        };
        if let Ok(Some(volume)) = outcome {
            break volume;
        }
        store.lock().release(disk);
        outcome?;
    };
    if volume.mode == store.mode
        || device.is_read_only()
        || matches!(joining.choice, Choice::This(_))
    {
        return Ok(volume);
    }
    tracing::warn!(
        "draining {origin_name} from the SSD tier {} before its mode changes",
        store.name
    );
    drain_and_close(&volume, BadBlocks::Stop).await?;
    Box::pin(attach(store, joining)).await
}

impl Attachment<'_> {
    fn clues(&self) -> Clues<'_> {
        Clues {
            id: digest(self.identity.id.as_deref()),
            address: digest(self.joining.address.as_deref()),
            mark: self.mark.as_ref(),
            name: &self.joining.name,
        }
    }

    fn refusal(&self, kind: TierErrorKind, why: &str) -> TierError {
        let (tier, origin) = (&self.store.name, self.joining.origin_name());
        TierError::new(kind, format!("the SSD tier {tier} cannot serve {origin}: {why}"))
    }

    fn check(&self) -> Result<(), TierError> {
        let (layout, clues) = (self.store.layout, self.clues());
        let is_nameless = clues.name.is_empty() && (clues.id, clues.address) == (None, None);
        let why = if layout.blocks_in(self.origin.size()) > Entry::BLOCK_LIMIT {
            format!("it has more than {} bytes", layout.bytes_of(Entry::BLOCK_LIMIT))
        } else if self.joining.origin.alignment() > layout.block_bytes() {
            format!("its sectors are larger than the tier's blocks, of {} bytes", layout.block_size)
        } else if clues.name.len() > Label::LONGEST_NAME {
            format!("its name has more than {} bytes", Label::LONGEST_NAME)
        } else if is_nameless && self.joining.choice == Choice::AmongMany {
            "it needs a name, to be known again after a restart".to_owned()
        } else {
            return Ok(());
        };
        Err(self.refusal(TierErrorKind::Setting, &why))
    }

    fn claim(&self, state: &mut State) -> Result<(DiskId, Found), TierError> {
        let (clues, quota) = (self.clues(), self.joining.share.in_blocks(self.store.layout));
        let (disk, found) = self.choose(state)?;
        if let Some(mark) = self.mark.as_ref().filter(|it| it.bars_others() && !self.joining.force)
        {
            let mut others = state.table.labels.iter().filter(|(other, _)| **other != disk);
            if !mark.is_known_to(state.superblock.tier_id, &state.table, state.run)
                || others.any(|(_, label)| mark.is_of(label) && label.may_be_dirty())
            {
                return Err(mark.refusal(&*self.joining.origin));
            }
        }
        if quota.reserved > state.directory.reservable() {
            let left = self.store.layout.bytes_of(state.directory.reservable());
            let why =
                format!("half of the tier can be reserved, and {left} bytes of that are left");
            return Err(self.refusal(TierErrorKind::Setting, &why));
        }
        state.directory.set_quota(disk, quota);
        let (origin, name) = (Arc::clone(&self.origin), clues.name.to_owned());
        let (place, is_writable) = ((clues.address, clues.id), !self.joining.origin.is_read_only());
        state.claims.insert(disk, Claim { origin, name, place, is_writable });
        Ok((disk, found))
    }

    fn choose(&self, state: &State) -> Result<(DiskId, Found), TierError> {
        let (clues, labels) = (self.clues(), &state.table.labels);
        let is_writable = !self.joining.origin.is_read_only();
        let is_in_use = |(disk, claim): (&DiskId, &Claim)| {
            let is_exclusive = is_writable || claim.is_writable || state.is_dirty(*disk);
            clues.has_name_of(claim) || (is_exclusive && clues.has_origin_of(claim))
        };
        if state.claims.iter().any(is_in_use) {
            let why = "a disk of that name or address is open, or still has requests in flight";
            return Err(self.refusal(TierErrorKind::InUse, why));
        }

        let is_renamed = |label| clues.has_other_name_than(label);
        let mut candidates = match self.joining.choice {
            Choice::This(disk) => labels.contains_key(&disk).then_some(disk).into_iter().collect(),
            Choice::Alone if labels.len() == 1 && !labels.values().any(is_renamed) => {
                labels.keys().copied().collect()
            }
            _ => clues.candidates(&state.table),
        };
        let is_free = |disk: &DiskId| !state.claims.contains_key(disk);
        candidates.retain(is_free);
        if let [best, others @ ..] = &candidates[..] {
            let is_vague = |disk: &&DiskId| clues.is_vague(&labels[disk]);
            let is_here = |disk: &&DiskId| clues.has_address_of(&labels[disk]);
            let mut doubles = others.iter().filter(|disk| is_vague(&best) && is_vague(disk));
            let rival = doubles.clone().find(|disk| is_here(disk) && !is_here(&best));
            let mut at_stake = doubles.clone().chain(rival.and(Some(best)));
            if let Some(&disk) = at_stake.find(|disk| state.is_dirty(**disk)) {
                return Err(self.wrong_origin(state, disk, "fits two of the tier's disks"));
            }
            return Ok(match (rival, doubles.next()) {
                (Some(&disk), _) => (disk, Found::Rival),
                (None, Some(&disk)) if is_writable => (disk, Found::Double),
                _ => (*best, Found::Label),
            });
        }

        let may_be_it = |(disk, label): &(&DiskId, &Label)| {
            let is_alike = clues.is_vague(label) && label.origin_size == self.origin.size();
            is_alike && is_free(disk) && state.is_dirty(**disk)
        };
        if let Some((_, label)) = labels.iter().find(may_be_it) {
            let (tier, new, absent) =
                (&self.store.name, self.joining.origin_name(), &label.origin_name);
            tracing::warn!(
                "the SSD tier {tier} takes {new} for a new disk, and has dirty data for {absent:?}"
            );
        }
        let unused = state.table.numbers().filter(is_free).find(|disk| !labels.contains_key(disk));
        let idle = labels.iter().filter(|(disk, _)| is_free(disk) && !state.is_dirty(**disk));
        let room = unused.or_else(|| Some(*idle.min_by_key(|(_, label)| label.run)?.0));
        room.map(|disk| (disk, Found::Room)).ok_or_else(|| {
            let most = state.table.numbers().len();
            let why = format!("it has {most} disks, which is the most for a tier of its size");
            self.refusal(TierErrorKind::Setting, &why)
        })
    }

    fn wrong_origin(&self, state: &State, disk: DiskId, how: &str) -> TierError {
        let (name, label) = (&self.store.name, &state.table.labels[&disk]);
        let bytes = self.store.layout.bytes_of(state.directory.pending_entries(disk));
        let (owner, origin_name) = (&label.origin_name, self.joining.origin_name());
        let which = match state.table.labels.len() {
            1 => String::new(),
            _ => format!(" --disk {}", if label.name.is_empty() { owner } else { &label.name }),
        };
        let message = format!(
            "the SSD tier {name} holds {bytes} dirty bytes for {owner}, but {origin_name} {how}; \
             nothing was changed. Open the tier with its own origin, or write the data over this \
             one with `bufcache ssd drain --force {name} IMAGE{which}`, or give it up with \
             `bufcache ssd discard {name}{which}`"
        );
        TierError::new(TierErrorKind::WrongOrigin, message)
    }

    async fn examine(&self, disk: DiskId, is_in_doubt: bool) -> Result<Arc<Volume>, TierError> {
        let (store, origin_name) = (self.store, self.joining.origin_name());
        let (label, is_dirty, is_pending) = {
            let state = store.lock();
            let is_pending =
                state.directory.pending_entries(disk) > 0 || state.aborted.contains(&disk);
            (state.table.labels[&disk].clone(), state.is_dirty(disk), is_pending)
        };
        let difference = if self.joining.force {
            (self.origin.size() < label.origin_size).then_some("is smaller now")
        } else if label.phase == DiskPhase::Forced {
            return Err(lifecycle::damaged(&store.name, UNFINISHED));
        } else if is_in_doubt {
            Some("fits two of the tier's disks")
        } else if is_pending && !is_dirty {
            Some("was closed with writes that it may not have flushed")
        } else {
            let known_by = (&self.identity, self.mark.as_ref());
            let difference = origin::difference(store, disk, &self.origin, known_by).await;
            difference.map_err(TierError::io(format!("check {origin_name}")))?
        };
        match difference {
            None => self.take_up(disk, Some(label)).await,
            Some(how) if is_dirty => Err(self.wrong_origin(&store.lock(), disk, how)),
            Some(how) => {
                tracing::warn!(
                    "the SSD tier {} starts empty for {origin_name}, which {how}",
                    store.name
                );
                self.take_up(disk, None).await
            }
        }
    }

    fn failure(&self) -> impl FnOnce(io::Error) -> TierError {
        let (tier, origin) = (&self.store.name, self.joining.origin_name());
        TierError::io(format!("start the SSD tier {tier} for {origin}"))
    }

    async fn remove(&self, disk: DiskId) -> Result<(), TierError> {
        lifecycle::start(self.store).await?;
        self.store.lock().directory.evict_disk(disk);
        // The label may be all that knows the latest run.
        self.store.commit(|_| ()).await.map_err(self.failure())?;
        self.store.relabel(disk, |label| *label = None).await.map_err(self.failure())?;
        self.store.lock().directory.abort_pending(disk);
        Ok(())
    }

    /// Begins a new run, with the `known` label or else with a new one and no blocks.
    async fn take_up(&self, disk: DiskId, known: Option<Label>) -> Result<Arc<Volume>, TierError> {
        let (store, device) = (self.store, &self.joining.origin);
        lifecycle::start(store).await?;
        let (is_new, has_failed) = (known.is_none(), store.lock().failure.is_some());
        let (label, head) = self.next_label(&mut store.lock(), disk, known);
        if has_failed && !store.mode.writes_back() {
            return self.pass_by(disk, label).await;
        }
        let mark = Mark::new(store.lock().superblock.tier_id, &label, &store.name).to_string();
        store.sync(Via::Queue, head).await.map_err(self.failure())?;
        store.relabel(disk, |old| *old = Some(label)).await.map_err(self.failure())?;
        if is_new {
            let mut state = store.lock();
            state.directory.abort_pending(disk);
            state.aborted.remove(&disk);
        }

        let is_marked = !device.is_read_only()
            && match device.set_mark(Some(&mark)) {
                Err(error) if error.kind() != io::ErrorKind::Unsupported => {
                    let name = self.joining.origin_name();
                    tracing::warn!(%error, "cannot mark {name}; use it only with this tier");
                    false
                }
                outcome => outcome.is_ok(),
            };
        let volume = Arc::new(Volume::new(store, disk));
        origin::settle(&volume, |label| label.is_marked |= is_marked)
            .await
            .map_err(self.failure())?;
        Ok(volume)
    }

    /// The label for the new run, and how much of the log must be durable before it is.
    fn next_label(&self, state: &mut State, disk: DiskId, known: Option<Label>) -> (Label, u64) {
        let (Joining { origin, name, force, choice, .. }, clues) = (self.joining, self.clues());
        let (head, is_dirty) = (state.directory.head(), known.is_some() && state.is_dirty(disk));
        state.run += 1;
        let mut label = known.unwrap_or_else(|| {
            // At once, so that upkeep moves none of them past `born`.
            state.directory.evict_disk(disk);
            Label {
                id: random(),
                run: state.run,
                born: head,
                origin_id: clues.id,
                ..Label::default()
            }
        });
        if !is_dirty {
            (label.drained, label.mode) = (head, self.store.mode);
        }
        if !origin.is_read_only() {
            (label.run, label.is_marked) = (state.run, false);
        }
        if !matches!(choice, Choice::This(_)) {
            (label.address, label.origin_name) = (clues.address, self.joining.origin_name());
            label.name.clone_from(name);
        }
        label.phase = if *force { DiskPhase::Forced } else { DiskPhase::Open };
        (label.is_settled, label.is_resizing) = (false, false);
        origin::set_size(&mut label, self.store.layout, self.origin.size());
        (label, head)
    }

    /// `through` mode serves a disk without the SSD once that has failed.
    async fn pass_by(&self, disk: DiskId, label: Label) -> Result<Arc<Volume>, TierError> {
        let store = self.store;
        store.when(|state| (state.is_abandoned || state.is_closed).then_some(())).await;
        // The next start trusts the blocks of such a disk, even after a failure.
        if store.lock().table.labels.get(&disk).is_some_and(Label::may_be_dirty) {
            return Err(self.refusal(TierErrorKind::Io, "it has failed, and may hold dirty data"));
        }
        if !self.joining.origin.is_read_only() {
            // Its stored label may expect no mark, so a later start would not miss one.
            let is_known = store.lock().table.labels.contains_key(&disk);
            if is_known && !store.lock().is_failure_stored {
                let why = "it has failed, and cannot record that its copies are about to go stale";
                return Err(self.refusal(TierErrorKind::Io, why));
            }
            forget_tier(&*self.joining.origin)?;
        }
        store.lock().table.labels.insert(disk, label);
        Ok(Arc::new(Volume::new(store, disk)))
    }
}
