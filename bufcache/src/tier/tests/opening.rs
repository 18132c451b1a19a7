//! What a tier accepts and refuses at its start, on real files.

use std::fs::{self, File};
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::PathBuf;
use std::sync::atomic::Ordering::SeqCst;

use bufcache_blockdev::{BlockDevice, OpenOptions, Zeroing};
use tempfile::TempDir;

use super::model::fill;
use super::rig::*;
use crate::tier::{StoredTier, Tier, TierError, TierErrorKind, TierMode, TierOptions, forget_tier};
use crate::{Cache, Error};

/// A block that is no landmark.
const PLAIN: u32 = 77;

struct Files {
    _folder: TempDir,
    image: PathBuf,
    ssd: PathBuf,
}

impl Files {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (image, ssd) = (folder.path().join("image"), folder.path().join("ssd"));
        fs::write(&image, fill(1, 4 * MIB as usize)).unwrap();
        Self { _folder: folder, image, ssd }
    }

    /// The tier has block `PLAIN` cached as 1, or dirty as 2.
    fn used(mode: TierMode) -> Self {
        let files = Self::new();
        let tier = files.open(files.options(mode)).unwrap();
        assert_eq!(read(&tier, PLAIN), 1);
        if mode != TierMode::Through {
            commit(&tier, PLAIN, 2);
        }
        tier.set_keep_dirty(true);
        tier.close().unwrap();
        files
    }

    fn options(&self, mode: TierMode) -> TierOptions {
        TierOptions::new(&self.ssd).size(8 * MIB).mode(mode)
    }

    fn open(&self, options: TierOptions) -> Result<Tier, TierError> {
        options.open(OpenOptions::new().open(&self.image).unwrap())
    }

    fn write_behind_its_back(&self, number: u32) {
        let file = File::options().write(true).open(&self.image).unwrap();
        let stamp = || file.metadata().unwrap().modified().unwrap();
        let before = stamp();
        eventually(|| {
            file.write_all_at(&fill(number, BLOCK), u64::from(PLAIN) * BLOCK as u64).unwrap();
            stamp() != before
        });
    }

    fn on_origin(&self) -> u32 {
        read(&OpenOptions::new().open(&self.image).unwrap(), PLAIN)
    }

    /// Ways to make the origin another one, or change it.
    const MEDDLING: [fn(&Self); 4] = [
        |files| files.write_behind_its_back(9),
        |files| File::options().write(true).open(&files.image).unwrap().set_len(5 * MIB).unwrap(),
        |files| File::options().write(true).open(&files.image).unwrap().set_len(3 * MIB).unwrap(),
        |files| {
            let backup = files.image.with_extension("backup");
            fs::write(&backup, fill(9, 4 * MIB as usize)).unwrap();
            fs::rename(backup, &files.image).unwrap();
        },
    ];
}

#[test]
fn a_new_file_is_private_and_has_its_size() {
    let metadata = fs::metadata(&Files::used(TierMode::Through).ssd).unwrap();
    assert_eq!((metadata.len(), metadata.permissions().mode() & 0o777), (8 * MIB, 0o600));
}

#[test]
fn a_file_that_is_not_ours_is_left_as_it_is() {
    let late_data = [vec![0; 9 * MIB as usize], vec![1], vec![0; 9 * MIB as usize]].concat();
    for bytes in [b"my notes".to_vec(), fill(5, 8 * MIB as usize), late_data] {
        let files = Files::new();
        fs::write(&files.ssd, &bytes).unwrap();
        for options in [files.options(TierMode::Back), TierOptions::new(&files.ssd)] {
            assert_eq!(files.open(options).unwrap_err().kind(), TierErrorKind::NotATier);
        }
        assert_eq!(
            StoredTier::open(&files.ssd, false).unwrap_err().kind(),
            TierErrorKind::NotATier
        );
        assert!(fs::read(&files.ssd).unwrap() == bytes);
    }
}

#[test]
fn a_tier_has_one_user_at_a_time() {
    let (files, others) = (Files::new(), Files::new());
    let _tier = files.open(files.options(TierMode::Through)).unwrap();
    let second = others.open(files.options(TierMode::Through).size(16 * MIB));
    assert_eq!(second.unwrap_err().kind(), TierErrorKind::InUse);
}

#[test]
fn an_origin_that_changed_drops_the_clean_data() {
    let files = Files::used(TierMode::Through);
    assert_eq!(files.open(files.options(TierMode::Through)).unwrap().stats().cached_bytes, 4096);
    for meddle in Files::MEDDLING {
        let files = Files::used(TierMode::Through);
        meddle(&files);
        assert_eq!(files.open(files.options(TierMode::Through)).unwrap().stats().cached_bytes, 0);
    }
}

