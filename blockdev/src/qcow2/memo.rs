//! Remembers bytes that were costly to get, so that threads which want them at once share the work.

use std::io;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use crate::lru::Lru;

pub(super) type Bytes = Arc<Vec<u8>>;

pub(super) struct Memo(Mutex<Lru<Arc<OnceLock<io::Result<Bytes>>>>>);

impl Memo {
    pub(super) fn new(entries: u64) -> Self {
        Self(Mutex::new(Lru::new(entries as usize)))
    }

    /// The bytes of `key`, if they are here now.
    pub(super) fn get(&self, key: u64) -> Option<Bytes> {
        self.0.lock().get(key)?.get()?.as_ref().ok().cloned()
    }

    /// The bytes of `key`, from `load` unless they are here or on their way. A failure is not kept.
    pub(super) fn get_or_load(
        &self,
        key: u64,
        load: impl FnOnce() -> io::Result<Vec<u8>>,
    ) -> io::Result<Bytes> {
        let mut entries = self.0.lock();
        let slot = entries.get(key).cloned().unwrap_or_else(|| {
            let slot = Arc::default();
            entries.insert(key, Arc::clone(&slot));
            slot
        });
        drop(entries);

        slot.get_or_init(|| load().map(Arc::new)).as_ref().cloned().map_err(|error| {
            self.0.lock().remove(key);
            io::Error::new(error.kind(), error.to_string())
        })
    }

    pub(super) fn insert(&self, key: u64, bytes: Bytes) {
        self.0.lock().insert(key, Arc::new(OnceLock::from(Ok(bytes))));
    }
}
