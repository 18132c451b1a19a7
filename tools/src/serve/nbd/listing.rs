//! An export as NBD clients see it.

use std::sync::Arc;

use bufcache::blockdev::nbd::protocol::export_flag::*;

use crate::serve::request::Export;

pub struct Listing {
    pub export: Arc<Export>,
    pub name: String,
    pub description: Option<String>,
}

impl Listing {
    /// The empty name asks for the default export, and there is only this one.
    pub(super) fn answers_to(&self, name: &[u8]) -> bool {
        name.is_empty() || name == self.name.as_bytes()
    }

    pub(super) fn flags(&self, is_structured: bool) -> u16 {
        let changes = if self.export.cache().is_read_only() {
            READ_ONLY
        } else {
            SEND_TRIM | SEND_WRITE_ZEROES | SEND_FAST_ZERO
        };
        let whole_reads = if is_structured { SEND_DF } else { 0 };
        HAS_FLAGS | SEND_FLUSH | SEND_FUA | SEND_CACHE | CAN_MULTI_CONN | changes | whole_reads
    }
}
