//! Runs a task some time after it is asked for, on a thread that sleeps until then.

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use parking_lot::{Condvar, Mutex, MutexGuard};

#[derive(Default)]
struct State {
    is_set: bool,
    is_closed: bool,
}

#[derive(Default)]
pub(super) struct Timer {
    state: Mutex<State>,
    changed: Condvar,
}

/// Dropping this ends the thread, and waits until it has let go of its task.
pub(super) struct TimerThread {
    timer: Arc<Timer>,
    thread: Option<JoinHandle<()>>,
}

impl Timer {
    /// Asks for a run of the task. One that is due already is not put off.
    pub(super) fn set(&self) {
        if !std::mem::replace(&mut self.state.lock().is_set, true) {
            self.changed.notify_one();
        }
    }

    pub(super) fn spawn(
        self: &Arc<Self>,
        name: &str,
        delay: Duration,
        task: impl Fn() + Send + 'static,
    ) -> io::Result<TimerThread> {
        let timer = Arc::clone(self);
        let builder = thread::Builder::new().name(name.to_owned());
        let thread = builder.spawn(move || timer.serve(delay, task))?;
        Ok(TimerThread { timer: Arc::clone(self), thread: Some(thread) })
    }

    fn serve(&self, delay: Duration, task: impl Fn()) {
        let mut state = self.state.lock();
        loop {
            self.changed.wait_while(&mut state, |state| !state.is_set && !state.is_closed);
            self.changed.wait_while_for(&mut state, |state| !state.is_closed, delay);
            if state.is_closed {
                return;
            }
            state.is_set = false;
            MutexGuard::unlocked(&mut state, &task);
        }
    }
}

impl Drop for TimerThread {
    fn drop(&mut self) {
        self.timer.state.lock().is_closed = true;
        self.timer.changed.notify_one();
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
