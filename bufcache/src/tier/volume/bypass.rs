//! Going on without a failed SSD, in `through` mode.

use std::sync::Arc;
use std::thread;

use super::state::{Unmarking, Volume};
use crate::tier::store::State;
use crate::tier::task::oneshot;

impl Volume {
    /// Whether requests go straight to the origin.
    pub(crate) fn is_bypassed(&self, state: &State) -> bool {
        state.failure.is_some() && !self.mode.writes_back()
    }

    /// Returns when a bypassed origin may be changed. It waits for no other disk's origin.
    pub(crate) async fn abandoned(&self) {
        let is_first = self.when(|state, own| match own.unmarking {
            _ if own.is_over(state) => Some(false),
            Unmarking::Due if state.is_abandoned => {
                own.unmarking = Unmarking::Begun;
                Some(true)
            }
            Unmarking::Due | Unmarking::Begun => None,
            Unmarking::Over => Some(false),
        });
        if !is_first.await {
            return;
        }
        if !self.unmark().await && !self.store.lock().is_failure_stored {
            let name = &self.store.name;
            tracing::warn!("run `bufcache ssd discard {name}` before that tier is used again");
        }
        self.update(|_, own| own.unmarking = Unmarking::Over);
    }

    /// Removes the origin's mark, and tells whether that keeps a later start from trusting the SSD.
    async fn unmark(&self) -> bool {
        let (is_marked, has_threads) = self.with(|state, _| {
            (state.table.labels.get(&self.disk).is_some_and(|it| it.is_marked), state.has_threads)
        });
        let (true, Ok(device)) = (is_marked, self.origin.device()) else { return false };
        let ((sender, outcome), origin) = (oneshot(), Arc::clone(&device));
        let unmark = move || sender.send(origin.set_mark(None).is_ok());
        if has_threads && thread::Builder::new().name("ssd-unmark".into()).spawn(unmark).is_ok() {
            return outcome.await;
        }
        device.set_mark(None).is_ok()
    }
}
