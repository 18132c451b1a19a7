//! Marks on an origin that has no stamp, as a Ceph image has none.

use std::sync::atomic::Ordering::SeqCst;

use super::rig::*;
use crate::tier::{TierErrorKind, TierMode, use_without_tier};

fn markable(mode: TierMode) -> Rig {
    let rig = Rig::new(mode, 8, 4);
    *rig.origin.mark.lock() = Some(None);
    rig
}

#[test]
fn a_writer_that_came_after_a_clean_close_is_noticed_whatever_it_wrote() {
    for mode in [TierMode::Through, TierMode::Back] {
        let rig = markable(mode);
        share_served(&rig.open(), 100..200);
        rig.drain(false).unwrap();
        assert_eq!(share_served(&rig.open(), 100..200), 1.0);
        use_without_tier(&*rig.origin).unwrap();
        commit(&rig.origin, 101, 9);
        assert_eq!(read(&rig.open(), 101), 9);
    }
}

#[test]
fn a_mark_that_cannot_be_read_is_not_taken_for_none() {
    let rig = markable(TierMode::Back);
    rig.origin.fails_marks.store(true, SeqCst);
    assert_eq!(use_without_tier(&*rig.origin).unwrap_err().kind(), TierErrorKind::Io);
    assert_eq!(rig.try_open().unwrap_err().kind(), TierErrorKind::Io);
}

#[test]
fn a_drain_removes_the_mark_that_a_close_left_but_not_that_of_a_later_run() {
    let rig = markable(TierMode::Back);
    let tier = rig.open();
    rig.origin.fails_marks.store(true, SeqCst);
    assert!(tier.close().is_err());
    rig.origin.fails_marks.store(false, SeqCst);
    assert!(use_without_tier(&*rig.origin).is_err());
    rig.drain(false).unwrap();
    use_without_tier(&*rig.origin).unwrap();

    let old_copy = Flaky::holding(rig.ssd.bytes.to_vec());
    rig.kill(rig.open());
    let rig = Rig { ssd: old_copy, ..rig };
    rig.drain(false).unwrap();
    assert!(use_without_tier(&*rig.origin).is_err());
}
