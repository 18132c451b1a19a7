//! A running cache, as its operator sees it.

use std::sync::Arc;
use std::time::Instant;

use bufcache::Cache;

use super::status::Snapshot;
use super::warm::WarmDisk;

pub struct Subject {
    pub cache: Cache,
    pub(crate) warmer: Option<Arc<WarmDisk>>,
    started: Instant,
}

impl Subject {
    pub(crate) fn new(cache: &Cache, warmer: Option<Arc<WarmDisk>>) -> Self {
        Self { cache: cache.clone(), warmer, started: Instant::now() }
    }

    pub fn snapshot(&self) -> Snapshot {
        Snapshot {
            seconds: self.started.elapsed().as_secs_f64(),
            preload: self.warmer.as_ref().and_then(|warmer| warmer.progress()),
            ..Snapshot::from(&self.cache)
        }
    }
}
