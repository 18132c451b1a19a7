//! Several disks on one tier.

use std::panic::AssertUnwindSafe;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use bufcache_blockdev::{BlockDevice, Class, OpenOptions};

use super::model::fill;
use super::rig::*;
use crate::tier::attachment::{Choice, Joining};
use crate::tier::port::{Chunk, Via};
use crate::tier::volume::Volume;
use crate::tier::{Membership, SharedTier, Tier, TierErrorKind, TierMode, TierOptions};

fn shared(rig: &Rig) -> SharedTier {
    SharedTier::holding(rig.options.build_shared(rig.ssd.clone()).unwrap(), rig.options.clone())
}

/// Another origin like that of a rig.
fn origin(mib: u64) -> Arc<Flaky> {
    Rig::new(TierMode::Through, 0, mib).origin
}

fn named(name: &str) -> Membership<'_> {
    Membership { name: Some(name), ..Membership::default() }
}

fn at<'m>(name: &'m str, address: &'m str) -> Membership<'m> {
    Membership { address: Some(Path::new(address)), ..named(name) }
}

fn attach(tier: &SharedTier, origin: &Arc<Flaky>, name: &str) -> Tier {
    tier.attach(Arc::clone(origin), named(name)).unwrap()
}

fn leave_dirty(disk: Tier) {
    disk.set_keep_dirty(true);
    disk.close().unwrap();
}

/// Leaves block 5 of `origin` dirty, as `number`.
fn make_dirty(tier: &SharedTier, origin: &Arc<Flaky>, member: Membership<'_>, number: u32) {
    let disk = tier.attach(Arc::clone(origin), member).unwrap();
    origin.fails_writes.store(true, SeqCst);
    commit(&disk, 5, number);
    leave_dirty(disk);
    origin.set_away(false);
}

/// Writes three times the size of a tier of 8 MiB, and drains it.
fn churn(disk: &Tier, origin: &Flaky) {
    for (piece, number) in scattered(768, 128).zip(1..) {
        try_write(disk, piece * 8..(piece + 1) * 8, number).and_then(|()| disk.flush()).unwrap();
    }
    disk.drain().unwrap();
    assert_eq!(try_read(origin, 0..1024).unwrap(), try_read(disk, 0..1024).unwrap());
}

#[test]
fn an_absent_disk_keeps_its_dirty_data_while_others_use_the_whole_tier_in_another_mode() {
    let (mut rig, other) = (Rig::new(TierMode::Ordered, 8, 4), origin(4));
    make_dirty(&shared(&rig), &rig.origin, named("absent"), 77);
    for mode in [TierMode::Back, TierMode::Through] {
        rig.options = rig.options.mode(mode);
        churn(&attach(&shared(&rig), &other, "other"), &other);
    }
    let status = rig.stored().status().unwrap();
    let dirty: Vec<_> = status.disks.iter().map(|it| (&*it.name, it.dirty_bytes)).collect();
    assert_eq!((dirty, read(&rig.origin, 5)), (vec![("absent", 4096), ("other", 0)], 6));
    assert_eq!(read(&attach(&shared(&rig), &rig.origin, "absent"), 5), 77);
    assert_eq!(read(&rig.origin, 5), 77);
}

#[test]
fn a_dead_or_hung_origin_leaves_room_for_another_and_holds_up_none_of_its_drains() {
    for (mode, hangs) in
        [(TierMode::Back, true), (TierMode::Ordered, true), (TierMode::Back, false)]
    {
        let (rig, other) = (Rig::new(mode, 8, 16), origin(4));
        let tier = shared(&rig);
        let (dead, alive) = (attach(&tier, &rig.origin, "dead"), attach(&tier, &other, "alive"));
        if hangs {
            rig.origin.hang()
        } else {
            rig.origin.set_away(true)
        }
        thread::scope(|scope| {
            let writer = scope.spawn(|| {
                scattered(512, 512)
                    .try_for_each(|piece| try_write(&dead, piece * 8..piece * 8 + 8, 9))
            });
            eventually(|| {
                writer.is_finished()
                    || (rig.origin.is_holding() && dead.stats().dirty_bytes > 2 * MIB)
            });
            churn(&alive, &other);
            let stats = [dead.stats(), alive.stats()];
            rig.origin.answer();
            assert!((2 * MIB..4 * MIB).contains(&stats[0].dirty_bytes), "{stats:?}");
            assert!(stats[1].dirty_bytes == 0 && stats[1].drain_error.is_none(), "{stats:?}");
            assert_eq!(writer.join().unwrap().is_ok(), hangs);
        });
        rig.origin.set_away(false);
        eventually(|| dead.drain().is_ok());
        assert_eq!(read(&rig.origin, 0), 9);
    }
}

