//! One thread that runs many futures. Unlike those of `task`, they never run where they are woken, so
//! they may be woken under a lock, and their work holds up no device's completions.

use std::io;
use std::pin::Pin;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Weak};
use std::task::{Context, Wake, Waker};
use std::thread::Builder;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::signal::Bell;

const TICK: Duration = Duration::from_millis(40);

#[derive(Default)]
pub(super) struct Executor {
    ready: Mutex<Vec<Arc<Job>>>,
    sleeping: Mutex<Vec<Waker>>,
    bell: Bell,
    is_stopped: AtomicBool,
}

struct Job {
    future: Mutex<Option<Pin<Box<dyn Future<Output = ()> + Send>>>>,
    is_ready: AtomicBool,
    executor: Weak<Executor>,
}

impl Wake for Job {
    fn wake(self: Arc<Self>) {
        if let Some(executor) = self.executor.upgrade()
            && !self.is_ready.swap(true, SeqCst)
        {
            executor.ready.lock().push(self);
            executor.bell.ring();
        }
    }
}

impl Executor {
    pub(super) fn start(name: &str) -> io::Result<Arc<Self>> {
        let executor = Arc::<Self>::default();
        let running = Arc::clone(&executor);
        Builder::new().name(name.into()).spawn(move || running.run())?;
        Ok(executor)
    }

    pub(super) fn spawn(self: &Arc<Self>, future: impl Future<Output = ()> + Send + 'static) {
        let (future, executor) = (Mutex::new(Some(Box::pin(future) as _)), Arc::downgrade(self));
        Arc::new(Job { future, is_ready: AtomicBool::new(false), executor }).wake();
    }

    /// For one of its own futures, while that is polled. With no such call, the thread has no timer.
    pub(super) fn wake_at_next_tick(&self, waker: &Waker) {
        self.sleeping.lock().push(waker.clone());
    }

    /// Futures that have not ended are never polled again.
    pub(super) fn stop(&self) {
        self.is_stopped.store(true, SeqCst);
        self.bell.ring();
    }

    fn run(&self) {
        let mut tick = None;
        while !self.is_stopped.load(SeqCst) {
            if tick.take_if(|tick| *tick <= Instant::now()).is_some() {
                let sleeping = std::mem::take(&mut *self.sleeping.lock());
                sleeping.into_iter().for_each(Waker::wake);
            }
            let ready = std::mem::take(&mut *self.ready.lock());
            for job in ready {
                job.is_ready.store(false, SeqCst);
                let waker = Waker::from(Arc::clone(&job));
                let context = &mut Context::from_waker(&waker);
                job.future.lock().take_if(|future| future.as_mut().poll(context).is_ready());
            }
            if !self.sleeping.lock().is_empty() {
                tick.get_or_insert_with(|| Instant::now() + TICK);
            }
            self.bell.wait(tick);
        }
        let left =
            (std::mem::take(&mut *self.ready.lock()), std::mem::take(&mut *self.sleeping.lock()));
        drop(left);
    }
}
