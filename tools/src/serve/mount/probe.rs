//! Recognises what an image or a partition holds, by the marks in its first blocks.

use bufcache::Cache;
use bufcache::blockdev::describe_packed;

/// Enough to reach the furthest mark.
const PROBED: u64 = 0x11000;

/// The most that is read to learn whether a range is blank. Holes cost nothing.
const MOST_SCANNED: u64 = 256 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Content {
    /// A file system, by the kernel's name for its driver.
    FileSystem(&'static str),
    /// A layer that another tool must open: its name, and the command that takes the device.
    Layer(&'static str, &'static str),
    /// A compressed file or an archive, with the way to unpack it.
    Packed(&'static str),
    Swap,
    Unknown,
}

const LVM: Content = Content::Layer("LVM", "vgchange --activate y --devices DEVICE");
const RAID: Content = Content::Layer("a RAID member", "mdadm --assemble --run /dev/md/NAME DEVICE");
const BITLOCKER: Content =
    Content::Layer("BitLocker encryption", "cryptsetup open --type bitlk DEVICE NAME");

/// An offset, the bytes there, and what they mean. Short marks come last.
const MARKS: &[(usize, &[u8], Content)] = &[
    (0, b"LUKS\xba\xbe", Content::Layer("LUKS encryption", "cryptsetup open DEVICE NAME")),
    (3, b"-FVE-FS-", BITLOCKER),
    // The label may be in any of the first four sectors.
    (24, b"LVM2 001", LVM),
    (536, b"LVM2 001", LVM),
    (1048, b"LVM2 001", LVM),
    (1560, b"LVM2 001", LVM),
    // It ends the first page, whatever the size of that was.
    (0xff6, b"SWAPSPACE2", Content::Swap),
    (0x3ff6, b"SWAPSPACE2", Content::Swap),
    (0xfff6, b"SWAPSPACE2", Content::Swap),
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
    // A mark that is left from an earlier use must not hide one of the common file systems above.
    (0, b"\xfc\x4e\x2b\xa9", RAID),
    (4096, b"\xfc\x4e\x2b\xa9", RAID),
    (0, b"-rom1fs-", Content::FileSystem("romfs")),
    (0, b"\x45\x3d\xcd\x28", Content::FileSystem("cramfs")),
    (1024, b"H+\0\x04", Content::FileSystem("hfsplus")),
    (1024, b"HX\0\x05", Content::FileSystem("hfsplus")),
    (0x8000, b"JFS1", Content::FileSystem("jfs")),
    (0x8001, b"BEA01", Content::FileSystem("udf")),
];

impl Content {
    /// `head` comes from [`head`].
    pub(super) fn of(head: &[u8]) -> Self {
        let has =
            |at: usize, mark: &[u8]| head.get(at..).is_some_and(|rest| rest.starts_with(mark));
        let marked = MARKS.iter().find(|(at, mark, _)| has(*at, mark));
        let marked = marked.map(|(_, _, content)| *content);
        marked.or_else(|| describe_packed(head).map(Self::Packed)).unwrap_or(Self::Unknown)
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::FileSystem(name) | Self::Layer(name, _) => name,
            Self::Packed(_) => "packed data",
            Self::Swap => "swap space",
            Self::Unknown => "unknown",
        }
    }
}

/// The start of a range, as far as marks and superblocks lie.
pub(super) fn head(cache: &Cache, offset: u64, length: u64) -> bufcache::Result<Vec<u8>> {
    read(cache, offset, length.min(PROBED))
}

/// As much of the range as the image has.
pub(super) fn read(cache: &Cache, offset: u64, length: u64) -> bufcache::Result<Vec<u8>> {
    let offset = offset.min(cache.size());
    let mut bytes = vec![0; length.min(cache.size() - offset) as usize];
    cache.read_at(&mut bytes, offset)?;
    Ok(bytes)
}

/// Whether a range of the image is known to hold nothing but zeros.
pub(super) fn is_blank(cache: &Cache, mut offset: u64, length: u64) -> bufcache::Result<bool> {
    const STEP: u64 = 1 << 20;

    let end = offset + length;
    for _ in 0..MOST_SCANNED / STEP {
        if offset == end {
            break;
        }
        let extent = cache.extent(offset, end - offset)?;
        let step = if extent.is_hole { extent.length } else { extent.length.min(STEP) };
        if !extent.is_hole && read(cache, offset, step)?.iter().any(|&byte| byte != 0) {
            break;
        }
        offset += step;
    }
    Ok(offset == end)
}
