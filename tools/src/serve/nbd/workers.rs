//! Threads that each run their own connections, with those connections' jobs. Nothing moves between
//! them, so a request wakes one thread at most.

use std::sync::Arc;
use std::{io, thread};

use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;

use crate::serve::request::polling::cores;

const MOST_WORKERS: usize = 16;

pub(super) struct Workers(Vec<Worker>);

struct Worker {
    runtime: Handle,
    /// Each task holds a clone.
    load: Arc<()>,
    _ends_thread_when_dropped: oneshot::Sender<()>,
}

impl Workers {
    pub(super) fn start() -> io::Result<Self> {
        (0..cores().min(MOST_WORKERS)).map(Worker::start).collect::<Result<_, _>>().map(Self)
    }

    /// Runs `task` on the worker that has the fewest.
    pub(super) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        let worker = self.0.iter().min_by_key(|worker| Arc::strong_count(&worker.load));
        let worker = worker.expect("there is a core, and so a worker");
        // Unboxed, it would take up room twice.
        let (task, load) = (Box::pin(task), Arc::clone(&worker.load));
        worker.runtime.spawn(async move {
            task.await;
            drop(load);
        });
    }
}

impl Worker {
    fn start(number: usize) -> io::Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let (handle, (end, ended)) = (runtime.handle().clone(), oneshot::channel());
        thread::Builder::new().name(format!("nbd-{number}")).spawn(move || {
            _ = runtime.block_on(ended);
        })?;
        Ok(Self { runtime: handle, load: Arc::default(), _ends_thread_when_dropped: end })
    }
}