#[test]
fn a_disk_whose_writes_are_still_in_flight_cannot_be_opened_again() {
    let rig = Rig::new(TierMode::Ordered, 8, 4);
    let tier = shared(&rig);
    let disk = attach(&tier, &rig.origin, "a");
    rig.origin.hang();
    commit(&disk, 5, 77);
    eventually(|| rig.origin.is_holding());
    leave_dirty(disk);
    let again = || tier.attach(rig.origin.clone(), named("a"));
    assert_eq!(again().unwrap_err().kind(), TierErrorKind::InUse);
    rig.origin.answer();
    eventually(|| again().is_ok_and(|disk| read(&disk, 5) == 77));
}

#[test]
fn a_reserved_share_stays_while_another_disk_is_busy() {
    let kept = |reserved| {
        let (rig, other) = (Rig::new(TierMode::Through, 8, 8), origin(32));
        let tier = shared(&rig);
        let quiet =
            tier.attach(rig.origin.clone(), Membership { reserved, ..named("quiet") }).unwrap();
        share_served(&quiet, scattered(768, 2048));
        let busy = attach(&tier, &other, "busy");
        scattered(8192, 8192).for_each(|block| _ = [read(&busy, block), read(&busy, block)]);
        quiet.stats().cached_bytes
    };
    let [without, with] = [0, 2 * MIB].map(kept);
    assert!(without < MIB && (2 * MIB..3 * MIB).contains(&with), "{without}, {with}");
}

#[test]
fn a_disk_stays_under_its_ceiling_and_keeps_its_hot_blocks_there() {
    let (rig, other) = (Rig::new(TierMode::Back, 8, 16), origin(4));
    let tier = shared(&rig);
    let quiet = attach(&tier, &other, "quiet");
    share_served(&quiet, scattered(800, 1024));
    let capped = Membership { ceiling: Some(MIB), ..named("capped") };
    let busy = tier.attach(rig.origin.clone(), capped).unwrap();
    for (step, block) in (0..).zip(scattered(2048, 2048)) {
        read(&busy, step % 32 * 50);
        try_write(&busy, 2048 + block..2049 + block, 9).unwrap();
        assert!(busy.stats().cached_bytes <= MIB);
    }
    assert!(busy.stats().hit_ratio() > 0.5, "{:?}", busy.stats());
    assert!(share_served(&quiet, scattered(800, 1024)) > 0.95);
}

#[test]
fn impossible_shares_and_names_are_refused() {
    let rig = Rig::new(TierMode::Through, 8, 1);
    let (tier, long) = (shared(&rig), "n".repeat(256));
    let first = tier.attach(origin(1), Membership { reserved: 3 * MIB, ..named("a") }).unwrap();
    let second = Membership { reserved: 2 * MIB, ..named("b") };
    for (member, why) in [
        (second, "half of the tier"),
        (Membership { ceiling: Some(MIB), ..second }, "too low"),
        (Membership { ceiling: Some(4096), ..named("b") }, "too low"),
        (Membership::default(), "needs a name"),
        (named(&long), "255 bytes"),
        (named("a"), "is open"),
    ] {
        let error = tier.attach(origin(1), member).unwrap_err().to_string();
        assert!(error.contains(why), "{error}");
    }
    drop(first);
    tier.attach(origin(1), second).unwrap();
}

#[test]
fn files_are_known_again_under_each_others_names() {
    let (rig, folder) = (Rig::new(TierMode::Back, 8, 0), tempfile::tempdir().unwrap());
    let open = |tier: &SharedTier, file: &str, name| {
        tier.attach(OpenOptions::new().open(folder.path().join(file)).unwrap(), named(name))
    };
    for (file, number) in [("a", 1), ("b", 2), ("c", 3)] {
        std::fs::write(folder.path().join(file), fill(0, MIB as usize)).unwrap();
        if file != "c" {
            let disk = open(&shared(&rig), file, file).unwrap();
            commit(&disk, 5, number);
            leave_dirty(disk);
        }
    }
    let tier = shared(&rig);
    let error = open(&tier, "c", "a").unwrap_err().to_string();
    assert!(error.contains("is another disk") && error.contains("--disk a"), "{error}");
    let disks = [open(&tier, "b", "a").unwrap(), open(&tier, "a", "b").unwrap()];
    assert_eq!(disks.each_ref().map(|disk| read(disk, 5)), [2, 1]);
}

