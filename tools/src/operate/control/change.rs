//! What `ctl` asks of a cache, and the order in which it is done.

use std::path::PathBuf;
use std::{panic, thread};

use anyhow::{Result, bail};
use bufcache::WriteMode;
use bufcache::policy::{PolicySpec, Setup};
use serde::{Deserialize, Serialize};

use crate::operate::subject::{Disk, Subject};
use crate::support::message::UsageError;

/// An older cache refuses what it does not know, rather than report success without doing it. So a
/// newer field is sent only if it is used.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Change {
    pub(crate) policy: Option<String>,
    pub capacity_bytes: Option<u64>,
    pub(crate) write_mode: Option<String>,
    pub(crate) flush: bool,
    pub(crate) drop_clean: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(crate) refresh_size: bool,
    /// The one export that is meant, and not all.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) export: Option<String>,
}

/// An export to add. Its image is an address, or a path that does not depend on the current folder.
#[derive(Debug, Serialize, Deserialize)]
pub struct NewExport {
    pub(crate) name: String,
    pub(crate) image: PathBuf,
}

impl Change {
    /// A setting that is refused changes nothing: the others are checked before the size is tried.
    pub fn apply(&self, subject: &Subject) -> Result<()> {
        let disks = match &self.export {
            Some(name) => vec![subject.disk(name)?],
            None => subject.disks(),
        };
        let refused = |error: &dyn std::error::Error| UsageError(error.to_string());
        let policy = self.policy.as_deref().map(str::parse::<PolicySpec>).transpose();
        let policy = policy.map_err(|error| refused(&error))?;
        let built = policy.as_ref().map(|policy| policy.build(Setup::new(1)));
        built.transpose().map_err(|error| refused(&error))?;
        let write_mode = self.write_mode.as_deref().map(str::parse::<WriteMode>).transpose();
        let write_mode = write_mode.map_err(|error| refused(&error))?;
        if write_mode.is_some() && disks.iter().all(|disk| disk.cache.is_read_only()) {
            bail!(UsageError("the cache is read-only, so it has no write mode".into()));
        }
        if let (Some(WriteMode::Back), Some(&why)) = (write_mode, subject.against_write_back.get())
        {
            bail!(UsageError(why.into()));
        }
        if self.export.is_some() && (policy.is_some() || self.capacity_bytes.is_some()) {
            bail!(UsageError("all exports share one size and one policy".into()));
        }

        if let Some(bytes) = self.capacity_bytes {
            subject.pool.resize(bytes)?;
        }
        if let Some(policy) = policy {
            subject.pool.set_policy(policy)?;
        }
        if let Some(mode) = write_mode {
            disks.iter().for_each(|disk| disk.cache.set_write_mode(mode));
        }
        let change = |disk: &Disk| match self.apply_to(disk) {
            Err(error) if subject.lists_disks() => {
                Err(error.context(format!("the export {}", disk.name)))
            }
            outcome => outcome,
        };
        // A disk that fails or hangs keeps no other from being changed.
        let needs_threads = disks.len() > 1 && (self.refresh_size || self.flush || self.drop_clean);
        thread::scope(|scope| {
            let (mut threads, mut outcome) = (Vec::new(), Ok(()));
            for disk in &disks {
                let spawn = || thread::Builder::new().spawn_scoped(scope, || change(disk));
                match needs_threads.then(spawn) {
                    Some(Ok(thread)) => threads.push(thread),
                    _ => outcome = outcome.and(change(disk)),
                }
            }
            let ended = threads.into_iter().map(|thread| thread.join());
            ended
                .map(|end| end.unwrap_or_else(|why| panic::resume_unwind(why)))
                .fold(outcome, Result::and)
        })
    }

    fn apply_to(&self, disk: &Disk) -> Result<()> {
        if self.refresh_size {
            disk.refresh_size()?;
        }
        if self.flush {
            disk.cache.flush()?;
        }
        if self.drop_clean {
            disk.warm.iter().for_each(|warm| warm.cancel_preload());
            disk.cache.drop_clean();
        }
        Ok(())
    }
}
