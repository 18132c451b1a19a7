//! Runs a task some time after it is asked for, on a thread that exists only meanwhile.

use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use parking_lot::{Condvar, Mutex, MutexGuard};

#[derive(Clone)]
struct Task {
    name: &'static str,
    delay: Duration,
    run: Arc<dyn Fn() + Send + Sync>,
}

#[derive(Default)]
struct State {
    /// Absent before the timer is given one, and once its owner has gone.
    task: Option<Task>,
    is_set: bool,
    /// Absent once the thread has let go of the task.
    thread: Option<JoinHandle<()>>,
}

#[derive(Default)]
pub(super) struct Timer {
    state: Mutex<State>,
    changed: Condvar,
}

/// Dropping this stops the timer, and waits until it has let go of its task.
pub(super) struct TimerOwner(Arc<Timer>);

impl Timer {
    /// Asks for a run of the task. One that is due already is not put off. If no thread can be had,
    /// the next call tries again.
    pub(super) fn set(self: &Arc<Self>) {
        let mut state = self.state.lock();
        state.is_set = true;
        if let Some(Task { name, .. }) = state.task.as_ref().filter(|_| state.thread.is_none()) {
            let (builder, timer) = (thread::Builder::new().name((*name).into()), Arc::clone(self));
            state.thread = builder.spawn(move || timer.serve()).ok();
        }
    }

    pub(super) fn assign(
        self: &Arc<Self>,
        name: &'static str,
        delay: Duration,
        run: impl Fn() + Send + Sync + 'static,
    ) -> TimerOwner {
        self.state.lock().task = Some(Task { name, delay, run: Arc::new(run) });
        TimerOwner(Arc::clone(self))
    }

    fn serve(&self) {
        let mut state = self.state.lock();
        while let Some(Task { delay, run, .. }) = state.task.clone().filter(|_| state.is_set) {
            let wait = self.changed.wait_while_for(&mut state, |it| it.task.is_some(), delay);
            if wait.timed_out() && state.task.is_some() {
                state.is_set = false;
                MutexGuard::unlocked(&mut state, || run());
            }
        }
        state.thread = None;
    }
}

impl Drop for TimerOwner {
    fn drop(&mut self) {
        let mut state = self.0.state.lock();
        let (_task, thread) = (state.task.take(), state.thread.take());
        drop(state);
        self.0.changed.notify_one();
        let _ = thread.map(JoinHandle::join);
    }
}
