//! The tree. Every change to it is one record of the log, which holds the changed pages whole.

use std::io;
use std::sync::Arc;

use bufcache::{BlockMut, Cache};

use crate::log::{Log, number_at};
use crate::page::Node;

const ROOT: u64 = 0;

/// A map from numbers to numbers.
pub struct Tree {
    pages: Cache,
    log: Arc<Log>,
}

impl Tree {
    /// Opens the tree as it was at its last commit, or a little later.
    pub fn recover(pages: Cache, log: Arc<Log>) -> io::Result<Self> {
        let tree = Self { pages, log };
        tree.grow_to_hold(ROOT)?;
        tree.log.replay(|lsn, record| {
            for entry in record.chunks(8 + tree.pages.block_size()) {
                // The page may be torn, so it is not read.
                let mut page = tree.new_page(number_at(entry, 0))?;
                page.copy_from_slice(&entry[8..]);
                page.set_lsn(lsn);
            }
            Ok(())
        })?;
        Ok(tree)
    }

    pub fn get(&self, key: u64) -> io::Result<Option<u64>> {
        let mut node = self.node(ROOT)?;
        loop {
            match node.floor(key) {
                Some((_, child)) if node.is_inner => node = self.node(child)?,
                found => return Ok(found.filter(|entry| entry.0 == key).map(|entry| entry.1)),
            }
        }
    }

    /// Splits each full node on the way down, so that a parent always has room for one more child.
    pub fn insert(&mut self, key: u64, value: u64) -> io::Result<()> {
        let (mut number, mut node) = (ROOT, self.node(ROOT)?);
        if node.is_full(self.pages.block_size()) {
            let child = self.next_page();
            let root = Node { is_inner: true, entries: vec![(0, child)] };
            self.change([(self.new_page(child)?, &node), (self.pages.write_block(ROOT)?, &root)])?;
            node = root;
        }
        while let Some((_, child)) = node.floor(key).filter(|_| node.is_inner) {
            let below = self.node(child)?;
            if below.is_full(self.pages.block_size()) {
                self.split((number, &mut node), (child, below))?;
            } else {
                (number, node) = (child, below);
            }
        }
        node.put(key, value);
        self.change([(self.pages.write_block(number)?, &node)])
    }

    /// Makes every insert so far durable. That writes the log, and no page.
    pub fn commit(&self) -> io::Result<()> {
        self.log.flush_past(self.log.end() - 1)
    }

    /// Lets the log forget the changes that have reached the pages' file. It writes no page either.
    pub fn checkpoint(&self) -> io::Result<()> {
        self.pages.flush_range(0, 0)?;
        self.log.start_at(self.pages.oldest_dirty_lsn().unwrap_or(self.log.end()))
    }

    fn split(&self, parent: (u64, &mut Node), mut left: (u64, Node)) -> io::Result<()> {
        let entries = left.1.entries.split_off(left.1.entries.len() / 2);
        let right = (self.next_page(), Node { is_inner: left.1.is_inner, entries });
        parent.1.put(right.1.entries[0].0, right.0);
        self.change([
            (self.new_page(right.0)?, &right.1),
            (self.pages.write_block(left.0)?, &left.1),
            (self.pages.write_block(parent.0)?, parent.1),
        ])
    }

    /// Logs a change and makes it. The guards keep its pages from being written meanwhile, and the
    /// record's number then keeps them back until the record is durable.
    fn change<const N: usize>(&self, pages: [(BlockMut, &Node); N]) -> io::Result<()> {
        let mut record = vec![0; N * (8 + self.pages.block_size())];
        for (entry, (page, node)) in record.chunks_mut(8 + self.pages.block_size()).zip(&pages) {
            entry[..8].copy_from_slice(&page.number().to_le_bytes());
            node.write(&mut entry[8..]);
        }
        let lsn = self.log.append(&record)?;
        for (mut page, node) in pages {
            node.write(&mut page);
            page.set_lsn(lsn);
        }
        Ok(())
    }

    fn node(&self, number: u64) -> io::Result<Node> {
        Ok(Node::read(&self.pages.read_block(number)?))
    }

    fn next_page(&self) -> u64 {
        self.pages.size() / self.pages.block_size() as u64
    }

    fn new_page(&self, number: u64) -> io::Result<BlockMut> {
        self.grow_to_hold(number)?;
        Ok(self.pages.new_block(number)?)
    }

    fn grow_to_hold(&self, number: u64) -> io::Result<()> {
        let size = (number + 1) * self.pages.block_size() as u64;
        Ok(self.pages.set_size(size.max(self.pages.size()))?)
    }
}
