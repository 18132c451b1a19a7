//! What `ctl` asks of a cache, and the order in which it is done.

use bufcache::policy::{PolicySpec, Setup};
use bufcache::{Error, WriteMode};
use serde::{Deserialize, Serialize};

use crate::operate::subject::Subject;

/// An older cache refuses what it does not know, rather than report success without doing it.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Change {
    pub(crate) policy: Option<String>,
    pub capacity_bytes: Option<u64>,
    pub(crate) write_mode: Option<String>,
    pub(crate) flush: bool,
    pub(crate) drop_clean: bool,
}

impl Change {
    /// A setting that is refused changes nothing: the others are checked before the size is tried.
    pub fn apply(&self, subject: &Subject) -> bufcache::Result<()> {
        let cache = &subject.cache;
        let policy = self.policy.as_deref().map(str::parse::<PolicySpec>).transpose()?;
        policy.as_ref().map(|policy| policy.build(Setup::new(1))).transpose()?;
        let write_mode = self.write_mode.as_deref().map(str::parse::<WriteMode>).transpose()?;
        if write_mode.is_some() && cache.is_read_only() {
            return Err(Error::Setting("the cache is read-only, so it has no write mode".into()));
        }

        if let Some(bytes) = self.capacity_bytes {
            cache.resize(bytes)?;
        }
        if let Some(policy) = policy {
            cache.set_policy(policy)?;
        }
        if let Some(mode) = write_mode {
            cache.set_write_mode(mode);
        }
        if self.flush {
            cache.flush()?;
        }
        if self.drop_clean {
            if let Some(warmer) = &subject.warmer {
                warmer.cancel_preload();
            }
            cache.drop_clean();
        }
        Ok(())
    }
}
