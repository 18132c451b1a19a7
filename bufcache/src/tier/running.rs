//! An open tier with its threads. It closes when the last of those who share it lets go.

use std::sync::Arc;

use super::background::Background;
use super::error::TierError;
use super::file::TierFile;
use super::lifecycle;
use super::store::Store;

pub(super) struct Running {
    pub(super) store: Arc<Store>,
    pub(super) background: Background,
}

impl Running {
    /// `store` has started.
    pub(super) fn new(store: Arc<Store>, file: Option<TierFile>) -> Result<Arc<Self>, TierError> {
        let background =
            Background::start(&store, file).map_err(TierError::io("start a thread"))?;
        Ok(Arc::new(Self { store, background }))
    }

    /// Unlike a drop, this tells of a failure to close.
    pub(super) fn let_go(self: Arc<Self>) -> Result<(), TierError> {
        Arc::into_inner(self).map_or(Ok(()), |mut last| last.close())
    }

    fn close(&mut self) -> Result<(), TierError> {
        if self.store.lock().is_closed {
            return Ok(());
        }
        self.background.stop_upkeep();
        self.store.block_on(lifecycle::close(&self.store))
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Err(error) = self.close() {
            tracing::error!(%error, "the SSD tier did not close cleanly");
        }
    }
}