#[test]
fn an_origin_with_no_id_is_known_by_its_name_or_its_address_unless_they_disagree() {
    let (rig, other) = (Rig::new(TierMode::Back, 8, 1), origin(1));
    let tier = shared(&rig);
    make_dirty(&tier, &rig.origin, at("a", "nbd://one"), 77);
    make_dirty(&tier, &other, at("b", "nbd://two"), 88);
    let swapped = tier.attach(other.clone(), at("a", "nbd://two"));
    assert_eq!(swapped.unwrap_err().kind(), TierErrorKind::WrongOrigin);
    assert_eq!(read(&tier.attach(other.clone(), at("renamed", "nbd://two")).unwrap(), 5), 88);
    assert_eq!(read(&tier.attach(rig.origin.clone(), at("a", "nbd://moved")).unwrap(), 5), 77);

    // What one of two such labels holds goes stale when the origin is written through the other.
    commit(&tier.attach(other.clone(), at("a", "nbd://two")).unwrap(), 5, 99);
    assert_eq!(read(&tier.attach(other.clone(), at("renamed", "nbd://3")).unwrap(), 5), 99);
}

#[test]
fn a_full_table_gives_up_a_clean_disk_and_never_a_dirty_one() {
    let rig = Rig::new(TierMode::Back, 8, 1);
    let (tier, mut disks) = (shared(&rig), Vec::new());
    make_dirty(&tier, &rig.origin, named("dirty"), 77);
    let blank = |number| Flaky::holding(fill(number, BLOCK));
    let error = (1..).find_map(|number| {
        let disk = tier.attach(blank(number), named(&number.to_string()));
        disk.map(|disk| disks.push(disk)).err()
    });
    assert!(error.unwrap().to_string().contains("it has 128 disks"));
    assert_eq!(read(&disks.pop().unwrap(), 0), 127);
    assert_eq!(read(&attach(&tier, &blank(500), "new"), 0), 500);
    assert_eq!(read(&attach(&tier, &rig.origin, "dirty"), 5), 77);
}

#[test]
fn one_disk_is_drained_or_discarded_and_the_others_stay() {
    let (rig, origins) = (Rig::new(TierMode::Back, 8, 0), [(); 3].map(|()| origin(1)));
    for (origin, name) in origins.iter().zip(["a", "b", "c"]) {
        make_dirty(&shared(&rig), origin, named(name), 77);
    }
    let stored = rig.stored();
    let disks = stored.status().unwrap().disks;
    stored.drain(&disks[0], origins[0].clone(), true, |_| ()).unwrap();
    stored.discard(Some(&disks[1])).unwrap();
    assert_eq!(stored.status().unwrap().disks, disks[2..]);
    let tier = shared(&rig);
    let found = [(2, "c"), (1, "b"), (0, "a")]
        .map(|(it, name)| read(&attach(&tier, &origins[it], name), 5));
    assert_eq!(found, [77, 6, 77]);
}

#[test]
fn a_tier_with_dirty_data_keeps_its_size_and_outlasts_a_failure_in_through_mode() {
    let (mut rig, other) = (Rig::new(TierMode::Back, 16, 1), origin(1));
    make_dirty(&shared(&rig), &rig.origin, named("dirty"), 77);
    rig.options = rig.options.size(8 * MIB).mode(TierMode::Through);
    let tier = shared(&rig);
    let disk = attach(&tier, &other, "other");
    assert!(read(&disk, 9) == 10 && disk.stats().capacity_bytes > 8 * MIB);
    drop(disk);
    let disk = attach(&tier, &other, "other");
    *rig.ssd.bad_bytes.lock() = rig.superblock().layout.slot_offset(0)..u64::MAX;
    commit(&disk, 9, 88);
    assert!(disk.stats().failure.is_some());
    assert_eq!(read(&attach(&tier, &origin(1), "late"), 9), 10);
    assert!(tier.attach(rig.origin.clone(), named("dirty")).is_err());
    drop((disk, tier));

    *rig.ssd.bad_bytes.lock() = 0..0;
    let tier = shared(&rig);
    assert_eq!(read(&attach(&tier, &other, "other"), 9), 88);
    assert_eq!(read(&attach(&tier, &rig.origin, "dirty"), 5), 77);
}

