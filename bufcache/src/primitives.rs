//! What the cache's threads share state through.
//!
//! The frame table and the engine take these from here and nowhere else, so that
//! `tests/interleavings` can compile them against versions that a scheduler controls.

pub(crate) use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize};
pub(crate) use std::thread;

pub(crate) use parking_lot::{Condvar, Mutex, MutexGuard, RwLock};
pub(crate) use thread_local::ThreadLocal;
