//! Adding exports, removing them, and draining all at the end.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use anyhow::{Context, Result, anyhow, bail, ensure};
use bufcache::Cache;
use parking_lot::{Condvar, Mutex, MutexGuard};
use tokio::runtime::Handle;
use tokio::task::JoinSet;

use super::config;
use super::offer::{Offer, Prepared, Socket};
use super::spec::{MOST_EXPORTS, Spec, check_name};
use crate::operate::subject::Roster;
use crate::serve::lifecycle::daemon::{Services, allow_open_files};
use crate::serve::lifecycle::shutdown::{self, Signals};
use crate::serve::nbd;
use crate::serve::request::Recorder;
use crate::serve::request::budget::Budget;
use crate::support::disk::CacheOptions;
use crate::support::message::{UsageError, note};

/// What holds for every export.
pub(crate) struct Setup {
    pub(crate) cache: CacheOptions,
    /// For what an export's own settings leave out.
    pub(crate) defaults: Spec,
    /// An export that names no vhost-user socket gets `NAME.sock` here.
    pub(crate) vhost_folder: Option<PathBuf>,
    pub(crate) config: Option<PathBuf>,
}

impl Setup {
    pub(crate) fn spec(&self, name: &str, image: &Path) -> Spec {
        self.with_socket(Spec { name: name.into(), image: image.into(), ..self.defaults.clone() })
    }

    pub(crate) fn read_config(&self) -> Result<Vec<Spec>> {
        let Some(path) = &self.config else { return Ok(Vec::new()) };
        Ok(config::read(path, &self.defaults)?
            .into_iter()
            .map(|spec| self.with_socket(spec))
            .collect())
    }

    fn with_socket(&self, mut spec: Spec) -> Spec {
        let in_folder = |folder: &PathBuf| folder.join(format!("{}.sock", spec.name));
        spec.vhost_user = spec.vhost_user.or(self.vhost_folder.as_ref().map(in_folder));
        spec
    }
}

pub(crate) struct Exports {
    setup: Setup,
    pub(crate) services: Services,
    pub(crate) nbd: nbd::Server,
    runtime: Handle,
    /// Held while exports are checked or published, but not while their disks are opened.
    adding: Mutex<Adding>,
    names_freed: Condvar,
    state: Mutex<State>,
}

#[derive(Default)]
struct Adding {
    /// Of the exports that are being opened.
    names: BTreeSet<String>,
    /// How many additions and reloads have taken effect.
    changes: u64,
}

#[derive(Default)]
struct State {
    offers: BTreeMap<String, Arc<Offer>>,
    is_stopping: bool,
}

impl Exports {
    /// It must be called within the runtime, which must run for as long as the exports do.
    pub(crate) fn new(setup: Setup, services: Services, nbd: nbd::Server) -> Arc<Self> {
        let (runtime, (adding, names_freed, state)) = (Handle::current(), Default::default());
        let exports = Arc::new(Self { setup, services, nbd, runtime, adding, names_freed, state });
        exports.services.subject.set_roster(Arc::<Self>::downgrade(&exports));
        exports
    }

    /// Offers the image of a server that was started with just that.
    pub(crate) fn add_default(&self, spec: Spec, cache: Cache) -> Result<()> {
        let socket = Socket::bind(&spec, &self.services.subject)?;
        self.publish(&mut vec![self.prepare(spec, &cache, socket)?], true)
    }

    /// Offers all of them, or none.
    pub(crate) fn add_first(&self, named: Vec<Spec>, from_file: Vec<Spec>) -> Result<()> {
        let mut adding = self.adding.lock();
        self.add_all(&mut adding, [named, from_file.clone()].concat(), |_| true)?;
        self.adopt(from_file);
        Ok(())
    }

    /// Makes the exports those of the config file, and says what came of it.
    pub(crate) fn reload(self: &Arc<Self>) {
        let exports = Arc::clone(self);
        spawn("bufcache-reload", move || {
            loop {
                match exports.try_reload() {
                    Ok(false) => {}
                    Ok(true) => return note("the config file has been read again"),
                    Err(error) => {
                        return note(format_args!("{error:#}\nThe exports stay as they were."));
                    }
                }
            }
        });
    }

