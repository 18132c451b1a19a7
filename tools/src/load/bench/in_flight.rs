//! Many futures in flight on one thread, which is what `iodepth` asks for.
//!
//! Each has a slot that is allocated once and used again. So one that is ready at its first poll,
//! as a hit is, costs no allocation, no task and no atomic write.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::Duration;

use parking_lot::Mutex;

/// It belongs to the thread that made it.
pub(super) struct InFlight<F> {
    slots: Vec<(Pin<Box<Option<F>>>, Waker)>,
    free: Vec<usize>,
    wakeups: Arc<Wakeups>,
    /// Slots taken from the wakeups and not polled yet, the oldest last.
    woken: Vec<usize>,
}

struct Wakeups {
    slots: Mutex<Vec<usize>>,
    has_any: AtomicBool,
    thread: Thread,
}

struct SlotWaker(usize, Arc<Wakeups>);

impl Wake for SlotWaker {
    fn wake(self: Arc<Self>) {
        let Self(slot, wakeups) = &*self;
        wakeups.slots.lock().push(*slot);
        if !wakeups.has_any.swap(true, SeqCst) {
            wakeups.thread.unpark();
        }
    }
}

impl<F: Future> InFlight<F> {
    pub(super) fn new(depth: usize) -> Self {
        let (slots, has_any) = Default::default();
        let wakeups = Arc::new(Wakeups { slots, has_any, thread: thread::current() });
        let slot =
            |index| (Box::pin(None), Waker::from(Arc::new(SlotWaker(index, wakeups.clone()))));
        let slots = (0..depth).map(slot).collect();
        Self { slots, free: (0..depth).rev().collect(), wakeups, woken: Vec::new() }
    }

    pub(super) fn len(&self) -> usize {
        self.slots.len() - self.free.len()
    }

    /// Starts `future`, for which there must be room, and returns its output if that is ready.
    #[inline]
    pub(super) fn start(&mut self, future: F) -> Option<F::Output> {
        let slot = self.free.pop().expect("the caller waits for room");
        self.slots[slot].0.set(Some(future));
        self.poll(slot)
    }

    /// The output of a future that has ended since.
    #[inline]
    pub(super) fn next_ended(&mut self) -> Option<F::Output> {
        loop {
            if self.woken.is_empty() && self.wakeups.has_any.load(SeqCst) {
                self.wakeups.has_any.store(false, SeqCst);
                self.woken.extend(self.wakeups.slots.lock().drain(..).rev());
            }
            let slot = self.woken.pop()?;
            if let Some(output) = self.poll(slot) {
                return Some(output);
            }
        }
    }

    /// Returns when a future may have ended, and after `limit` at the latest.
    pub(super) fn wait(&self, limit: Duration) {
        if !self.wakeups.has_any.load(SeqCst) {
            thread::park_timeout(limit);
        }
    }

    /// A slot can be woken late, when it is empty or holds another future. That does no harm.
    #[inline]
    fn poll(&mut self, slot: usize) -> Option<F::Output> {
        let (place, waker) = &mut self.slots[slot];
        let future = place.as_mut().as_pin_mut()?;
        let Poll::Ready(output) = future.poll(&mut Context::from_waker(waker)) else { return None };
        place.set(None);
        self.free.push(slot);
        Some(output)
    }
}
