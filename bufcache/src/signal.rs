//! Waiting without a runtime: a condition that futures wait on, and a way to block on a future.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::future::{Future, poll_fn};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Instant;

use crate::primitives::{AtomicBool, Condvar, Mutex, thread};

/// Wakes the tasks that wait for a condition. It costs one load when there are none.
///
/// The condition must be changed under a lock or with `SeqCst` before [`notify`](Self::notify), and
/// be read in the same way.
#[derive(Default)]
pub(crate) struct Signal {
    is_awaited: AtomicBool,
    waiters: Mutex<Waiters>,
}

#[derive(Default)]
struct Waiters {
    /// By ticket, so that the longest waiter is woken first, and one that gives up can leave.
    wakers: BTreeMap<u64, Waker>,
    next_ticket: u64,
}

impl Signal {
    /// A waker may run its task on the spot, so the caller holds no lock.
    #[inline]
    pub(crate) fn notify(&self) {
        if self.is_awaited.load(SeqCst) {
            self.wake_all();
        }
    }

    #[cold]
    fn wake_all(&self) {
        let mut waiters = self.waiters.lock();
        self.is_awaited.store(false, SeqCst);
        let woken = std::mem::take(&mut waiters.wakers);
        drop(waiters);
        let _waking = Waking(IS_WAKING.replace(true));
        woken.into_values().for_each(Waker::wake);
    }

    pub(crate) fn until(&self, holds: impl Fn() -> bool) -> impl Future<Output = ()> {
        let mut place = Place { signal: self, ticket: None };
        poll_fn(move |context| {
            if holds() {
                return Poll::Ready(());
            }
            place.register(context.waker());
            if holds() { Poll::Ready(()) } else { Poll::Pending }
        })
    }
}

thread_local!(static IS_WAKING: Cell<bool> = const { Cell::new(false) });

/// Puts the flag back as it was, even after a panic.
struct Waking(bool);

impl Drop for Waking {
    fn drop(&mut self) {
        IS_WAKING.set(self.0);
    }
}

/// Whether this thread is inside a waker that a [`Signal`] called. It may then be in the middle of
/// a completion, and must not wait for the device.
pub(crate) fn is_waking() -> bool {
    IS_WAKING.get()
}

/// A future's place among the waiters.
struct Place<'s> {
    signal: &'s Signal,
    ticket: Option<u64>,
}

impl Place<'_> {
    fn register(&mut self, waker: &Waker) {
        let mut waiters = self.signal.waiters.lock();
        waiters.next_ticket += 1;
        let ticket = *self.ticket.get_or_insert(waiters.next_ticket);
        let earlier = waiters.wakers.insert(ticket, waker.clone());
        self.signal.is_awaited.store(true, SeqCst);
        drop((waiters, earlier));
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        // The waker outlives the lock, since dropping one may drop its task.
        drop(self.ticket.and_then(|ticket| self.signal.waiters.lock().wakers.remove(&ticket)));
    }
}

/// Goes to the back of the executor's queue, once.
pub(crate) fn yield_now() -> impl Future<Output = ()> {
    let mut has_yielded = false;
    poll_fn(move |context| {
        if std::mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
}

struct Sleeper {
    thread: thread::Thread,
    is_woken: AtomicBool,
}

impl Wake for Sleeper {
    fn wake(self: Arc<Self>) {
        self.is_woken.store(true, SeqCst);
        self.thread.unpark();
    }
}

/// Runs `future` on this thread. Before each sleep it calls `help`, until that finds nothing to do.
pub(crate) fn block_on<F: Future>(future: F, help: impl Fn() -> bool) -> F::Output {
    let sleeper = Arc::new(Sleeper { thread: thread::current(), is_woken: AtomicBool::new(false) });
    let waker = Waker::from(Arc::clone(&sleeper));
    let mut future = pin!(future);
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return output;
        }
        while !sleeper.is_woken.swap(false, SeqCst) {
            if !help() && !sleeper.is_woken.load(SeqCst) {
                thread::park();
            }
        }
    }
}

/// Wakes one sleeping thread. It runs no task, so it may be rung under a lock.
#[derive(Default)]
pub(crate) struct Bell {
    is_rung: AtomicBool,
    lock: Mutex<()>,
    rung: Condvar,
}

impl Bell {
    #[inline]
    pub(crate) fn ring(&self) {
        if !self.is_rung.load(SeqCst) {
            self.is_rung.store(true, SeqCst);
            let _sleeper_is_not_between_check_and_wait = self.lock.lock();
            self.rung.notify_one();
        }
    }

    #[cfg(all(test, not(feature = "shuttle")))]
    pub(crate) fn is_rung(&self) -> bool {
        self.is_rung.load(SeqCst)
    }

    /// Returns when the bell has rung since the last return, or at `deadline`.
    pub(crate) fn wait(&self, deadline: Option<Instant>) {
        let mut guard = self.lock.lock();
        if !self.is_rung.load(SeqCst) {
            match deadline {
                Some(deadline) => _ = self.rung.wait_until(&mut guard, deadline),
                None => self.rung.wait(&mut guard),
            }
        }
        self.is_rung.store(false, SeqCst);
    }
}
