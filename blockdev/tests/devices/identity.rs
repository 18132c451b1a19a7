//! Recognising a file again, and marking it.

use std::fs;
use std::io::IoSlice;

use bufcache_blockdev::OpenOptions;

use crate::support::*;

#[test]
fn a_file_keeps_its_id_when_it_is_moved_or_written_and_a_copy_has_another() {
    let (folder, path) = image(MIB);
    let identity = |path| OpenOptions::new().open(path).unwrap().identity().unwrap();
    let first = identity(&path);
    assert_eq!(identity(&path), first);

    let (copy, moved) = (folder.path().join("copy"), folder.path().join("moved"));
    fs::copy(&path, &copy).unwrap();
    fs::rename(&path, &moved).unwrap();
    assert_ne!(identity(&copy).id, first.id);

    let device = OpenOptions::new().open(&moved).unwrap();
    let before = device.identity().unwrap();
    // Older kernels stamp a file only to the tick of their clock.
    let has_changed = (0..10_000).any(|_| {
        device.write_at(&[IoSlice::new(&[1; 4096])], 0).unwrap();
        device.flush().unwrap();
        device.identity().unwrap().stamp != before.stamp
    });
    assert!(has_changed);
    assert_eq!(device.identity().unwrap().id, first.id);
}

#[test]
fn a_mark_outlives_the_device_and_leaves_the_bytes_alone() {
    for options in every_engine() {
        let (_folder, path) = image(MIB);
        let bytes = fs::read(&path).unwrap();
        options.open(&path).unwrap().set_mark(Some("held")).unwrap();
        let reader = options.clone().read_only(true).open(&path).unwrap();
        assert_eq!(reader.mark().unwrap().as_deref(), Some("held"));
        assert!(reader.set_mark(None).is_err());
        drop(reader);

        let writer = options.open(&path).unwrap();
        writer.set_mark(None).unwrap();
        writer.set_mark(None).unwrap();
        assert_eq!(writer.mark().unwrap(), None);
        assert_same(&fs::read(&path).unwrap(), &bytes);
    }
}
