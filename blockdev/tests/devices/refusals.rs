//! System calls that fail, as they do in containers and on some file systems.

use std::fs;
use std::path::Path;

use bufcache_blockdev::{Direct, IoEngine, OpenErrorKind, OpenOptions, Zeroing};

use crate::conformance;
use crate::seccomp::refusing;
use crate::support::*;

/// The descriptor through which this process has `path` open for direct I/O.
fn direct_descriptor(path: &Path) -> u32 {
    let is_direct = |fd: &u32| -> Option<bool> {
        (fs::read_link(format!("/proc/self/fd/{fd}")).ok()? == path).then_some(())?;
        let info = fs::read_to_string(format!("/proc/self/fdinfo/{fd}")).ok()?;
        let flags = info.lines().find_map(|line| line.strip_prefix("flags:"))?;
        Some(i32::from_str_radix(flags.trim(), 8).ok()? & libc::O_DIRECT != 0)
    };
    (0..4096).find(|fd| is_direct(fd) == Some(true)).unwrap()
}

#[test]
fn without_io_uring_auto_falls_back_and_uring_says_why() {
    for call in [libc::SYS_io_uring_setup, libc::SYS_io_uring_enter] {
        let (_folder, path) = image(4096);
        refusing(call, None, libc::EPERM, || {
            let result = OpenOptions::new().io(IoEngine::Uring).open(&path);
            assert_refused(
                result,
                OpenErrorKind::Unsupported,
                &["io_uring", "not permitted", "--io sync"],
            );
            assert!(OpenOptions::new().open(&path).unwrap().describe().contains("(pread"));
        });
    }
}

#[test]
fn a_ring_that_stops_working_hands_over_to_threads() {
    let (_folder, path) = image(MIB);
    let options = OpenOptions::new().io(IoEngine::Uring);
    if can_open("io_uring", &options, &path) {
        let device = options.open(&path).unwrap();
        refusing(libc::SYS_io_uring_enter, None, libc::EPERM, || drop(conformance::check(device)));
    }
}

#[test]
fn plain_transfers_go_through_the_ring_and_the_mapping() {
    let (_folder, path) = image(MIB);
    for engine in [IoEngine::Uring, IoEngine::Mmap] {
        let options = OpenOptions::new().io(engine);
        if !can_open("io_uring", &options, &path) {
            continue;
        }
        let round_trip = || {
            let (device, bytes) = (options.open(&path).unwrap(), random_bytes(5, 65536));
            for layout in [Layout::PLAIN, Layout { skew: 0, piece: 4096 }] {
                submit(&device, write_request(4096, &bytes, layout)).wait().unwrap();
                assert_same(
                    &submit(&device, read_request(4096, 65536, layout)).wait().unwrap(),
                    &bytes,
                );
            }
        };
        refusing(libc::SYS_preadv, None, libc::EIO, || {
            refusing(libc::SYS_pwritev, None, libc::EIO, round_trip)
        });
    }
}

#[test]
fn direct_io_that_is_refused_at_the_first_write_falls_back_only_if_allowed() {
    let (_folder, path) = image(MIB);
    let path = path.canonicalize().unwrap();
    let options = |direct| OpenOptions::new().io(IoEngine::Sync).direct(direct);
    if !can_open("direct I/O", &options(Direct::On), &path) {
        return;
    }
    for direct in [Direct::On, Direct::Auto] {
        let device = options(direct).open(&path).unwrap();
        refusing(libc::SYS_pwritev, Some(direct_descriptor(&path)), libc::EINVAL, || {
            assert_eq!(write(&device, 0, &[7; 4096]).is_ok(), direct == Direct::Auto);
            assert_eq!(device.describe().ends_with("buffered)"), direct == Direct::Auto);
        });
    }
    assert_eq!(fs::read(&path).unwrap()[..4096], [7; 4096]);
}

#[test]
fn no_flush_succeeds_after_one_has_failed() {
    let (_folder, path) = image(4096);
    let device = OpenOptions::new().open(&path).unwrap();
    refusing(libc::SYS_fdatasync, None, libc::EIO, || assert!(device.flush().is_err()));
    assert!(device.flush().unwrap_err().to_string().contains("Input/output error"));
}

#[test]
fn where_no_hole_can_be_punched_a_discard_keeps_the_data_and_a_zeroing_still_zeroes() {
    let (_folder, path) = image(MIB);
    let device = OpenOptions::new().open(&path).unwrap();
    refusing(libc::SYS_fallocate, None, libc::EOPNOTSUPP, || {
        device.discard(0, MIB as u64).unwrap();
        assert_same(&read(&device, 0, MIB).unwrap(), &random_bytes(0, MIB));
        device.write_zeroes(0, MIB as u64, Zeroing::default()).unwrap();
        assert_same(&read(&device, 0, MIB).unwrap(), &vec![0; MIB]);
    });
}
