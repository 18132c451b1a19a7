//! A pool with several disks on one tier, and `bufcache ssd` on what it leaves.

use std::fs;

use bufcache::tier::{TierMode, TierOptions};
use bufcache::{DiskOptions, Pool};

use super::*;

const NAMES: [&str; 3] = ["a", "b", "c"];

/// Each of the images lacks 8 KiB of its name, which are in the tier.
fn leave_dirty(home: &Path) {
    let tier = TierOptions::new(home.join("tier")).size(16 << 20).mode(TierMode::Back);
    let pool = Pool::builder().capacity(4 << 20).ssd(tier).build().unwrap();
    for name in NAMES {
        let options = DiskOptions::new().name(name).create(1 << 20);
        let cache = pool.open_with(home.join(format!("{name}.img")), options).unwrap();
        cache.write_at(name.repeat(8192).as_bytes(), 0).unwrap();
        cache.tier().unwrap().set_keep_dirty(true);
        cache.close().unwrap();
    }
    assert_eq!(pool.stats().ssd.unwrap().admitted_bytes, 3 * 8192);
}

fn dirty(tier: &Path) -> Vec<String> {
    let status = status(tier);
    let dirty = status["disks"].as_array().unwrap().iter().filter(|it| it["state"] == "dirty");
    dirty.map(|disk| disk["name"].as_str().unwrap().to_owned()).collect()
}

fn open_without_the_tier(image: &Path) -> bufcache::Result<u8> {
    let mut first = [0];
    bufcache::Cache::builder().capacity(1 << 20).open(image)?.read_at(&mut first, 0)?;
    Ok(first[0])
}

#[test]
fn a_drain_serves_every_origin_that_is_there_and_names_the_one_that_is_not() {
    let folder = scratch();
    let (home, tier) = (folder.path(), folder.path().join("tier"));
    leave_dirty(home);
    assert_mentions(&ssd("status", &tier).succeeds(), &["24 KiB", "a.img", "b.img", "c.img"]);
    assert_eq!(ssd("status", &tier).arg("--output-format=csv").succeeds().lines().count(), 4);
    assert_mentions(&ssd("drain", &tier).arg("--force").fails(2), &["--disk"]);
    assert_mentions(&ssd("drain", &tier).arg("--disk=d").fails(1), &["ssd status"]);

    fs::rename(home.join("a.img"), home.join("moved.img")).unwrap();
    assert_mentions(&ssd("drain", &tier).fails(1), &["a.img", "drained 8 KiB"]);
    assert_eq!(dirty(&tier), ["a"]);
    ssd("drain", &tier).arg(home.join("moved.img")).arg("--force").succeeds();
    for (image, name) in ["moved.img", "b.img", "c.img"].into_iter().zip(NAMES) {
        assert_eq!(open_without_the_tier(&home.join(image)).unwrap(), name.as_bytes()[0]);
    }
}

#[test]
fn a_discard_gives_up_only_the_disk_that_is_named() {
    let folder = scratch();
    let (home, tier) = (folder.path(), folder.path().join("tier"));
    leave_dirty(home);
    ssd("discard", &tier).arg(home.join("b.img")).succeeds();
    fs::rename(home.join("a.img"), home.join("moved.img")).unwrap();
    ssd("discard", &tier).arg("--disk=a").succeeds();
    assert!(open_without_the_tier(&home.join("moved.img")).is_err());
    ssd("discard", &tier).arg(home.join("moved.img")).succeeds();
    assert_eq!(dirty(&tier), ["c"]);
    let opened =
        ["moved.img", "b.img", "c.img"].map(|it| open_without_the_tier(&home.join(it)).ok());
    assert_eq!(opened, [Some(0), Some(0), None]);
}

#[test]
fn an_image_can_be_freed_of_a_tier_that_was_lost_and_made_again() {
    let folder = scratch();
    let (home, tier) = (folder.path(), folder.path().join("tier"));
    leave_dirty(home);
    fs::remove_file(&tier).unwrap();
    let pool = Pool::builder().ssd(TierOptions::new(&tier).size(16 << 20)).build().unwrap();
    assert_mentions(&pool.open(home.join("a.img")).unwrap_err().to_string(), &["ssd discard"]);
    drop(pool);
    ssd("discard", &tier).arg(home.join("a.img")).succeeds();
    assert_eq!(open_without_the_tier(&home.join("a.img")).unwrap(), 0);
}