#[test]
fn an_origin_that_changed_under_dirty_data_is_refused_and_nothing_is_lost() {
    for meddle in Files::MEDDLING {
        let files = Files::used(TierMode::Back);
        meddle(&files);
        let before = [&files.image, &files.ssd].map(|path| fs::read(path).unwrap());
        for size in [8 * MIB, 16 * MIB] {
            let error = files.open(files.options(TierMode::Back).size(size)).unwrap_err();
            assert_eq!(error.kind(), TierErrorKind::WrongOrigin);
            assert!(error.to_string().contains("ssd drain --force"), "{error}");
        }
        assert!([&files.image, &files.ssd].map(|path| fs::read(path).unwrap()) == before);
    }
}

#[test]
fn an_origin_with_no_stamp_is_known_by_its_superblock_and_by_a_sample() {
    for changed in [0..1, 100..200] {
        let rig = Rig::new(TierMode::Through, 8, 4);
        share_served(&rig.open(), 100..200);
        try_write(&rig.origin, changed, 9999).unwrap();
        assert_eq!(rig.open().stats().cached_bytes, 0);
    }
}

#[test]
fn dirty_data_survives_a_restart_with_another_size_block_size_or_mode() {
    let changes: [fn(TierOptions) -> TierOptions; 4] = [
        |options| options.size(24 * MIB),
        |options| options.max_alignment(512),
        |options| options.mode(TierMode::Through),
        |options| options.mode(TierMode::Ordered),
    ];
    for change in changes {
        let files = Files::used(TierMode::Back);
        let tier = files.open(change(files.options(TierMode::Back))).unwrap();
        assert_eq!((read(&tier, PLAIN), tier.stats().dirty_bytes), (2, 0));
        drop(tier);
        assert_eq!(files.on_origin(), 2);
    }
}

#[test]
fn a_read_only_cache_serves_dirty_data_and_keeps_it() {
    let files = Files::used(TierMode::Back);
    let builder = Cache::builder().read_only(true).ssd(TierOptions::new(&files.ssd));
    let cache = builder.open(&files.image).unwrap();
    assert_eq!(cache.read_block(PLAIN.into()).unwrap()[0], 2);
    cache.close().unwrap();
    assert_eq!(files.on_origin(), 1);
    drop(files.open(files.options(TierMode::Back)).unwrap());
    assert_eq!(files.on_origin(), 2);
}

#[test]
fn an_origin_is_refused_without_the_tier_that_has_its_newest_data() {
    let files = Files::used(TierMode::Back);
    let is_refused = |builder: crate::Builder| match builder.open(&files.image) {
        Err(Error::Tier(error)) => error.kind() == TierErrorKind::OriginMarked,
        other => other.is_err(),
    };
    assert!(is_refused(Cache::builder()) && is_refused(Cache::builder().read_only(true)));
    let another = files.ssd.with_extension("new");
    assert!(is_refused(Cache::builder().ssd(TierOptions::new(&another))) && !another.exists());

    let origin = OpenOptions::new().open(&files.image).unwrap();
    let stored = StoredTier::open(&files.ssd, false).unwrap();
    stored.drain(&stored.status().unwrap().disks[0], origin, false, |_| ()).unwrap();
    assert!(!is_refused(Cache::builder()));
    assert_eq!(files.on_origin(), 2);
}

#[test]
fn a_dirty_tier_that_was_deleted_cut_short_or_replaced_by_an_old_copy_is_refused() {
    let files = Files::used(TierMode::Back);
    let old_copy = fs::read(&files.ssd).unwrap();
    let tier = files.open(files.options(TierMode::Back)).unwrap();
    commit(&tier, PLAIN, 3);
    tier.set_keep_dirty(true);
    drop(tier);
    let whole = fs::read(&files.ssd).unwrap();
    for bytes in [&whole[..0], &whole[..100], &whole[..20_000], &whole[..4 << 20], &old_copy] {
        fs::write(&files.ssd, bytes).unwrap();
        let kind = files.open(files.options(TierMode::Back)).unwrap_err().kind();
        assert!(matches!(kind, TierErrorKind::OriginMarked | TierErrorKind::Damaged), "{kind:?}");
    }
    fs::remove_file(&files.ssd).unwrap();
    assert!(files.open(files.options(TierMode::Back)).is_err());
    forget_tier(&OpenOptions::new().open(&files.image).unwrap()).unwrap();
    assert_eq!(read(&files.open(files.options(TierMode::Back)).unwrap(), PLAIN), 1);
}

#[test]
fn dirty_data_is_not_kept_in_a_file_that_was_deleted_in_use() {
    let files = Files::used(TierMode::Back);
    let tier = files.open(files.options(TierMode::Back)).unwrap();
    fs::remove_file(&files.ssd).unwrap();
    tier.set_keep_dirty(true);
    tier.close().unwrap();
    assert_eq!(files.on_origin(), 2);
}

