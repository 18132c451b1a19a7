//! The options of one request.

use crate::Advice;
use crate::dispatch::SubmitMode;
use crate::policy::Origin;

/// What can be said about one read or write beyond its bytes.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct IoOptions {
    pub(super) fua: bool,
    pub(super) submit_at_once: bool,
    pub(super) origin: Origin,
    pub(super) advice: Advice,
}

impl IoOptions {
    /// An ordinary request.
    pub fn new() -> Self {
        Self::default()
    }

    /// Force unit access: the write is durable when it returns. A read ignores this.
    pub fn fua(mut self, fua: bool) -> Self {
        self.fua = fua;
        self
    }

    /// An async read that misses first lets the other ready tasks run, so that their misses share a
    /// system call. With this it starts at once, which suits a thread that has no such tasks.
    pub fn submit_at_once(mut self, at_once: bool) -> Self {
        self.submit_at_once = at_once;
        self
    }

    /// Another name for [`submit_at_once`](Self::submit_at_once).
    pub fn alone(self, alone: bool) -> Self {
        self.submit_at_once(alone)
    }

    pub(super) fn read_mode(self) -> SubmitMode {
        if self.submit_at_once { SubmitMode::Queued } else { SubmitMode::Plugged }
    }

    /// What the caller expects to follow.
    pub fn advice(mut self, advice: Advice) -> Self {
        self.advice = advice;
        self
    }

    /// Who makes the request, for a policy that tells programs and files apart.
    pub fn origin(mut self, origin: Origin) -> Self {
        self.origin = origin;
        self
    }
}
