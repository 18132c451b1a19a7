//! An executor with no thread of its own: a task runs on whichever thread wakes it.
//!
//! A miss is so answered by the thread that saw its read complete, with no wake-up in between.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};

use async_task::Runnable;

thread_local! {
    /// Present while this thread runs a task. Tasks woken meanwhile wait here and not on the stack.
    static WOKEN: RefCell<Option<VecDeque<Runnable>>> = const { RefCell::new(None) };
}

/// Runs `future` as far as it goes now, and the rest later. It must never block.
pub(super) fn spawn(future: impl Future<Output = ()> + Send + 'static) {
    let (runnable, task) = async_task::spawn(future, run);
    task.detach();
    run(runnable);
}

fn run(runnable: Runnable) {
    let mut next = WOKEN.with_borrow_mut(|woken| match woken {
        Some(queue) => {
            queue.push_back(runnable);
            None
        }
        None => {
            *woken = Some(VecDeque::new());
            Some(runnable)
        }
    });
    while let Some(runnable) = next {
        // A task that panics fails its own request, by dropping the reply, and no other.
        let _ = catch_unwind(AssertUnwindSafe(|| runnable.run()));
        next = WOKEN.with_borrow_mut(|woken| {
            let next = woken.as_mut()?.pop_front();
            woken.take_if(|_| next.is_none());
            next
        });
    }
}
