//! The same primitives, as shuttle can schedule them.

#![allow(dead_code, reason = "each atomic has every operation")]

use std::ops::{Deref, DerefMut};
use std::sync::OnceLock;
use std::sync::atomic::{self, Ordering};
use std::time::{Duration, Instant};

pub(crate) use shuttle::thread;

use crate::clock;

/// Lets the scheduler pick another thread.
fn switch() {
    thread::sleep(Duration::ZERO);
}

/// These wrap the standard atomics and not shuttle's, so that zeroed memory is still a valid one.
macro_rules! atomic {
    ($name:ident, $value:ty, $($change:ident),*) => {
        #[derive(Default)]
        #[repr(transparent)]
        pub(crate) struct $name(atomic::$name);

        impl $name {
            pub(crate) fn new(value: $value) -> Self {
                Self(value.into())
            }

            pub(crate) fn load(&self, order: Ordering) -> $value {
                switch();
                self.0.load(order)
            }

            pub(crate) fn store(&self, value: $value, order: Ordering) {
                switch();
                self.0.store(value, order);
            }

            pub(crate) fn fetch_update(
                &self,
                set: Ordering,
                fetch: Ordering,
                step: impl FnMut($value) -> Option<$value>,
            ) -> Result<$value, $value> {
                switch();
                self.0.fetch_update(set, fetch, step)
            }

            pub(crate) fn compare_exchange(
                &self,
                old: $value,
                new: $value,
                set: Ordering,
                fetch: Ordering,
            ) -> Result<$value, $value> {
                switch();
                self.0.compare_exchange(old, new, set, fetch)
            }

            $(pub(crate) fn $change(&self, value: $value, order: Ordering) -> $value {
                switch();
                self.0.$change(value, order)
            })*
        }
    };
}

atomic!(AtomicBool, bool, swap);
atomic!(AtomicU32, u32, swap, fetch_add, fetch_sub);
atomic!(AtomicU64, u64, swap, fetch_add, fetch_sub);
atomic!(AtomicUsize, usize, swap, fetch_add, fetch_sub);

#[derive(Default)]
pub(crate) struct Mutex<T>(shuttle::sync::Mutex<T>);

pub(crate) struct MutexGuard<'m, T> {
    mutex: &'m Mutex<T>,
    /// Empty only during a wait on a [`Condvar`].
    held: Option<shuttle::sync::MutexGuard<'m, T>>,
}

impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(shuttle::sync::Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        MutexGuard { mutex: self, held: Some(self.0.lock().unwrap()) }
    }

    pub(crate) fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        self.0.try_lock().ok().map(|guard| MutexGuard { mutex: self, held: Some(guard) })
    }
}

impl<T> Deref for MutexGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.held.as_ref().unwrap()
    }
}

impl<T> DerefMut for MutexGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        self.held.as_mut().unwrap()
    }
}

#[derive(Default)]
pub(crate) struct RwLock<T>(shuttle::sync::RwLock<T>);

impl<T> RwLock<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(shuttle::sync::RwLock::new(value))
    }

    pub(crate) fn read(&self) -> impl Deref<Target = T> {
        self.0.read().unwrap()
    }

    pub(crate) fn write(&self) -> impl DerefMut<Target = T> {
        self.0.write().unwrap()
    }
}

#[derive(Default)]
pub(crate) struct Condvar(shuttle::sync::Condvar);

impl Condvar {
    pub(crate) fn notify_one(&self) {
        self.0.notify_one();
    }

    pub(crate) fn wait<T>(&self, guard: &mut MutexGuard<'_, T>) {
        guard.held = guard.held.take().map(|guard| self.0.wait(guard).unwrap());
    }

    /// A near deadline passes once others have had a turn. A far one never does, so that it cannot
    /// hide a lost wake-up. Tells whether it passed.
    pub(crate) fn wait_until<T>(&self, guard: &mut MutexGuard<'_, T>, deadline: Instant) -> bool {
        if deadline > clock::now() + Duration::from_secs(1) {
            self.wait(guard);
            return false;
        }
        guard.held = None;
        thread::yield_now();
        clock::skip_to(deadline);
        *guard = guard.mutex.lock();
        true
    }
}

/// One value for each of shuttle's threads, which all run on one of the system's.
pub(crate) struct ThreadLocal<T, const KIND: usize>(Vec<OnceLock<T>>);

// SAFETY: each value is reached only by the thread whose number is its place.
#[allow(unsafe_code)]
unsafe impl<T: Send, const KIND: usize> Sync for ThreadLocal<T, KIND> {}

impl<T, const KIND: usize> Default for ThreadLocal<T, KIND> {
    fn default() -> Self {
        Self((0..32).map(|_| OnceLock::new()).collect())
    }
}

impl<T, const KIND: usize> ThreadLocal<T, KIND> {
    pub(crate) fn latest(&self) -> Option<&T> {
        self.0[usize::from(shuttle::current::me())].get()
    }

    pub(crate) fn get_or(&self, create: impl FnOnce() -> T) -> Option<&T> {
        Some(self.0[usize::from(shuttle::current::me())].get_or_init(create))
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &T>
    where
        T: Sync,
    {
        self.0.iter().filter_map(OnceLock::get)
    }
}
