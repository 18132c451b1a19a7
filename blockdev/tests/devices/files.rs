//! Regular files, under every engine.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;

use bufcache_blockdev::{
    Direct, Extent, IoEngine, OpenErrorKind, OpenOptions, Submission, Zeroing,
};

use crate::conformance;
use crate::support::*;

fn conforms(size: usize) {
    for options in every_engine() {
        let (_folder, path) = image(size);
        let expected = conformance::check(options.open(&path).unwrap());
        assert_same(&fs::read(&path).unwrap(), &expected);
        conformance::check_read_only(&options.read_only(true).open(&path).unwrap(), &expected);
    }
}

#[test]
fn a_file_of_whole_blocks_conforms() {
    conforms(3 * MIB);
}

#[test]
fn a_file_of_odd_size_conforms_and_keeps_its_size() {
    conforms(MIB + 5000);
}

#[test]
fn a_file_smaller_than_a_sector_conforms() {
    conforms(333);
}

#[test]
fn the_default_is_io_uring_with_direct_io() {
    let (_folder, path) = image(MIB);
    let both = OpenOptions::new().io(IoEngine::Uring).direct(Direct::On);
    if can_open("io_uring and direct I/O", &both, &path) {
        let device = OpenOptions::new().open(&path).unwrap();
        assert!(device.describe().ends_with("disk.img (io_uring, direct)"), "{device:?}");
        assert_eq!(device.submission(), Submission::Prompt);
    }
}

#[test]
fn mmap_cannot_be_direct() {
    let (_folder, path) = image(MIB);
    let result = OpenOptions::new().io(IoEngine::Mmap).direct(Direct::On).open(&path);
    assert_refused(result, OpenErrorKind::Unsupported, &["mmap", "--direct auto"]);
}

#[test]
fn zeroing_frees_space_unless_it_is_to_stay_allocated() {
    let (_folder, path) = image(4 * MIB);
    let (device, mib) = (OpenOptions::new().open(&path).unwrap(), MIB as u64);
    let allocated =
        || device.flush().map(|()| path.metadata().unwrap().blocks() * 512 / mib).unwrap();

    device.write_zeroes(0, mib, Zeroing::default().keep_allocated(true)).unwrap();
    assert_eq!(allocated(), 4);
    write(&device, 0, &vec![1; MIB]).unwrap();
    device.write_zeroes(mib, mib, Zeroing::default().only_if_fast(true)).unwrap();
    device.discard(3 * mib, mib).unwrap();
    assert_eq!(allocated(), 2);

    let extents = [0, 1, 2, 3].map(|index| device.extent(index * mib, (4 - index) * mib).unwrap());
    assert_eq!(
        extents,
        [Extent::data(mib), Extent::hole(mib), Extent::data(mib), Extent::hole(mib)]
    );
}

#[test]
fn a_file_that_shrank_gives_errors_and_is_not_grown_again() {
    for (options, left) in
        every_engine().iter().flat_map(|options| [(options, 8192), (options, 8292)])
    {
        let (_folder, path) = image(MIB);
        let device = options.open(&path).unwrap();
        File::options().write(true).open(&path).unwrap().set_len(left).unwrap();

        for offset in [8192, MIB - 4096] {
            let results = [
                read(&device, offset, 4096).map(drop),
                submit(&device, read_request(offset, 4096, Layout::PLAIN)).wait().map(drop),
                write(&device, offset, &[1; 4096]),
                submit(&device, write_request(offset, &[1; 4096], Layout::PLAIN)).wait().map(drop),
                device.write_zeroes(offset as u64, 4096, Zeroing::default()),
                device.flush(),
            ];
            for result in results {
                assert_eq!(result.unwrap_err().kind(), ErrorKind::UnexpectedEof, "{device:?}");
            }
        }
        assert!(device.extent(65536, 4096).is_err());
        assert_eq!(path.metadata().unwrap().len(), left);
    }
}
