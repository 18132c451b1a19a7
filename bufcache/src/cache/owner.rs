//! What the last handle of a cache closes as it goes.

use std::mem::ManuallyDrop;
use std::sync::Arc;

use crate::dispatch::SubmitMode;
use crate::engine::Engine;
use crate::primitives::thread;
use crate::signal;
use crate::tier::Tier;
use crate::writeback::Background;

pub(super) struct Owner {
    pub(super) engine: Arc<Engine>,
    /// Absent in tests that step the writer themselves.
    pub(super) background: Option<Background>,
    pub(super) tier: Option<Arc<Tier>>,
}

impl Drop for Owner {
    fn drop(&mut self) {
        let engine = Arc::clone(&self.engine);
        // If the close never runs, the writer stays, and still saves what is dirty.
        let background = ManuallyDrop::new(self.background.take());
        let tier = self.tier.take();
        let close = move || {
            if let Err(error) = engine.block_on(engine.close(SubmitMode::Blocking)) {
                tracing::error!(%error, "the cache was dropped with changes that are not durable");
            }
            drop(ManuallyDrop::into_inner(background));
            if let Some(Err(error)) = tier.map(|tier| tier.close()) {
                tracing::error!(%error, "the cache was dropped, and its SSD tier did not close");
            }
        };
        // A close waits for every request to end, and so would for the one that is completing here.
        if !signal::is_waking() {
            close();
        } else if let Err(error) = thread::Builder::new().name("bufcache-close".into()).spawn(close)
        {
            tracing::error!(%error, "the cache was dropped, and no thread can be had to flush it");
        }
    }
}
