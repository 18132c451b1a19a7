use super::*;
use crate::{Error, WriteMode};

#[test]
fn impossible_settings_are_refused_by_name() {
    let cases = [
        (Cache::builder().capacity(0), "cannot hold one block"),
        (Cache::builder().capacity(u64::MAX), "too large"),
        (Cache::builder().capacity(1 << 50), "too large"),
        (Cache::builder().block_size(3000), "power of two"),
        (Cache::builder().block_size(2 << 20), "power of two"),
        (Cache::builder().shards(0), "shards"),
        (quiet(4).shards(5), "from 1 to 4 shards"),
        (Cache::builder().readahead(u64::MAX), "read-ahead"),
        (Cache::builder().dirty_watermarks(50, 20, 90), "watermarks"),
    ];
    for (builder, cause) in cases {
        let error = builder.build(TestDisk::new(1)).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_request_past_the_end_changes_nothing() {
    let disk = TestDisk::new(BLOCK + 10);
    let cache = quiet(8).build(Arc::clone(&disk)).unwrap();
    for offset in [BLOCK, u64::MAX] {
        assert!(matches!(cache.write_at(&[0; 11], offset), Err(Error::OutOfRange { .. })));
        assert!(matches!(cache.read_at(&mut [0; 11], offset), Err(Error::OutOfRange { .. })));
        assert!(matches!(cache.discard(offset, 11), Err(Error::OutOfRange { .. })));
        assert!(matches!(cache.read_block(offset), Err(Error::OutOfRange { .. })));
    }
    assert_eq!(cache.read_block(1).unwrap().len(), 10);
    cache.close().unwrap();
    assert_eq!(*disk.durable(), TestDisk::original(0..BLOCK + 10));
}

#[test]
fn a_read_only_cache_sends_the_device_nothing_but_reads() {
    let (cache, disk) = over_disk(quiet(8).read_only(true), 2);
    assert!(matches!(cache.write_at(&[1], 0), Err(Error::ReadOnly)));
    assert!(matches!(cache.update_block(0, |_| ()), Err(Error::ReadOnly)));
    assert!(matches!(cache.discard(0, BLOCK), Err(Error::ReadOnly)));
    assert_eq!(read(&cache, 0, 2), TestDisk::original_blocks(0, 2));
    cache.close().unwrap();
    assert_eq!([Op::Write, Op::Zero, Op::Sync].map(|op| disk.log(op).len()), [0; 3]);
}

#[test]
fn closing_frees_the_image_at_once() {
    let image = tempfile::NamedTempFile::new().unwrap();
    image.as_file().set_len(1000).unwrap();
    let first = Cache::builder().open(image.path()).unwrap();
    first.write_at(b"kept", 996).unwrap();
    assert!(matches!(Cache::builder().open(image.path()), Err(Error::Open(_))));

    first.close().unwrap();
    first.close().unwrap();
    assert!(matches!(first.read_block(0), Err(Error::Closed)));
    assert!(Cache::builder().open(image.path()).unwrap().read_block(0).unwrap().ends_with(b"kept"));
}

#[test]
fn write_modes_parse_as_people_spell_them() {
    for text in ["through", "Write-Through", "writethrough"] {
        assert_eq!(text.parse::<WriteMode>().unwrap(), WriteMode::Through);
    }
    assert!("sideways".parse::<WriteMode>().is_err());
}
