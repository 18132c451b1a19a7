//! Keeps a change that has to wait from being overtaken by a later one to the same bytes.
//!
//! Block protocols let a server reorder requests that are in flight together. But a client that lost
//! its connection no longer counts its old requests as in flight, whether or not the server knows of
//! the loss, so the order is kept across all clients.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use parking_lot::Mutex;
use tokio::sync::Notify;

#[derive(Default)]
pub(super) struct RangeLock {
    /// Oldest first.
    queue: Mutex<Vec<Entry>>,
    is_in_use: AtomicBool,
}

#[derive(Clone)]
struct Entry {
    bytes: Range<u64>,
    /// Also tells entries apart.
    released: Arc<Notify>,
}

/// A place in the queue, and then the lock on its range, until it is dropped.
pub(super) struct Ticket {
    lock: Arc<RangeLock>,
    entry: Entry,
}

impl Entry {
    fn overlaps(&self, bytes: &Range<u64>) -> bool {
        self.bytes.start < bytes.end && bytes.start < self.bytes.end
    }
}

impl RangeLock {
    /// Whether a change can be made now, without a ticket.
    pub(super) fn is_free(&self, bytes: &Range<u64>) -> bool {
        !self.is_in_use.load(SeqCst) || !self.queue.lock().iter().any(|entry| entry.overlaps(bytes))
    }

    pub(super) fn enqueue(self: &Arc<Self>, bytes: Range<u64>) -> Ticket {
        let (entry, mut queue) = (Entry { bytes, released: Arc::default() }, self.queue.lock());
        queue.push(entry.clone());
        self.is_in_use.store(true, SeqCst);
        Ticket { lock: Arc::clone(self), entry }
    }
}

impl Ticket {
    /// Returns once every earlier ticket for any of its bytes has been dropped.
    pub(super) async fn acquire(&self) {
        let latest_obstacle = || {
            let queue = self.lock.queue.lock();
            let earlier = queue.iter().take_while(|entry| !self.is(entry));
            let obstacle = earlier.filter(|entry| entry.overlaps(&self.entry.bytes)).last()?;
            Some(Arc::clone(&obstacle.released).notified_owned())
        };
        while let Some(released) = latest_obstacle() {
            released.await;
        }
    }

    fn is(&self, entry: &Entry) -> bool {
        Arc::ptr_eq(&entry.released, &self.entry.released)
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let mut queue = self.lock.queue.lock();
        queue.retain(|entry| !self.is(entry));
        self.lock.is_in_use.store(!queue.is_empty(), SeqCst);
        // A waker may run its task on the spot.
        drop(queue);
        self.entry.released.notify_waiters();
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
        let lock = Arc::<RangeLock>::default();
        let (left, right, across) =
            (lock.enqueue(0..10), lock.enqueue(10..20), lock.enqueue(5..15));
        let mut acquired = Box::pin(async move { across.acquire().await });
        assert!(is_ready(pin!(lock.enqueue(20..30).acquire())) && !is_ready(acquired.as_mut()));
        assert!(!lock.is_free(&(19..20)) && lock.is_free(&(20..30)));

        drop(right);
        assert!(!is_ready(acquired.as_mut()));
        drop(left);
        assert!(is_ready(acquired.as_mut()) && lock.is_free(&(0..30)));
    }
}
