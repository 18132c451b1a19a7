//! Bits that rot on the SSD.

use std::io::IoSlice;
use std::sync::atomic::Ordering::SeqCst;

use bufcache_blockdev::{BlockDevice, Zeroing};

use super::rig::*;
use crate::tier::{TierErrorKind, TierMode};

/// A tier that was killed with blocks 10 to 19 dirty, each in a record of its own.
fn killed_dirty(mode: TierMode) -> Rig {
    let rig = Rig::new(mode, 8, 4);
    let tier = rig.open();
    rig.origin.fails_writes.store(true, SeqCst);
    (10..20).for_each(|block| commit(&tier, block, 7000 + block));
    rig.kill(tier);
    rig
}

#[test]
fn a_bad_clean_block_is_fetched_again() {
    let rig = Rig::new(TierMode::Through, 8, 4);
    share_served(&rig.open(), 100..200);
    rig.ssd.rot(rig.ssd.find(151) + 99);
    let tier = rig.open();
    assert_eq!(try_read(&tier, 100..200).unwrap(), (101..201).collect::<Vec<_>>());
    assert_eq!((tier.stats().bad_blocks, share_served(&tier, 100..200)), (1, 1.0));
}

#[test]
fn a_bad_dirty_block_is_an_error_that_names_its_range_until_it_is_written_again() {
    let rig = killed_dirty(TierMode::Back);
    rig.ssd.rot(rig.ssd.find(7012));
    let tier = rig.open();
    let errors =
        [try_read(&tier, 11..14).unwrap_err().to_string(), tier.drain().unwrap_err().to_string()];
    assert!(errors.iter().all(|it| it.contains("bytes 49152 to 53247 are lost")), "{errors:?}");
    assert_eq!((read(&tier, 11), read(&tier, 13)), (7011, 7013));
    commit(&tier, 12, 5);
    eventually(|| tier.drain().is_ok());
    tier.close().unwrap();
    assert_eq!(try_read(&rig.origin, 11..14).unwrap(), [7011, 5, 7013]);
}

#[test]
fn a_forced_drain_saves_all_but_a_bad_block_and_names_that() {
    let rig = killed_dirty(TierMode::Ordered);
    rig.ssd.rot(rig.ssd.find(7012));
    assert!(rig.drain(false).is_err());
    assert_eq!(try_read(&rig.origin, 11..14).unwrap(), [7011, 13, 14]);
    let lost = rig.drain(true).unwrap();
    assert_eq!((lost.len(), lost[0].clone()), (1, 49152..53248));
    assert_eq!(try_read(&rig.open(), 11..14).unwrap(), [7011, 13, 7013]);
}

#[test]
fn a_bad_record_before_a_later_flush_is_reported_and_not_cut_off() {
    let rig = killed_dirty(TierMode::Back);
    rig.ssd.rot(rig.ssd.find(7012) - BLOCK as u64 + 30);
    let before = rig.ssd.bytes.to_vec();
    assert_eq!(rig.try_open().unwrap_err().kind(), TierErrorKind::Damaged);
    assert!(rig.stored().status().unwrap().damage.is_some());
    assert!(rig.ssd.bytes.to_vec() == before);
    rig.drain(true).unwrap();
    assert_eq!(try_read(&rig.origin, 11..14).unwrap(), [7011, 13, 7013]);
}

#[test]
fn a_bad_record_in_through_mode_costs_only_the_contents() {
    let rig = Rig::new(TierMode::Through, 8, 4);
    let tier = rig.open();
    share_served(&tier, 100..110);
    (100..110).for_each(|block| commit(&tier, block, 7000 + block));
    rig.kill(tier);
    rig.ssd.rot(rig.ssd.find(7105) - BLOCK as u64 + 30);
    assert_eq!(try_read(&rig.open(), 100..110).unwrap(), (7100..7110).collect::<Vec<_>>());
}

#[test]
fn either_copy_of_the_superblock_the_labels_the_checkpoint_and_the_summaries_is_enough() {
    for copy in 0..2 {
        let rig = killed_dirty(TierMode::Back);
        let tier = rig.open();
        rig.origin.fails_writes.store(true, SeqCst);
        share_served(&tier, 100..300);
        tier.set_keep_dirty(true);
        tier.close().unwrap();
        rig.origin.set_away(false);

        let superblock = rig.superblock();
        let layout = superblock.layout;
        rig.ssd.rot(copy * 4096 + 3);
        rig.ssd.rot(layout.page_offset(0, copy) + 40);
        rig.ssd.rot(layout.checkpoint_offset(superblock.checkpoint, copy) + 40);
        (0..layout.segments).for_each(|it| rig.ssd.rot(layout.summary_offset(it, copy) + 40));
        let tier = rig.open();
        assert_eq!((read(&tier, 15), share_served(&tier, 100..300)), (7015, 1.0));
    }
}

