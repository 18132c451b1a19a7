//! Recognises a disk image that is still compressed, or inside an archive.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

struct Packing {
    offset: usize,
    mark: &'static [u8],
    /// How the names of such files end.
    extensions: &'static [&'static str],
    /// What such a file is and how to unpack it, to follow its name.
    advice: &'static str,
}

const fn at_start(
    mark: &'static [u8],
    extensions: &'static [&'static str],
    advice: &'static str,
) -> Packing {
    Packing { offset: 0, mark, extensions, advice }
}

const ZSTD: &str = "is compressed with zstd; unpack it first, with unzstd";

const PACKINGS: [Packing; 13] = [
    at_start(b"\xfd7zXZ\0", &["xz", "txz"], "is compressed with xz; unpack it first, with unxz"),
    at_start(
        b"\x1f\x8b\x08",
        &["gz", "tgz"],
        "is compressed with gzip; unpack it first, with gunzip",
    ),
    at_start(b"\x28\xb5\x2f\xfd", &["zst"], ZSTD),
    // pzstd begins with a skippable frame.
    at_start(b"\x50\x2a\x4d\x18\x04\0\0\0", &["zst"], ZSTD),
    at_start(b"BZh", &["bz2"], "is compressed with bzip2; unpack it first, with bunzip2"),
    at_start(b"\x04\x22\x4d\x18", &["lz4"], "is compressed with lz4; unpack it first, with unlz4"),
    at_start(b"LZIP\x01", &["lz"], "is compressed with lzip; unpack it first, with `lzip -d`"),
    at_start(b"\x89LZO\0", &["lzo"], "is compressed with lzop; unpack it first, with `lzop -d`"),
    at_start(b"PK\x03\x04", &["zip"], "is a zip archive; take the image out first, with unzip"),
    at_start(
        b"7z\xbc\xaf\x27\x1c",
        &["7z"],
        "is a 7-Zip archive; take the image out first, with `7z x`",
    ),
    at_start(
        b"Rar!\x1a\x07",
        &["rar"],
        "is a RAR archive; take the image out first, with `unrar x`",
    ),
    at_start(
        b"\x3a\xff\x26\xed\x01\0",
        &["simg"],
        "is an Android sparse image; expand it first, with simg2img",
    ),
    Packing {
        offset: 257,
        mark: b"ustar",
        extensions: &["tar", "ova", "box"],
        advice: "is a tar archive, as an OVA is; take the image out first, with `tar -xf`, and if \
                 that is a VMDK, convert it with `qemu-img convert -O raw`",
    },
];

/// Marks of a partition table or a file system that leaves its first bytes as they were: an MBR,
/// ext4, EROFS, F2FS, ISO 9660 and Btrfs.
const DISK_MARKS: [(usize, &[u8]); 6] = [
    (510, b"\x55\xaa"),
    (1080, b"\x53\xef"),
    (1024, b"\xe2\xe1\xf5\xe0"),
    (1024, b"\x10\x20\xf5\xf2"),
    (0x8001, b"CD001"),
    (0x10040, b"_BHRfS_M"),
];

fn has(head: &[u8], offset: usize, mark: &[u8]) -> bool {
    head.get(offset..).is_some_and(|rest| rest.starts_with(mark))
}

fn find(head: &[u8]) -> Option<&'static Packing> {
    PACKINGS.iter().find(|packing| has(head, packing.offset, packing.mark))
}

/// If bytes that begin with `head` are compressed or an archive: a sentence, without its subject,
/// that says so and how to unpack them.
pub fn describe_packed(head: &[u8]) -> Option<&'static str> {
    find(head).map(|packing| packing.advice)
}

/// The same for a regular file, unless that may be a raw disk.
///
/// Anybody may write an archive to the start of a raw disk, which must still open afterwards. But a
/// disk has whole sectors, and is not named like an archive.
pub(super) fn detect(file: &File, path: &Path, size: u64) -> io::Result<Option<&'static str>> {
    let read = |length: u64| {
        let mut head = vec![0; size.min(length) as usize];
        file.read_exact_at(&mut head, 0).map(|()| head)
    };
    let Some(packing) = find(&read(512)?) else { return Ok(None) };
    let extension = path.extension().unwrap_or_default();
    let is_named = packing.extensions.iter().any(|known| extension.eq_ignore_ascii_case(known));
    if size.is_multiple_of(512) && !is_named {
        return Ok(None);
    }
    let head = read(0x10048)?;
    let is_disk = DISK_MARKS.iter().any(|(offset, mark)| has(&head, *offset, mark));
    Ok((!is_disk).then_some(packing.advice))
}
