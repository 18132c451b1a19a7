//! Recognises what an image or a partition holds, by the marks in its first blocks.

use bufcache::Cache;

/// Enough to reach the furthest mark.
const PROBED: u64 = 0x11000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Content {
    /// A file system, by the kernel's name for its driver.
    FileSystem(&'static str),
    /// Something else that can be named.
    Other(&'static str),
}

/// An offset, the bytes there, and what they mean. Short marks come last.
const MARKS: &[(usize, &[u8], Content)] = &[
    (0, b"LUKS\xba\xbe", Content::Other("LUKS encryption")),
    (536, b"LVM2 001", Content::Other("an LVM volume")),
    (4086, b"SWAPSPACE2", Content::Other("swap space")),
    (0, b"XFSB", Content::FileSystem("xfs")),
    (0, b"hsqs", Content::FileSystem("squashfs")),
    (3, b"EXFAT   ", Content::FileSystem("exfat")),
    (3, b"NTFS    ", Content::FileSystem("ntfs3")),
    (54, b"FAT12   ", Content::FileSystem("vfat")),
    (54, b"FAT16   ", Content::FileSystem("vfat")),
    (82, b"FAT32   ", Content::FileSystem("vfat")),
    (1024, b"\xe2\xe1\xf5\xe0", Content::FileSystem("erofs")),
    (1024, b"\x10\x20\xf5\xf2", Content::FileSystem("f2fs")),
    (0x10040, b"_BHRfS_M", Content::FileSystem("btrfs")),
    (0x8001, b"CD001", Content::FileSystem("iso9660")),
    // The ext4 driver mounts ext2 and ext3 too.
    (1080, b"\x53\xef", Content::FileSystem("ext4")),
];

pub(super) fn content(
    cache: &Cache,
    offset: u64,
    length: u64,
) -> bufcache::Result<Option<Content>> {
    let head = read(cache, offset, length.min(PROBED))?;
    let has = |at: usize, mark: &[u8]| head.get(at..).is_some_and(|rest| rest.starts_with(mark));
    Ok(MARKS.iter().find(|(at, mark, _)| has(*at, mark)).map(|(_, _, content)| *content))
}

/// As much of the range as the image has.
pub(super) fn read(cache: &Cache, offset: u64, length: u64) -> bufcache::Result<Vec<u8>> {
    let offset = offset.min(cache.size());
    let mut bytes = vec![0; length.min(cache.size() - offset) as usize];
    cache.read_at(&mut bytes, offset)?;
    Ok(bytes)
}