#[test]
fn what_is_cut_off_reads_as_zeros_when_the_disk_grows_and_the_rest_stays_cached() {
    for &mode in TierMode::ALL {
        let rig = Rig::new(mode, 8, 1);
        let tier = rig.open();
        share_served(&tier, 0..256);
        commit(&tier, 200, 77);
        tier.set_size(100 * 4096).unwrap();
        assert!(try_read(&tier, 100..101).is_err());
        tier.set_size(2 * MIB).unwrap();
        commit(&tier, 400, 88);
        rig.kill(tier);
        let tier = rig.open();
        assert_eq!([100, 200, 400].map(|block| read(&tier, block)), [0, 0, 88], "{mode}");
        assert_eq!(share_served(&tier, 0..100), 1.0, "{mode}");
    }
}

#[test]
fn a_dirty_disk_is_known_by_its_address_when_it_takes_the_name_of_a_file() {
    let (rig, file) = (Rig::new(TierMode::Back, 8, 1), tempfile::NamedTempFile::new().unwrap());
    std::fs::write(&file, fill(0, MIB as usize)).unwrap();
    let tier = shared(&rig);
    drop(tier.attach(OpenOptions::new().open(file.path()).unwrap(), named("b")).unwrap());
    make_dirty(&tier, &rig.origin, at("a", "nbd://one"), 77);
    assert_eq!(read(&tier.attach(rig.origin.clone(), at("b", "nbd://one")).unwrap(), 5), 77);
}

#[test]
fn clones_whose_names_or_addresses_are_swapped_get_none_of_each_others_data() {
    for (swapped, is_read_only) in
        [(at("a", "nbd://two"), false), (at("a", "nbd://two"), true), (at("b", "nbd://one"), false)]
    {
        let (rig, clone) = (Rig::new(TierMode::Back, 8, 1), origin(1));
        let tier = shared(&rig);
        make_dirty(&tier, &rig.origin, at("a", "nbd://one"), 77);
        assert_eq!(read(&tier.attach(clone.clone(), at("b", "nbd://two")).unwrap(), 9), 10);
        clone.is_read_only.store(is_read_only, SeqCst);
        let error = tier.attach(clone.clone(), swapped).unwrap_err().to_string();
        assert!(error.contains("fits two") && error.contains("--disk a"), "{error}");

        drop(tier.attach(rig.origin.clone(), at("a", "nbd://one")).unwrap());
        let disk = tier.attach(clone, swapped).unwrap();
        assert_eq!((disk.stats().cached_bytes, read(&disk, 5)), (0, 6));
    }
}

#[test]
fn the_only_label_is_not_given_to_a_later_disk_or_to_one_of_another_name() {
    for (first, restarts) in [("", false), ("a", true)] {
        let (folder, own, clone) = (tempfile::tempdir().unwrap(), origin(1), origin(1));
        let options =
            TierOptions::new(folder.path().join("ssd")).size(8 * MIB).mode(TierMode::Back);
        let mut tier = SharedTier::on_demand(options.clone());
        make_dirty(&tier, &own, at(first, "nbd://one"), 77);
        if restarts {
            tier = SharedTier::on_demand(options);
        }
        assert_eq!(read(&tier.attach(clone, at("b", "nbd://two")).unwrap(), 5), 6);
        assert_eq!(read(&tier.attach(own, at(first, "nbd://one")).unwrap(), 5), 77);
    }
}

#[test]
fn an_origin_that_is_being_written_cannot_be_opened_again_for_reading() {
    let (rig, twin) = (Rig::new(TierMode::Through, 8, 1), origin(1));
    let tier = shared(&rig);
    let _writer = tier.attach(rig.origin.clone(), at("w", "nbd://one")).unwrap();
    twin.is_read_only.store(true, SeqCst);
    assert_eq!(tier.attach(twin, at("r", "nbd://one")).unwrap_err().kind(), TierErrorKind::InUse);
}

