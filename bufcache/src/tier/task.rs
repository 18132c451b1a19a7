//! Runs futures with no runtime and no thread of their own: whoever wakes one polls it on the spot.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Poll, Wake, Waker};

use parking_lot::Mutex;

struct Task {
    future: Mutex<Option<Pin<Box<dyn Future<Output = ()> + Send>>>>,
    /// The wakes that no poll has answered yet. Whoever raises it from zero does the polling.
    wakes: AtomicUsize,
}

impl Wake for Task {
    fn wake(self: Arc<Self>) {
        if self.wakes.fetch_add(1, SeqCst) > 0 {
            return;
        }
        let waker = Waker::from(Arc::clone(&self));
        let context = &mut Context::from_waker(&waker);
        loop {
            let answered = self.wakes.load(SeqCst);
            self.future.lock().take_if(|future| future.as_mut().poll(context).is_ready());
            if self.wakes.fetch_sub(answered, SeqCst) == answered {
                return;
            }
        }
    }
}

/// Starts `future`, which must never block its thread. The caller holds no lock.
pub(super) fn spawn(future: impl Future<Output = ()> + Send + 'static) {
    Arc::new(Task { future: Mutex::new(Some(Box::pin(future))), wakes: 0.into() }).wake();
}

struct Mailbox<T> {
    value: Option<T>,
    waker: Option<Waker>,
}

/// Hands one value to a future.
pub(super) struct Sender<T>(Arc<Mutex<Mailbox<T>>>);

impl<T> Sender<T> {
    pub(super) fn send(self, value: T) {
        let mut mailbox = self.0.lock();
        mailbox.value = Some(value);
        let waker = mailbox.waker.take();
        drop(mailbox);
        waker.into_iter().for_each(Waker::wake);
    }
}

pub(super) fn oneshot<T: Send>() -> (Sender<T>, impl Future<Output = T> + Send) {
    let mailbox = Arc::new(Mutex::new(Mailbox { value: None, waker: None }));
    let sender = Sender(Arc::clone(&mailbox));
    let receiver = poll_fn(move |context| {
        let mut mailbox = mailbox.lock();
        mailbox.value.take().map_or_else(
            || {
                mailbox.waker = Some(context.waker().clone());
                Poll::Pending
            },
            Poll::Ready,
        )
    });
    (sender, receiver)
}
