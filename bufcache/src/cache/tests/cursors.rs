//! A cache under other crates' file code.

use std::io::{ErrorKind, Read, Seek, SeekFrom, Write};

use super::*;
use crate::DiskOptions;

#[test]
fn a_fat_file_system_is_made_and_read_again_through_cursors() {
    let folder = tempfile::tempdir().unwrap();
    let open = || {
        let builder = quiet(16).disk_options(DiskOptions::new().create(4 << 20));
        builder.open(folder.path().join("fat.img")).unwrap().cursor()
    };
    let mount = |cursor| fatfs::FileSystem::new(cursor, fatfs::FsOptions::new()).unwrap();
    let data = TestDisk::original(0..300_000);

    fatfs::format_volume(open(), fatfs::FormatVolumeOptions::new()).unwrap();
    mount(open()).root_dir().create_file("a long name.bin").unwrap().write_all(&data).unwrap();
    let mut bytes = Vec::new();
    mount(open()).root_dir().open_file("a long name.bin").unwrap().read_to_end(&mut bytes).unwrap();
    assert!(bytes == data);
}

#[test]
fn a_cursor_stops_at_the_end_as_a_block_device_does() {
    let (cache, disk) = over_disk(quiet(4), 2);
    let mut cursor = cache.cursor();
    assert_eq!(cursor.seek(SeekFrom::End(-3)).unwrap(), 2 * BLOCK - 3);
    assert_eq!(cursor.write_all(b"hello").unwrap_err().kind(), ErrorKind::StorageFull);
    cursor.flush().unwrap();
    assert!(disk.durable().ends_with(b"hel"));

    assert!(cursor.seek(SeekFrom::Current(i64::MIN)).is_err());
    cursor.seek(SeekFrom::Start(u64::MAX)).unwrap();
    assert_eq!(cursor.read(&mut [0; 8]).unwrap(), 0);
}

#[cfg(feature = "tokio")]
#[tokio::test]
async fn tokio_copies_between_disks_that_were_opened_without_blocking() {
    use tokio::io::{AsyncSeekExt, copy};

    let (folder, data) = (tempfile::tempdir().unwrap(), TestDisk::original(0..1_000_001));
    let [from, to] = ["from", "to"].map(|name| folder.path().join(name));
    std::fs::write(&from, &data).unwrap();
    let source = quiet(8).open_async(&from).await.unwrap();
    let pool = source.blocking().pool();
    assert!(pool.open_async(&to, DiskOptions::new()).await.is_err());
    let target = pool.open_async(&to, DiskOptions::new().create(0)).await.unwrap();
    target.set_size(source.size() - 7).await.unwrap();

    let (mut reader, mut writer) = (source.cursor(), target.cursor());
    reader.seek(SeekFrom::Start(7)).await.unwrap();
    let copying = tokio::spawn(async move { copy(&mut reader, &mut writer).await });
    assert_eq!(copying.await.unwrap().unwrap(), target.size());
    assert!(std::fs::read(&to).unwrap() == data[7..]);
}

#[cfg(feature = "tokio")]
#[test]
fn a_read_that_was_given_up_moves_no_async_cursor() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    let (cache, disk) = over_disk(quiet(4), 4);
    let (mut cursor, mut bytes) = (cache.to_async().cursor(), [0; 100]);
    disk.hold(Op::Read);
    drop(start(cursor.read(&mut bytes)));
    disk.release();
    finish(cursor.read_exact(&mut bytes[..10])).unwrap();
    finish(cursor.write_all(&[0; 5])).unwrap();
    finish(cursor.read_exact(&mut bytes[10..20])).unwrap();
    assert_eq!(bytes[..20], [TestDisk::original(0..10), TestDisk::original(15..25)].concat());
}
