//! The exports as NBD clients see them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use bufcache::blockdev::nbd::protocol::export_flag::*;
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use crate::serve::request::Export;

/// Block status takes a thread, which a disk that hangs does not give back.
const MOST_LOOKUPS: usize = 8;

pub struct Listing {
    pub(crate) export: Arc<Export>,
    pub(super) name: String,
    description: Mutex<Option<String>>,
    is_withdrawn: AtomicBool,
    pub(super) lookups: Arc<Semaphore>,
}

impl Listing {
    pub fn new(export: Arc<Export>, name: &str, description: Option<String>) -> Self {
        Self {
            export,
            name: name.to_owned(),
            description: description.into(),
            is_withdrawn: false.into(),
            lookups: Semaphore::new(MOST_LOOKUPS).into(),
        }
    }

    pub(super) fn description(&self) -> Option<String> {
        self.description.lock().clone()
    }

    pub(crate) fn set_description(&self, description: Option<String>) {
        *self.description.lock() = description;
    }

    pub(crate) fn is_withdrawn(&self) -> bool {
        self.is_withdrawn.load(SeqCst)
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

/// What is on offer, by the names that select it. The default export also has the empty name.
#[derive(Default)]
pub(super) struct Catalog(Mutex<BTreeMap<Vec<u8>, Arc<Listing>>>);

impl Catalog {
    pub(super) fn insert(&self, listing: &Arc<Listing>, is_default: bool) {
        let names = [listing.name.as_str()].into_iter().chain(is_default.then_some(""));
        self.0.lock().extend(names.map(|name| (name.into(), Arc::clone(listing))));
    }

    pub(super) fn remove(&self, listing: &Arc<Listing>) {
        self.0.lock().retain(|_, listed| !Arc::ptr_eq(listed, listing));
        listing.is_withdrawn.store(true, SeqCst);
    }

    pub(super) fn find(&self, name: &[u8]) -> Option<Arc<Listing>> {
        self.0.lock().get(name).cloned()
    }

    pub(super) fn all(&self) -> Vec<Arc<Listing>> {
        let listings = self.0.lock();
        let own_names = listings.iter().filter(|(name, listing)| listing.name.as_bytes() == *name);
        own_names.map(|(_, listing)| Arc::clone(listing)).collect()
    }
}
