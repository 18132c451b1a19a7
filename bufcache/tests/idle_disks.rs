//! What a disk costs a pool while it does nothing. This is a program of its own, so that no other
//! test has threads or memory in the process.

use std::fs;

use bufcache::blockdev::{IoEngine, OpenOptions};
use bufcache::{Cache, DiskOptions, Pool};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

const DISKS: u64 = 1000;

fn status(field: &str) -> u64 {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix(field)).unwrap();
    line.split_whitespace().next().unwrap().parse().unwrap()
}

#[test]
fn a_thousand_disks_need_no_more_threads_and_under_64_kib_each() {
    let most_files = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: most_files, maximum: most_files }).unwrap();
    let folder = tempfile::tempdir().unwrap();
    let pool = Pool::builder().capacity(1 << 20).monitored(true).build().unwrap();
    let open = |number: u64| {
        let engine = [IoEngine::Auto, IoEngine::Sync][number as usize % 2];
        let path = folder.path().join(number.to_string());
        fs::File::create(&path).unwrap().set_len(1 << 20).unwrap();
        let options = DiskOptions::new().open_options(OpenOptions::new().io(engine));
        let cache = pool.open_with(path, options).unwrap();
        cache.write_at(&number.to_le_bytes(), 0).unwrap();
        cache.flush().unwrap();
        cache
    };

    let mut caches: Vec<Cache> = (0..10).map(open).collect();
    let (threads, kib) = (status("Threads:"), status("RssAnon:"));
    caches.extend((10..10 + DISKS).map(open));
    let (more_threads, more_kib) = (status("Threads:"), status("RssAnon:") - kib);
    println!("{threads} threads, then {more_threads}; {} KiB a disk", more_kib / DISKS);
    // A worker may be started while another is just finishing.
    assert!(more_threads <= threads + DISKS / 10, "{threads} threads, then {more_threads}");
    assert!(more_kib < 64 * DISKS, "{more_kib} KiB");
    for (number, cache) in (0u64..).zip(&caches) {
        assert!(cache.read_block(0).unwrap().starts_with(&number.to_le_bytes()));
    }
}