#[test]
fn a_file_that_is_deleted_or_replaced_in_use_is_drained_and_takes_no_more_writes() {
    let replace = |files: &Files| {
        fs::write(files.ssd.with_extension("new"), "").unwrap();
        fs::rename(files.ssd.with_extension("new"), &files.ssd).unwrap();
    };
    for lose in [|files: &Files| fs::remove_file(&files.ssd).unwrap(), replace] {
        for &mode in TierMode::ALL {
            let files = Files::new();
            let tier = files.open(files.options(mode)).unwrap();
            commit(&tier, PLAIN, 2);
            lose(&files);
            let write = || try_write(&tier, 5..6, 3).and_then(|()| tier.flush());
            eventually(|| write().is_err() || tier.stats().failure.is_some());
            assert!(tier.stats().failure.unwrap().contains("deleted or replaced"));
            assert_eq!([write().is_err(), tier.flush().is_err()], [mode.writes_back(); 2]);
            eventually(|| tier.stats().dirty_bytes == 0);
            tier.close().unwrap();
            assert_eq!(files.on_origin(), 2);
        }
    }
}

#[test]
fn replayed_ranges_evict_what_came_before_them_and_nothing_later() {
    // A few blocks are looked up, and many are found by a pass over the tier.
    for blocks in [4, 800] {
        let rig = Rig::new(TierMode::Back, 8, 4);
        let tier = rig.open();
        share_served(&tier, 99..104);
        rig.origin.fails_writes.store(true, SeqCst);
        commit(&tier, 101, 7);
        tier.discard(100 * 4096, blocks * 4096).unwrap();
        commit(&tier, 102, 8);
        rig.kill(tier);
        assert_eq!(try_read(&rig.open(), 99..104).unwrap(), [100, 0, 0, 8, 0]);
    }
}

#[test]
fn through_mode_outlives_a_file_that_is_cut_short_in_use() {
    let files = Files::used(TierMode::Through);
    let tier = files.open(files.options(TierMode::Through)).unwrap();
    File::options().write(true).open(&files.ssd).unwrap().set_len(20_000).unwrap();
    assert_eq!(read(&tier, PLAIN), 1);
    commit(&tier, PLAIN, 4);
    tier.close().unwrap();
    assert_eq!(read(&files.open(files.options(TierMode::Through)).unwrap(), PLAIN), 4);
}

/// A tier that was killed with clean blocks, summaries, and every kind of pending change.
fn sample_tier() -> Vec<u8> {
    let rig = Rig::new(TierMode::Ordered, 8, 4);
    let tier = rig.open();
    share_served(&tier, 100..400);
    rig.origin.fails_writes.store(true, SeqCst);
    commit(&tier, 100, 7000);
    tier.write_zeroes(101 * 4096, 8192, Zeroing::default()).unwrap();
    tier.write_zeroes(103 * 4096, 4096, Zeroing::default().keep_allocated(true)).unwrap();
    tier.discard(399 * 4096, 4096).unwrap();
    commit(&tier, 102, 7002);
    rig.kill(tier);
    rig.ssd.bytes.to_vec()
}

fn check_sample(bytes: Vec<u8>) {
    let rig = Rig { ssd: Flaky::holding(bytes), ..Rig::new(TierMode::Ordered, 8, 4) };
    let status = rig.stored().status().unwrap();
    assert_eq!((status.version, status.mode, status.dirty_bytes), (1, TierMode::Ordered, 5 * 4096));
    let tier = rig.open();
    assert_eq!(share_served(&tier, 104..399), 1.0);
    tier.close().unwrap();
    assert_eq!(try_read(&rig.origin, 100..105).unwrap(), [7000, 0, 7002, 0, 105]);
}

/// `BUFCACHE_NEW_FIXTURE=FILE` stores the fixture for a new version of the format.
#[test]
fn a_tier_of_version_1_still_opens() {
    let today = sample_tier();
    if let Some(path) = std::env::var_os("BUFCACHE_NEW_FIXTURE") {
        fs::write(path, zstd::encode_all(&today[..], 19).unwrap()).unwrap();
    }
    check_sample(today);
    check_sample(zstd::decode_all(&include_bytes!("version-1.tier.zst")[..]).unwrap());
}

#[test]
fn a_tier_of_a_later_version_is_refused() {
    let mut bytes = sample_tier();
    (bytes[16], bytes[4096 + 16]) = (2, 2);
    let rig = Rig { ssd: Flaky::holding(bytes), ..Rig::new(TierMode::Ordered, 8, 4) };
    assert!(
        rig.try_open().unwrap_err().to_string().contains("format 2, which needs a later release")
    );
}
