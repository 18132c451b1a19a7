//! A B-tree with a write-ahead log, with a [`Pool`] as its buffer pool. `docs/library.md` walks
//! through it.
//!
//! ```text
//! cargo run --example btree -- FOLDER 7=49 8=64    # stores two keys, durably
//! cargo run --example btree -- FOLDER 7            # prints 49
//! ```

mod log;
mod page;
#[cfg(test)]
mod power_cuts;
mod tree;

use std::error::Error;
use std::path::Path;
use std::sync::Arc;

use bufcache::{DiskOptions, Pool};

use self::log::Log;
use self::page::PageHooks;
use self::tree::Tree;

fn open(folder: &Path) -> Result<Tree, Box<dyn Error>> {
    let pool = Pool::builder().capacity(16 << 20).build()?;
    // The log is read only by a recovery, so it need not take memory from the tree.
    let options = DiskOptions::new().create(0).ceiling(1 << 20);
    let log = Arc::new(Log::new(pool.open_with(folder.join("log"), options)?));
    let options = DiskOptions::new().create(0).hooks(PageHooks(Arc::clone(&log)));
    Ok(Tree::recover(pool.open_with(folder.join("pages"), options)?, log)?)
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut words = std::env::args().skip(1);
    let folder = words.next().ok_or("usage: btree FOLDER [KEY=VALUE | KEY]...")?;
    let mut tree = open(folder.as_ref())?;
    for word in words {
        match word.split_once('=') {
            Some((key, value)) => tree.insert(key.parse()?, value.parse()?)?,
            None => println!("{}", tree.get(word.parse()?)?.ok_or("no such key")?),
        }
    }
    tree.commit()?;
    Ok(tree.checkpoint()?)
}

#[test]
fn keys_outlast_the_process_in_real_files() {
    let folder = tempfile::tempdir().unwrap();
    for round in 0..3 {
        let mut tree = open(folder.path()).unwrap();
        assert!((0..round * 300).all(|key| tree.get(key).unwrap() == Some(key * key)));
        (round * 300..(round + 1) * 300).for_each(|key| tree.insert(key, key * key).unwrap());
        tree.commit().unwrap();
        tree.checkpoint().unwrap();
    }
}
