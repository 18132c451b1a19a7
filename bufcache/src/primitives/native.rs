//! The primitives that a real cache runs on.

pub(crate) use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize};
pub(crate) use std::thread;

pub(crate) use parking_lot::{Condvar, Mutex, MutexGuard, RwLock};

/// One value for each thread.
pub(crate) struct ThreadLocal<T: Send>(thread_local::ThreadLocal<T>);

impl<T: Send> Default for ThreadLocal<T> {
    fn default() -> Self {
        Self(thread_local::ThreadLocal::new())
    }
}

impl<T: Send> ThreadLocal<T> {
    /// This thread's value. A thread that is running its destructors may have none any more.
    #[inline(always)]
    pub(crate) fn get_or(&self, create: impl FnOnce() -> T) -> Option<&T> {
        // The crate panics once its own thread-local is gone. This one is made next to it or later,
        // and so goes next to it or earlier.
        thread_local!(static ALIVE: Option<Box<u8>> = const { None });
        ALIVE.try_with(|_| ()).ok()?;
        Some(self.0.get().unwrap_or_else(|| self.create(create)))
    }

    #[cold]
    fn create(&self, create: impl FnOnce() -> T) -> &T {
        self.0.get_or(create)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &T>
    where
        T: Sync,
    {
        self.0.iter()
    }
}
