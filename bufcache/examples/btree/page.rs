//! A node of the tree, as it lies in a block.

use std::io;
use std::sync::Arc;

use bufcache::Hooks;

use crate::log::{Log, number_at};

/// A page begins with a checksum, whether it has children, and the number of its entries.
const HEADER: usize = 8;
const ENTRY: usize = 16;

/// A page of zeros is an empty leaf.
#[derive(Default)]
pub struct Node {
    pub is_inner: bool,
    /// In order of their keys. An inner node has the least key of each child, and the child's page.
    pub entries: Vec<(u64, u64)>,
}

impl Node {
    pub fn read(page: &[u8]) -> Self {
        let count = u16::from_le_bytes([page[6], page[7]]).into();
        let entries = page[HEADER..].chunks_exact(ENTRY).take(count);
        let entries = entries.map(|entry| (number_at(entry, 0), number_at(entry, 8))).collect();
        Self { is_inner: page[4] != 0, entries }
    }

    pub fn write(&self, page: &mut [u8]) {
        page[4] = self.is_inner.into();
        page[6..HEADER].copy_from_slice(&(self.entries.len() as u16).to_le_bytes());
        for (entry, (key, value)) in page[HEADER..].chunks_exact_mut(ENTRY).zip(&self.entries) {
            entry[..8].copy_from_slice(&key.to_le_bytes());
            entry[8..].copy_from_slice(&value.to_le_bytes());
        }
    }

    pub fn is_full(&self, page_size: usize) -> bool {
        HEADER + (self.entries.len() + 1) * ENTRY > page_size
    }

    /// The value of the last entry whose key is at most `key`, with that key.
    pub fn floor(&self, key: u64) -> Option<(u64, u64)> {
        self.entries[..self.entries.partition_point(|entry| entry.0 <= key)].last().copied()
    }

    pub fn put(&mut self, key: u64, value: u64) {
        match self.entries.binary_search_by_key(&key, |entry| entry.0) {
            Ok(place) => self.entries[place].1 = value,
            Err(place) => self.entries.insert(place, (key, value)),
        }
    }
}

/// What the cache calls as pages go to their file and come back.
pub struct PageHooks(pub Arc<Log>);

impl Hooks for PageHooks {
    fn flush_log(&self, lsn: u64) -> io::Result<()> {
        self.0.flush_past(lsn)
    }

    fn seal(&self, _number: u64, page: &mut [u8]) {
        let checksum = crc32fast::hash(&page[4..]);
        page[..4].copy_from_slice(&checksum.to_le_bytes());
    }

    fn verify(&self, _number: u64, page: &[u8]) -> io::Result<()> {
        let is_sealed = page[..4] == crc32fast::hash(&page[4..]).to_le_bytes();
        if is_sealed || page.iter().all(|&byte| byte == 0) {
            return Ok(());
        }
        Err(io::Error::new(io::ErrorKind::InvalidData, "its checksum is wrong"))
    }
}
