//! Warm restart: a file remembers which blocks of each disk were cached, and in which order the disk
//! was first read. The next start reads them again, ahead of the disk's reader.
//!
//! The file holds block numbers and never data, so the worst that a wrong one can do is waste
//! reads. Nothing that goes wrong with its content stops the cache.

mod disk;
mod file;
pub(crate) mod format;
pub(crate) mod plan;
mod start;

use std::path::Path;
use std::sync::{Arc, Weak};
use std::time::Duration;

use anyhow::Result;
use bufcache::Cache;
use parking_lot::Mutex;

pub(crate) use self::disk::WarmDisk;
use self::file::WarmFile;
use self::format::{BlockList, Image, MOST_DISKS};
use crate::support::message::note;
use crate::support::text;

/// The lists of this many disks that are not open are kept for their return.
const MOST_ABSENT: usize = 1024;

/// A warm file, and the changing set of disks that it serves.
pub(crate) struct Warmer {
    file: WarmFile,
    disks: Mutex<Disks>,
    /// Held during a save. It tells whether the last one has been made.
    is_finished: Mutex<bool>,
}

#[derive(Default)]
struct Disks {
    open: Vec<Arc<WarmDisk>>,
    /// The one that was last open comes first.
    absent: Vec<BlockList>,
    /// Why the file could not be read, until that has been said.
    trouble: Option<anyhow::Error>,
}

impl Warmer {
    /// Reads the file at `path`, and leaves the regular saves to a thread.
    pub(crate) fn start(path: &Path, every: Duration) -> Result<Arc<Self>> {
        let (file, mut disks) = (WarmFile::new(path)?, Disks::default());
        match file.load() {
            Ok(lists) => disks.absent = lists,
            Err(error) => disks.trouble = Some(error),
        }
        let warmer = Arc::new(Self { file, disks: disks.into(), is_finished: false.into() });
        let (weak, thread) = (Arc::downgrade(&warmer), std::thread::Builder::new());
        thread.name("bufcache-warm".into()).spawn(move || keep_saving(&weak, every))?;
        Ok(warmer)
    }

    /// Preloads what the file has of `image`, and from now on saves it under `name`.
    pub(crate) fn add(&self, name: &str, image: &Path, cache: &Cache) -> Result<Arc<WarmDisk>> {
        self.file.check_is_not(image)?;
        let image = file::identify(image, cache.size());
        self.remove(name);
        let mut disks = self.disks.lock();
        if let Some(error) = disks.trouble.take() {
            note(format_args!("warning: starting cold: {error:#}"));
        }
        let saved = disks.take_list(name, image).unwrap_or_else(|mismatch| {
            let (path, name) = (self.file.path.display(), text::printable(name));
            let which = if name.is_empty() { String::new() } else { format!(" for {name}") };
            note(format_args!("warning: starting cold{which}: the warm file {path} {mismatch}"));
            None
        });
        let disk = WarmDisk::start(name, image, cache, saved)?;
        disks.open.push(Arc::clone(&disk));
        Ok(disk)
    }

    /// Lets go of the disk `name`, whose cache must still be open. Its list stays in the file.
    pub(crate) fn remove(&self, name: &str) {
        let mut disks = self.disks.lock();
        let Some(place) = disks.open.iter().position(|disk| disk.name == name) else { return };
        let disk = disks.open.remove(place);
        disks.absent.insert(0, disk.list());
        disks.absent.truncate(MOST_DISKS);
        drop(disks);
        disk.cancel_preload();
    }

    /// Saves for the last time.
    pub(crate) fn finish(&self) {
        let mut is_finished = self.is_finished.lock();
        if !std::mem::replace(&mut *is_finished, true)
            && let Err(error) = self.save()
        {
            note(format_args!("warning: {error:#}"));
        }
    }

    fn save(&self) -> Result<()> {
        let disks = self.disks.lock();
        let open: Vec<_> = disks.open.iter().map(|disk| disk.list()).collect();
        let absent = disks.absent.iter().take(MOST_ABSENT);
        let bytes = format::encode(open.iter().chain(absent).take(MOST_DISKS));
        drop(disks);
        self.file.save(&bytes)
    }
}

