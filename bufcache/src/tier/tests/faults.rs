//! An origin that is away, and an SSD that fails.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use bufcache_blockdev::BlockDevice;

use super::rig::*;
use crate::tier::TierMode;

#[test]
fn with_the_origin_away_hits_and_writes_go_on_until_the_tier_is_full_and_then_it_drains() {
    for mode in [TierMode::Ordered, TierMode::Back] {
        let rig = Rig::new(mode, 16, 64);
        let tier = rig.open();
        assert_eq!(read(&tier, 9000), 9001);
        rig.origin.set_away(true);
        assert_eq!(read(&tier, 9000), 9001);
        assert!(try_read(&tier, 9001..9002).is_err());

        let write = |piece: u32| try_write(&tier, piece * 16..(piece + 1) * 16, 1_000_000 + piece);
        let (pieces, error) = (0..).find_map(|piece| Some((piece, write(piece).err()?))).unwrap();
        assert!(
            error.to_string().contains("is full, and cannot drain: the disk is away"),
            "{error}"
        );
        let stats = tier.stats();
        assert!(stats.dirty_bytes > 9 * MIB && !stats.lag.is_zero(), "{stats:?}");
        tier.flush().unwrap();
        assert!(tier.drain().is_err());

        rig.origin.set_away(false);
        eventually(|| tier.stats().dirty_bytes == 0);
        (0..pieces).for_each(|piece| assert_eq!(read(&rig.origin, piece * 16), 1_000_000 + piece));
        write(pieces).unwrap();
    }
}

#[test]
fn a_close_that_cannot_drain_says_so_and_keeps_the_data() {
    let rig = Rig::new(TierMode::Back, 8, 1);
    let tier = rig.open();
    rig.origin.set_away(true);
    commit(&tier, 3, 77);
    let error = tier.close().unwrap_err().to_string();
    assert!(error.contains("bufcache ssd drain /ssd"), "{error}");
    assert_eq!(tier.close().unwrap_err().to_string(), error);
    rig.origin.set_away(false);
    assert_eq!(read(&rig.open(), 3), 77);
    assert_eq!(read(&rig.origin, 3), 77);
}

#[test]
fn a_drain_ends_though_writers_keep_up_with_it() {
    for mode in [TierMode::Ordered, TierMode::Back] {
        let rig = Rig::new(mode, 8, 4);
        let (tier, is_done) = (rig.open(), AtomicBool::new(false));
        thread::scope(|scope| {
            scope.spawn(|| {
                let blocks = scattered(u32::MAX, 512).take_while(|_| !is_done.load(SeqCst));
                blocks.for_each(|block| commit(&tier, block, 5));
            });
            eventually(|| tier.stats().admitted_bytes > MIB);
            commit(&tier, 600, 77);
            let drained = tier.drain();
            is_done.store(true, SeqCst);
            drained.unwrap();
            assert_eq!(read(&rig.origin, 600), 77);
        });
    }
}

#[test]
fn through_mode_carries_on_without_a_failed_ssd() {
    let rig = Rig::new(TierMode::Through, 8, 4);
    let tier = rig.open();
    share_served(&tier, 0..200);
    rig.ssd.set_away(true);
    assert_eq!(read(&tier, 100), 101);
    commit(&tier, 0, 77);
    assert_eq!((read(&tier, 0), read(&rig.origin, 0)), (77, 77));
    assert!(tier.stats().failure.unwrap().contains("the disk is away"));
    tier.close().unwrap();

    rig.ssd.set_away(false);
    assert_eq!(read(&rig.open(), 0), 77);
}

#[test]
fn after_the_ssd_has_failed_no_flush_succeeds_and_what_was_flushed_is_drained() {
    let rig = Rig::new(TierMode::Back, 8, 4);
    let tier = rig.open();
    commit(&tier, 1, 77);
    rig.ssd.fails_writes.store(true, SeqCst);
    assert!(try_write(&tier, 2..3, 88).and_then(|()| tier.flush()).is_err());
    rig.ssd.fails_writes.store(false, SeqCst);
    assert!(tier.flush().is_err() && try_write(&tier, 3..4, 99).is_err());
    assert_eq!(read(&tier, 50), 51);
    assert!(tier.close().is_err());
    assert_eq!(read(&rig.origin, 1), 77);
}

#[test]
fn ordered_mode_stops_draining_when_the_ssd_cannot_store_its_progress() {
    let rig = Rig::new(TierMode::Ordered, 8, 4);
    let tier = rig.open();
    rig.origin.fails_writes.store(true, SeqCst);
    (10..20).for_each(|block| commit(&tier, block, 7000 + block));
    rig.ssd.fails_writes.store(true, SeqCst);
    rig.origin.fails_writes.store(false, SeqCst);
    eventually(|| tier.stats().drain_error.is_some_and(|it| it.contains("has failed")));
    assert!(tier.close().is_err());
    assert_eq!(try_read(&rig.origin, 11..20).unwrap(), (12..21).collect::<Vec<_>>());
    rig.ssd.fails_writes.store(false, SeqCst);
    rig.open().close().unwrap();
    assert_eq!(try_read(&rig.origin, 10..20).unwrap(), (7010..7020).collect::<Vec<_>>());
}