#[test]
fn no_flipped_bit_anywhere_makes_the_tier_serve_wrong_bytes() {
    let sound = killed_dirty(TierMode::Ordered);
    let (ssd, origin) = (sound.ssd.bytes.to_vec(), sound.origin.bytes.to_vec());
    // Nothing tells rot in the very last record from a write that a power cut tore.
    let last_record = sound.ssd.find(7019) as usize / BLOCK - 1;
    let is_blank_page = |block: &[u8]| block[4] == 4 && block[24..] == [0; BLOCK - 24];
    let is_used = |block: &[u8]| block[..32] != [0; 32] && !is_blank_page(block);
    let used = (0..last_record).filter(|block| is_used(&ssd[block * BLOCK..][..BLOCK]));
    for offset in used.map(|block| (block * BLOCK + block % 60) as u64) {
        let (ssd, origin) = (Flaky::holding(ssd.clone()), Flaky::holding(origin.clone()));
        ssd.rot(offset);
        match sound.options.build(ssd, origin) {
            Err(error) => assert_eq!(error.kind(), TierErrorKind::Damaged),
            Ok(tier) => {
                let found: Vec<_> = (10..20).map(|it| (try_read(&tier, it..it + 1), it)).collect();
                let right = found.iter().filter_map(|(found, it)| Some((found.as_ref().ok()?, it)));
                assert!(right.map(|(found, it)| assert_eq!(found[0], 7000 + it)).count() >= 9);
                tier.set_keep_dirty(true);
                assert!(tier.flush().is_ok());
            }
        }
    }
}

#[test]
fn a_read_error_in_a_superblock_a_label_or_at_the_end_of_the_log_refuses_the_start_and_loses_nothing()
 {
    let rig = killed_dirty(TierMode::Back);
    let last = rig.ssd.find(7019);
    for offset in [0, BLOCK as u64, 2 * BLOCK as u64, last - BLOCK as u64, last] {
        *rig.ssd.bad_bytes.lock() = offset..offset + 1;
        assert_eq!(rig.try_open().unwrap_err().kind(), TierErrorKind::Damaged);
    }
    *rig.ssd.bad_bytes.lock() = 0..0;
    assert_eq!(read(&rig.open(), 19), 7019);
}

#[test]
fn a_segment_that_was_wiped_does_not_hide_the_records_after_it() {
    let rig = Rig::new(TierMode::Back, 64, 4);
    let tier = rig.open();
    rig.origin.fails_writes.store(true, SeqCst);
    let (layout, superblocks) = (rig.superblock().layout, rig.ssd.bytes.to_vec());
    (0..layout.segment_slots).for_each(|block| commit(&tier, block, 7000 + block));
    rig.kill(tier);
    // The superblock of the start vouches for none of the log.
    rig.ssd.write_at(&[IoSlice::new(&superblocks[..2 * BLOCK])], 0).unwrap();
    let first = rig.ssd.find(7000) - BLOCK as u64;
    rig.ssd.write_at(&[IoSlice::new(&vec![0; layout.segment_bytes()])], first).unwrap();
    assert_eq!(rig.try_open().unwrap_err().kind(), TierErrorKind::Damaged);
}

#[test]
fn a_forced_drain_that_did_not_finish_bars_every_other_use() {
    let rig = killed_dirty(TierMode::Back);
    rig.ssd.rot(rig.ssd.find(7012) - BLOCK as u64 + 30);
    // An origin that takes no write at all is no reason to give up any block.
    *rig.origin.bad_bytes.lock() = 0..u64::MAX;
    assert!(rig.drain(true).is_err());
    *rig.origin.bad_bytes.lock() = 0..0;
    assert_eq!(rig.try_open().unwrap_err().kind(), TierErrorKind::Damaged);
    assert!(rig.drain(false).is_err());
    assert!(rig.stored().status().unwrap().damage.is_some());
    rig.drain(true).unwrap();
    assert_eq!(try_read(&rig.open(), 11..14).unwrap(), [7011, 13, 7013]);
}

#[test]
fn a_forced_drain_gets_past_blocks_that_the_origin_cannot_write_and_names_them() {
    let (rig, bytes) = (Rig::new(TierMode::Back, 8, 4), |block: u64| block * BLOCK as u64);
    let tier = rig.open();
    *rig.origin.bad_bytes.lock() = bytes(29)..bytes(31);
    tier.write_zeroes(bytes(20), bytes(10), Zeroing::default()).unwrap();
    try_write(&tier, 30..40, 77).unwrap();
    assert!(tier.close().is_err());
    assert!(rig.drain(false).is_err());
    let lost = rig.drain(true).unwrap();
    assert_eq!((lost.len(), lost[0].clone()), (1, bytes(29)..bytes(31)));
    assert_eq!(try_read(&rig.origin.bytes, 28..32).unwrap(), [0, 30, 31, 77]);
}

#[test]
fn a_former_tier_that_has_got_a_partition_table_is_left_as_it_is() {
    // Some tools clear the boot code before the table, and some keep it.
    for start in [0, 440] {
        let rig = Rig::new(TierMode::Through, 8, 4);
        drop(rig.open());
        let sector = [&[0; 446][..], &[7; 64], &[0x55, 0xaa]].concat();
        rig.ssd.write_at(&[IoSlice::new(&sector[start..])], start as u64).unwrap();
        let before = rig.ssd.bytes.to_vec();
        assert_eq!(rig.try_open().unwrap_err().kind(), TierErrorKind::NotATier);
        assert!(rig.ssd.bytes.to_vec() == before);
    }
}