impl Disks {
    /// The list of `image`, which may have had another name. An error says why the list that has
    /// this `name` is of no use.
    fn take_list(&mut self, name: &str, image: Image) -> Result<Option<BlockList>, String> {
        let is_same =
            |list: &BlockList| list.image.name == image.name || list.image.file == image.file;
        let first = |wanted: &dyn Fn(&BlockList) -> bool| self.absent.iter().position(wanted);
        let place = first(&|list| list.name == name && is_same(list))
            .or_else(|| first(&is_same))
            .or_else(|| first(&|list| list.name == name));
        match place.map(|place| self.absent.remove(place)) {
            Some(list) if !is_same(&list) => Err("is of another image".to_owned()),
            Some(list) if list.image.size != image.size => Err(format!(
                "is of an image of another size, {} bytes",
                text::count(list.image.size)
            )),
            list => Ok(list),
        }
    }
}

fn keep_saving(warmer: &Weak<Warmer>, every: Duration) {
    let (mut saved_at, mut has_complained) = (None, false);
    loop {
        std::thread::sleep(every);
        let Some(warmer) = warmer.upgrade() else { return };
        let is_finished = warmer.is_finished.lock();
        if *is_finished {
            return;
        }
        // An idle cache should let its disks sleep.
        let state = Some(Vec::from_iter(warmer.disks.lock().open.iter().map(|disk| disk.state())));
        if state == saved_at {
            continue;
        }
        match warmer.save() {
            Ok(()) => (saved_at, has_complained) = (state, false),
            Err(_) if std::mem::replace(&mut has_complained, true) => {}
            Err(error) => note(format_args!("warning: {error:#}")),
        }
    }
}

#[cfg(test)]
mod tests {
    use bufcache::blockdev::MemoryDevice;

    use super::*;

    fn add(warmer: &Warmer, name: &str, image: &str) -> (Cache, Arc<WarmDisk>) {
        let cache = Cache::builder().readahead(0).build(MemoryDevice::new(1 << 20)).unwrap();
        let disk = warmer.add(name, Path::new(image), &cache).unwrap();
        while disk.progress().is_some_and(|progress| !progress.done) {
            std::thread::sleep(Duration::from_millis(1));
        }
        (cache, disk)
    }

    #[test]
    fn each_disk_gets_its_own_list_back_through_absence_and_a_new_name() {
        let folder = tempfile::tempdir().unwrap();
        let start =
            || Warmer::start(&folder.path().join("warm"), Duration::from_secs(3600)).unwrap();
        let warmer = start();
        for (block, name) in [(1, "a"), (2, "b"), (3, "c")] {
            add(&warmer, name, &format!("nbd://{name}")).0.read_block(block).unwrap();
        }
        warmer.remove("b");
        warmer.finish();

        let warmer = start();
        assert_eq!(add(&warmer, "a", "nbd://a").0.hot_blocks(), [1]);
        assert!(add(&warmer, "new", "nbd://new").1.progress().is_none());
        warmer.finish();

        let warmer = start();
        assert_eq!(add(&warmer, "b", "nbd://b").0.hot_blocks(), [2]);
        assert_eq!(add(&warmer, "renamed", "nbd://c").0.hot_blocks(), [3]);
        assert!(add(&warmer, "a", "nbd://other").1.progress().is_none());
    }

    #[test]
    fn a_file_of_version_1_is_preloaded() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("warm");
        let list =
            BlockList::new("", file::identify(Path::new("nbd://a"), 1 << 20), 4096, &[], &[]);
        let mut bytes = [&format::encode([&list])[..48], &[5, 2]].concat();
        bytes[16] = 1;
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        std::fs::write(&path, bytes).unwrap();

        let warmer = Warmer::start(&path, Duration::from_secs(3600)).unwrap();
        assert_eq!(add(&warmer, "named", "nbd://a").0.hot_blocks(), [5, 6]);
    }
}