#[test]
fn disks_can_write_beside_a_reserved_share_and_a_dead_disk_that_filled_the_tier() {
    let (rig, others) = (Rig::new(TierMode::Back, 8, 16), [origin(1), origin(1)]);
    let tier = shared(&rig);
    let dead = attach(&tier, &rig.origin, "dead");
    rig.origin.set_away(true);
    assert!((0..512).any(|piece| try_write(&dead, piece * 8..piece * 8 + 8, 9).is_err()));
    let reserved = Membership { reserved: 2 * MIB, ..named("a") };
    let disks = [tier.attach(others[0].clone(), reserved).unwrap(), attach(&tier, &others[1], "b")];
    for (disk, origin) in disks.iter().zip(&others) {
        (5..8).for_each(|block| commit(disk, block, 77));
        disk.drain().unwrap();
        assert_eq!(read(origin, 7), 77);
    }
}

#[test]
fn an_origin_that_hangs_in_a_write_through_counts_as_away() {
    let rig = Rig::new(TierMode::Through, 8, 1);
    let store = &rig.options.build_shared(rig.ssd.clone()).unwrap().store;
    let join = |origin, name: &str| {
        let joining = Joining { name: name.into(), ..Joining::new(origin, Choice::AmongMany) };
        joining.attach_to(store).unwrap()
    };
    let (hung, busy) = (join(rig.origin.clone(), "hung"), join(origin(1), "busy"));
    let write = |volume: &Arc<Volume>| {
        let (first, bytes) = (volume.first_block(), Chunk::zeros(64 * BLOCK));
        volume.block_on(volume.write(Via::Queue, Class::Demand, first, bytes)).unwrap();
    };
    write(&busy);
    rig.origin.hang();
    thread::scope(|scope| {
        scope.spawn(|| write(&hung));
        let shares = || {
            hung.with(|state, own| {
                (hung.fullness(state, own).1, state.directory.pin_share(hung.disk, false))
            })
        };
        let has_less = std::panic::catch_unwind(AssertUnwindSafe(|| {
            eventually(|| matches!(shares(), (now, if_healthy) if now < if_healthy));
        }));
        rig.origin.answer();
        has_less.unwrap();
    });
}

#[test]
fn a_through_disk_that_closes_with_its_origin_away_pins_nothing_and_leaves_nothing_stale() {
    for restarts in [false, true] {
        let rig = Rig::new(TierMode::Through, 8, 1);
        let running = rig.options.build_shared(rig.ssd.clone()).unwrap();
        let mut tier = SharedTier::holding(running.clone(), rig.options.clone());
        let disk = attach(&tier, &rig.origin, "a");
        share_served(&disk, 100..120);
        rig.origin.set_away(true);
        assert!(try_write(&disk, 0..1, 77).is_err() && disk.close().is_err());
        assert_eq!(running.store.lock().directory.pinned_slots(), 0);
        rig.origin.set_away(false);
        commit(&rig.origin, 0, 77);
        if restarts {
            drop((tier, running));
            tier = shared(&rig);
        }
        let disk = attach(&tier, &rig.origin, "a");
        assert_eq!((disk.stats().cached_bytes > 0, read(&disk, 0)), (restarts, 77));
    }
}

#[test]
fn after_the_ssd_has_failed_a_writer_waits_for_no_other_disks_origin() {
    let (rig, other) = (Rig::new(TierMode::Through, 8, 1), origin(1));
    (*rig.origin.mark.lock(), *other.mark.lock()) = (Some(None), Some(None));
    let tier = shared(&rig);
    let (hung, alive) = (attach(&tier, &rig.origin, "hung"), attach(&tier, &other, "alive"));
    rig.ssd.set_away(true);
    thread::scope(|scope| {
        let _unanswered = rig.origin.mark.lock();
        scope.spawn(|| commit(&hung, 5, 77));
        eventually(|| alive.stats().failure.is_some());
        let writer = scope.spawn(|| commit(&alive, 5, 88));
        eventually(|| writer.is_finished());
        assert_eq!(read(&rig.origin, 5), 6);
    });
    for (origin, number) in [(&rig.origin, 77), (&other, 88)] {
        assert_eq!((origin.mark().unwrap(), read(origin, 5)), (None, number));
    }
}