    /// Gives `false` if it has met another change, and must begin again.
    fn try_reload(self: &Arc<Self>) -> Result<bool> {
        let mut adding = self.adding.lock();
        let (wanted, offers) = (self.setup.read_config()?, self.state.lock().offers.clone());
        if wanted.iter().any(|spec| adding.names.contains(&spec.name)) {
            self.names_freed.wait(&mut adding);
            return Ok(false);
        }
        // That is how a file looks while it is being saved, or after the script that makes it failed.
        ensure!(
            !wanted.is_empty() || !offers.values().any(|offer| offer.is_from_file.load(Relaxed)),
            "the config file has no export; remove the last ones with `bufcache ctl --remove-export`"
        );
        for spec in &wanted {
            let (name, Some(offer)) = (&spec.name, offers.get(&spec.name)) else { continue };
            ensure!(!offer.listing.is_withdrawn(), "the export {name} is still being removed");
            ensure!(
                offer.spec.lock().can_become(spec),
                "the export {name} is running, so only its description and write-mode can change; \
                 for more, remove it first with `bufcache ctl --remove-export`"
            );
        }
        let new = wanted.iter().filter(|spec| !offers.contains_key(&spec.name));
        let changes = adding.changes;
        if !self.add_all(&mut adding, new.cloned().collect(), |now| now.changes == changes)? {
            return Ok(false);
        }

        let stays: BTreeSet<_> = wanted.iter().map(|spec| spec.name.clone()).collect();
        self.adopt(wanted);
        for (name, offer) in offers {
            if offer.is_from_file.load(Relaxed) && !stays.contains(&name) {
                // Its disk may hang.
                let exports = Arc::clone(self);
                spawn("bufcache-remove", move || match exports.remove_offer(&name, offer) {
                    Ok(()) => note(format_args!("the export {name} has been removed")),
                    Err(error) => note(format_args!("{error:#}")),
                });
            }
        }
        Ok(true)
    }

    fn adopt(&self, from_file: Vec<Spec>) {
        for spec in from_file {
            if let Ok(offer) = self.find(&spec.name) {
                offer.is_from_file.store(true, Relaxed);
                offer.update(spec);
            }
        }
    }

    fn find(&self, name: &str) -> Result<Arc<Offer>> {
        let offer = self.state.lock().offers.get(name).cloned();
        offer.ok_or_else(|| UsageError(format!("there is no export named {name}")).into())
    }

    /// Lets go of `adding` while it waits for disks. It then offers them if they are `still_wanted`,
    /// and tells whether they were.
    fn add_all(
        &self,
        adding: &mut MutexGuard<'_, Adding>,
        specs: Vec<Spec>,
        still_wanted: impl FnOnce(&Adding) -> bool,
    ) -> Result<bool> {
        let names = self.check_names(adding, &specs)?;
        adding.names.extend(names.iter().cloned());
        let (_runtime, mut prepared) = (self.runtime.enter(), Vec::new());
        let opened = MutexGuard::unlocked(adding, || self.open_all(specs, &mut prepared));
        let outcome = match opened.map(|()| still_wanted(adding)) {
            Ok(true) => self.publish(&mut prepared, false).map(|()| true),
            other => other,
        };
        if let Ok(true) = outcome {
            adding.changes += 1;
        } else {
            let take_back = |ready: Prepared| self.services.stop_warming(&ready.spec.name);
            MutexGuard::unlocked(adding, || prepared.into_iter().for_each(take_back));
        }
        adding.names.retain(|name| !names.contains(name));
        self.names_freed.notify_all();
        outcome
    }

    /// The names of `specs`, if they are free and there is room for them.
    fn check_names(&self, adding: &Adding, specs: &[Spec]) -> Result<BTreeSet<String>> {
        let (state, mut names) = (self.state.lock(), BTreeSet::new());
        for Spec { name, .. } in specs {
            if adding.names.contains(name) {
                bail!(UsageError(format!(
                    "the export {name} is being added, and waits for its disk"
                )));
            }
            if state.offers.contains_key(name) || !names.insert(name.clone()) {
                bail!(UsageError(format!("there is an export named {name} already")));
            }
        }
        if state.offers.len() + adding.names.len() + names.len() > MOST_EXPORTS {
            bail!(UsageError(format!("a server has at most {MOST_EXPORTS} exports")));
        }
        Ok(names)
    }

    /// After an error, `prepared` has those whose preload has begun.
    fn open_all(&self, specs: Vec<Spec>, prepared: &mut Vec<Prepared>) -> Result<()> {
        allow_open_files(1 << 20);
        let subject = &self.services.subject;

        // Every image is locked before any recording is opened, so that none can overwrite one.
        let mut opened = Vec::new();
        for spec in specs {
            let cache = self.setup.cache.join(&subject.pool, &spec.name, &spec.image, &spec.disk);
            opened.push((cache.with_context(|| about(&spec))?, spec));
        }
        for (cache, spec) in opened {
            let about = about(&spec);
            let ready = Socket::bind(&spec, subject).and_then(|at| self.prepare(spec, &cache, at));
            let mut ready = ready.context(about)?;
            ready.export.budget = Budget::new();
            prepared.push(ready);
        }
        Ok(())
    }

