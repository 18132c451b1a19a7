//! The logs that carry hits to the policy: one for each thread and shard.

use std::cell::{Cell, RefCell};

use crossbeam_utils::CachePadded;
use rtrb::{Consumer, Producer};

use super::frame::FrameId;
use super::hazard::HazardSlot;
use crate::policy::{Access, Slot};
use crate::primitives::ThreadLocal;

/// From half full, a thread applies its log if the shard is free. Only a full log makes it wait.
pub(super) const LOG_LENGTH: usize = 128;

/// One pin in so many biases its frame. So a block that is often written, or seldom hit,
/// seldom has a bias to revoke.
const PINS_PER_BIAS: u8 = 8;

#[derive(Clone, Copy)]
pub(super) struct Hit {
    pub(super) frame: FrameId,
    pub(super) access: Access,
}

/// It is written at each hit, so it shares no cache line with another thread's.
#[repr(align(64))]
pub(super) struct LogWriter {
    pub(super) log: Producer<Hit>,
    /// The place of the other end among the shard's readers.
    pub(super) reader: usize,
    pub(super) unapplied: usize,
}

/// What one thread keeps to itself.
pub(super) struct PerThread {
    /// The writing ends: one for each shard in which it has had a hit.
    pub(super) writers: RefCell<Box<[Option<LogWriter>]>>,
    pub(super) hazard_slot: HazardSlot,
    pub(super) pins: Cell<u8>,
}

impl PerThread {
    #[inline]
    pub(super) fn is_time_to_bias(&self) -> bool {
        self.pins.replace(self.pins.get().wrapping_add(1)).is_multiple_of(PINS_PER_BIAS)
    }
}

#[derive(Default)]
pub(super) struct HitWriters(pub(super) ThreadLocal<CachePadded<PerThread>>);

/// The reading ends of one shard.
#[derive(Default)]
pub(super) struct HitReaders {
    pub(super) logs: Vec<Consumer<Hit>>,
    pub(super) batch: Vec<(Slot, Access)>,
}
