//! What a device can take, so that a cache can shape its requests to suit.

use std::time::Duration;

/// The requests that suit a device. The default is that of a local SSD.
///
/// These are advice, not rules: a device also accepts larger requests, and more of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// The size in bytes beyond which a longer request is hardly more efficient.
    pub best_request: usize,
    /// The most bytes that the device moves in one operation.
    pub largest_request: usize,
    /// How many requests must be in flight to keep the device busy.
    pub depth: usize,
    /// Whether its own [`submit`](crate::BlockDevice::submit) honours
    /// [FUA](crate::WriteSource::is_fua), at less cost than a flush.
    pub has_fua: bool,
    /// How long it may fail every write and still be expected back. Writers that wait for it get
    /// an error only after this.
    pub grace: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            best_request: 256 << 10,
            largest_request: 1 << 20,
            depth: 32,
            has_fua: false,
            grace: Duration::from_secs(2),
        }
    }
}

impl Limits {
    /// Sets [`best_request`](Self::best_request).
    #[must_use]
    pub fn best_request(self, bytes: usize) -> Self {
        Self { best_request: bytes, ..self }
    }

    /// Sets [`largest_request`](Self::largest_request).
    #[must_use]
    pub fn largest_request(self, bytes: usize) -> Self {
        Self { largest_request: bytes, ..self }
    }

    /// Sets [`depth`](Self::depth).
    #[must_use]
    pub fn depth(self, requests: usize) -> Self {
        Self { depth: requests, ..self }
    }

    /// Sets [`has_fua`](Self::has_fua).
    #[must_use]
    pub fn has_fua(self, has_fua: bool) -> Self {
        Self { has_fua, ..self }
    }

    /// Sets [`grace`](Self::grace).
    #[must_use]
    pub fn grace(self, grace: Duration) -> Self {
        Self { grace, ..self }
    }
}
