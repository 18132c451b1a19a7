//! Waiting without a runtime: a condition that futures wait on, and a way to block on a future.

use std::future::{Future, poll_fn};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::Instant;

use parking_lot::Mutex;

/// Wakes the tasks that wait for a condition. It costs one load when there are none.
///
/// The condition must be changed under a lock or with `SeqCst` before [`notify`](Self::notify), and
/// be read in the same way.
#[derive(Default)]
pub(crate) struct Signal {
    is_awaited: AtomicBool,
    wakers: Mutex<Vec<Waker>>,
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
        let mut wakers = self.wakers.lock();
        self.is_awaited.store(false, SeqCst);
        let woken = std::mem::take(&mut *wakers);
        drop(wakers);
        woken.into_iter().for_each(Waker::wake);
    }

    pub(crate) fn until(&self, holds: impl Fn() -> bool) -> impl Future<Output = ()> {
        poll_fn(move |context| {
            if holds() {
                return Poll::Ready(());
            }
            self.register(context.waker());
            if holds() { Poll::Ready(()) } else { Poll::Pending }
        })
    }

    fn register(&self, waker: &Waker) {
        let mut wakers = self.wakers.lock();
        if !wakers.iter().any(|known| known.will_wake(waker)) {
            wakers.push(waker.clone());
        }
        self.is_awaited.store(true, SeqCst);
    }
}

struct Sleeper {
    thread: Thread,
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
    rung: parking_lot::Condvar,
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
