//! What a server has said of its export.

use super::protocol::export_flag;

/// What a server offers.
#[derive(Clone, Copy, Debug)]
pub struct Export {
    pub size: u64,
    pub(super) flags: u16,
    pub min_block: u32,
    pub max_block: u32,
    pub has_block_status: bool,
}

impl Export {
    pub fn has(&self, flag: u16) -> bool {
        self.flags & flag != 0
    }

    /// Why requests made for `self` could not be sent to `other` as they are, if so.
    pub(super) fn difference(&self, other: &Self) -> Option<String> {
        use export_flag::{READ_ONLY, SEND_FLUSH, SEND_FUA, SEND_TRIM, SEND_WRITE_ZEROES};

        let durability = if self.has(SEND_FLUSH) { SEND_FLUSH } else { SEND_FUA };
        let used =
            self.flags & (durability | SEND_TRIM | SEND_WRITE_ZEROES | export_flag::SEND_FAST_ZERO);
        let lacks_changes = other.has(READ_ONLY) || used & !other.flags != 0;
        if other.size != self.size {
            Some(format!("its size is {} bytes, not {}", other.size, self.size))
        } else if other.min_block > self.min_block || other.max_block < self.max_block {
            Some("its limits on block sizes are tighter".to_owned())
        } else if (!self.has(READ_ONLY) && lacks_changes)
            || (self.has_block_status && !other.has_block_status)
        {
            Some("it allows fewer commands".to_owned())
        } else {
            None
        }
    }
}
