//! One value for each thread, with a short way to the one that the thread used last.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::ptr::null;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// Each kind of user has a place of its own for the latest value.
const KINDS: usize = 2;

thread_local! {
    /// The id of a [`ThreadLocal`], or else 0, and this thread's value in that.
    static LATEST: [Cell<(u64, *const ())>; KINDS] = const { [const { Cell::new((0, null())) }; KINDS] };
    static ALIVE: Alive = const { Alive };
}

/// The crate gives a thread's values to another thread once its own thread-local is gone, and panics
/// if it is asked after that. This is first used after the crate's, and so goes before it. (That cannot
/// help a thread whose very first use is from a destructor, after it has used the crate in another way.)
struct Alive;

impl Drop for Alive {
    fn drop(&mut self) {
        LATEST.with(|places| places.iter().for_each(|place| place.set((0, null()))));
    }
}

pub(crate) struct ThreadLocal<T: Send, const KIND: usize> {
    /// No other has ever had it.
    id: u64,
    values: thread_local::ThreadLocal<T>,
}

impl<T: Send, const KIND: usize> Default for ThreadLocal<T, KIND> {
    fn default() -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(1);

        Self { id: NEXT_ID.fetch_add(1, Relaxed), values: thread_local::ThreadLocal::new() }
    }
}

impl<T: Send, const KIND: usize> ThreadLocal<T, KIND> {
    /// This thread's value, if it has not used another of this kind since.
    #[inline(always)]
    pub(crate) fn latest(&self) -> Option<&T> {
        let (id, value) = LATEST.with(|places| places[KIND].get());
        // SAFETY: the id shows that `look_up` took the pointer from `self.values`, which keeps its
        // values in place until it is dropped. It is still this thread's, or `Alive` would have cleared it.
        (id == self.id).then(|| unsafe { &*value.cast() })
    }

    /// This thread's value. A thread that is running its destructors may have none any more.
    #[inline(always)]
    pub(crate) fn get_or(&self, create: impl FnOnce() -> T) -> Option<&T> {
        self.latest().or_else(|| self.look_up(create))
    }

    #[cold]
    fn look_up(&self, create: impl FnOnce() -> T) -> Option<&T> {
        thread_local!(static HAS_BEGUN: Cell<bool> = const { Cell::new(false) });
        if HAS_BEGUN.replace(true) {
            ALIVE.try_with(|_| ()).ok()?;
        }
        let value = self.values.get_or(create);
        ALIVE.with(|_| {
            LATEST.with(|places| places[KIND].set((self.id, (&raw const *value).cast())))
        });
        Some(value)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &T>
    where
        T: Sync,
    {
        self.values.iter()
    }
}
