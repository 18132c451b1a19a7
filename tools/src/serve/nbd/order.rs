//! Keeps a change that has to wait from being overtaken by a later one to the same bytes.
//!
//! NBD lets a server reorder requests that are in flight together. But a client that lost its
//! connection no longer counts its old requests as in flight, whether or not the server knows of the
//! loss, so the order is kept across all connections.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use parking_lot::Mutex;
use tokio::sync::Notify;

#[derive(Default)]
pub(super) struct Order {
    /// Oldest first.
    unfinished: Mutex<Vec<Entry>>,
    has_unfinished: AtomicBool,
}

struct Entry {
    bytes: Range<u64>,
    /// Tells entries apart, and is notified when none that overlaps may be left before this one.
    turn: Arc<Notify>,
    /// How many earlier entries overlap.
    ahead: usize,
}

/// A change's place in the order, which it gives up when dropped.
pub(super) struct Place {
    order: Arc<Order>,
    turn: Arc<Notify>,
}

fn overlap(one: &Range<u64>, other: &Range<u64>) -> bool {
    one.start < other.end && other.start < one.end
}

impl Order {
    /// Whether a change can be made now, without a place.
    pub(super) fn is_clear(&self, bytes: &Range<u64>) -> bool {
        !self.has_unfinished.load(SeqCst)
            || !self.unfinished.lock().iter().any(|entry| overlap(&entry.bytes, bytes))
    }

    pub(super) fn join(self: &Arc<Self>, bytes: Range<u64>) -> Place {
        let turn = Arc::new(Notify::new());
        let mut unfinished = self.unfinished.lock();
        let ahead = unfinished.iter().filter(|entry| overlap(&entry.bytes, &bytes)).count();
        if ahead == 0 {
            turn.notify_one();
        }
        unfinished.push(Entry { bytes, turn: Arc::clone(&turn), ahead });
        self.has_unfinished.store(true, SeqCst);
        Place { order: Arc::clone(self), turn }
    }
}

impl Place {
    /// Makes `change` once every earlier change to any of its bytes has ended.
    pub(super) async fn in_turn<F: Future>(self, change: F) -> F::Output {
        self.turn.notified().await;
        change.await
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut unfinished = self.order.unfinished.lock();
        let index = unfinished.iter().position(|entry| Arc::ptr_eq(&entry.turn, &self.turn));
        let index = index.expect("a place stays in the order until it is dropped");
        let Entry { bytes, .. } = unfinished.remove(index);
        for later in unfinished[index..].iter_mut().filter(|entry| overlap(&entry.bytes, &bytes)) {
            later.ahead -= 1;
            if later.ahead == 0 {
                later.turn.notify_one();
            }
        }
        self.order.has_unfinished.store(!unfinished.is_empty(), SeqCst);
    }
}

#[cfg(test)]
mod tests {
    use std::pin::{Pin, pin};
    use std::task::{Context, Waker};

    use super::*;

    fn is_ready(future: Pin<&mut impl Future>) -> bool {
        future.poll(&mut Context::from_waker(Waker::noop())).is_ready()
    }

    #[test]
    fn a_change_waits_for_all_earlier_ones_that_overlap_and_no_others() {
        let order = Arc::<Order>::default();
        let (left, right) = (order.join(0..10), order.join(10..20));
        let mut across = pin!(order.join(5..15).in_turn(async {}));
        assert!(is_ready(pin!(order.join(20..30).in_turn(async {}))));
        assert!(!order.is_clear(&(19..20)) && order.is_clear(&(20..30)));

        drop(right);
        assert!(!is_ready(across.as_mut()));
        drop(left);
        assert!(is_ready(across));
        assert!(order.is_clear(&(0..30)));
    }
}