    fn prepare(&self, spec: Spec, cache: &Cache, socket: Option<Socket>) -> Result<Prepared> {
        let (mut export, disk) =
            self.services.prepare(&spec.name, cache, &spec.image, spec.record.as_deref())?;
        export.is_plain_file = spec.disk.layers.is_plain_file(&spec.image);
        Ok(Prepared { identity: spec.identity(), spec, export, disk, socket })
    }

    /// Takes all of `prepared`, or none.
    fn publish(&self, prepared: &mut Vec<Prepared>, is_default: bool) -> Result<()> {
        const STOPPING: &str = "the server is shutting down";

        // Earlier recordings are replaced as late as can be, but not under the lock.
        ensure!(!self.state.lock().is_stopping, STOPPING);
        let mut recorders = prepared.iter().filter_map(|ready| ready.export.recorder.as_ref());
        recorders.try_for_each(Recorder::begin)?;

        let (mut state, subject) = (self.state.lock(), &self.services.subject);
        ensure!(!state.is_stopping, STOPPING);
        if !is_default {
            subject.list_disks();
        }
        for ready in prepared.drain(..) {
            let offer = Offer::start(ready, is_default, &self.nbd);
            subject.insert(&offer.disk);
            state.offers.insert(offer.disk.name.clone(), offer.into());
        }
        Ok(())
    }

    fn remove_offer(&self, name: &str, offer: Arc<Offer>) -> Result<()> {
        let _removal = (offer.removal.try_lock()).with_context(|| {
            format!("the export {name} is being removed, and waits for its disk")
        })?;
        self.runtime.block_on(self.withdraw(&offer));
        let cache = &offer.disk.cache;
        let closed = match cache.close() {
            Err(error) if !shutdown::is_final(&error, cache) => bail!(
                "{error}\nThe export {name} is no longer offered, but its changes are kept in \
                 memory. Mend that, and remove it again."
            ),
            closed => closed.with_context(|| format!("the export {name} has been removed")),
        };
        let finished = self.forget(&offer, true);
        closed.and(finished)
    }

    async fn withdraw(&self, offer: &Offer) {
        offer.withdraw(&self.nbd).await;
        if let Some(warmer) = self.services.warmer.clone() {
            // It waits for a preload's read, and so perhaps for a disk that hangs.
            let name = offer.disk.name.clone();
            _ = tokio::task::spawn_blocking(move || warmer.remove(&name)).await;
        }
    }

    /// A removal and the last drain may both come here.
    fn forget(&self, offer: &Arc<Offer>, hides_it: bool) -> Result<()> {
        let (mut state, name) = (self.state.lock(), &offer.disk.name);
        if !state.offers.get(name).is_some_and(|kept| Arc::ptr_eq(kept, offer)) {
            return Ok(());
        }
        state.offers.remove(name);
        if hides_it {
            self.services.subject.remove(name);
        }
        drop(state);
        offer.listing.export.recorder.as_ref().map_or(Ok(()), Recorder::finish)
    }

    /// Drains all exports side by side, so that one whose disk fails or hangs costs no other its
    /// data. It succeeds only if every change is durable.
    pub(crate) async fn drain(self: &Arc<Self>, signals: &Signals) -> Result<()> {
        self.nbd.begin_stop();
        let offers = {
            let mut state = self.state.lock();
            state.is_stopping = true;
            state.offers.clone()
        };
        let (mut drains, is_alone) = (JoinSet::new(), !self.services.subject.lists_disks());
        for (name, offer) in offers {
            let (exports, mut signals) = (Arc::clone(self), signals.another()?);
            drains.spawn(async move {
                let label = if is_alone { String::new() } else { format!("the export {name}: ") };
                let (stop, cache) = (exports.withdraw(&offer), offer.disk.cache.clone());
                let drained = shutdown::drain(stop, cache, &label, &mut signals).await;
                let outcome = drained.and(exports.forget(&offer, false));
                outcome.map_err(|error| format!("{label}{error:#}"))
            });
        }
        let failures: Vec<_> =
            drains.join_all().await.into_iter().filter_map(Result::err).collect();
        if failures.is_empty() {
            self.nbd.stop().await;
        }
        self.services.finish();
        if failures.is_empty() { Ok(()) } else { Err(anyhow!(failures.join("\n"))) }
    }
}

impl Roster for Exports {
    fn add(&self, name: &str, image: &Path) -> Result<()> {
        check_name(name).map_err(UsageError)?;
        self.add_all(&mut self.adding.lock(), vec![self.setup.spec(name, image)], |_| true)
            .map(drop)
    }

    fn remove(&self, name: &str) -> Result<()> {
        self.remove_offer(name, self.find(name)?)
    }
}

fn about(spec: &Spec) -> String {
    format!("the export {}", spec.name)
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) {
    if let Err(error) = thread::Builder::new().name(name.into()).spawn(work) {
        note(format_args!("cannot follow the config file: {error}"));
    }
}
