//! Keeps the allocator from holding on to much more than is in use.

#![allow(unsafe_code)]

/// A heap for each thread would each keep as much as the whole budget. This must be called before
/// any thread starts.
pub(crate) fn share_between_threads() {
    #[cfg(target_env = "gnu")]
    // SAFETY: This only sets a limit, under the allocator's own lock.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
    }
}

/// Gives the heap's free pages back to the system, wherever in it they lie.
pub(crate) fn trim() {
    #[cfg(target_env = "gnu")]
    // SAFETY: This touches only free memory, under the allocator's own lock.
    unsafe {
        libc::malloc_trim(0);
    }
}
