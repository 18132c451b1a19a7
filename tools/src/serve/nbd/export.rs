//! The one disk that a server offers.

use bufcache::blockdev::nbd::protocol::export_flag::*;
use bufcache::{AsyncCache, Cache};

pub struct Export {
    pub(super) cache: AsyncCache,
    pub(super) name: String,
    pub(super) description: Option<String>,
}

impl Export {
    pub fn new(cache: &Cache, name: String, description: Option<String>) -> Self {
        Self { cache: cache.to_async(), name, description }
    }

    /// The empty name asks for the default export, and there is only this one.
    pub(super) fn answers_to(&self, name: &[u8]) -> bool {
        name.is_empty() || name == self.name.as_bytes()
    }

    pub(super) fn flags(&self, is_structured: bool) -> u16 {
        let changes = if self.cache.blocking().is_read_only() {
            READ_ONLY
        } else {
            SEND_TRIM | SEND_WRITE_ZEROES | SEND_FAST_ZERO
        };
        let whole_reads = if is_structured { SEND_DF } else { 0 };
        HAS_FLAGS | SEND_FLUSH | SEND_FUA | SEND_CACHE | CAN_MULTI_CONN | changes | whole_reads
    }
}
