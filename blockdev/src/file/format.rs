//! Recognises image formats whose bytes are not those of the disk that they hold.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

/// Each format's name, and the bytes that mark it with their offset. A fixed-size VHD is absent: it
/// is a raw disk with a footer.
const SIGNATURES: [(&str, usize, &[u8]); 11] = [
    ("qcow", 0, b"QFI\xfb\0\0\0\x01"),
    ("qcow2", 0, b"QFI\xfb"),
    ("QED", 0, b"QED\0"),
    ("VMDK", 0, b"KDMV"),
    ("VMDK", 0, b"COWD"),
    ("VMDK", 0, b"# Disk DescriptorFile"),
    ("VHDX", 0, b"vhdxfile"),
    ("VHD", 0, b"conectix"),
    ("VDI", 64, b"\x7f\x10\xda\xbe"),
    ("Parallels", 0, b"WithoutFreeSpace"),
    ("Parallels", 0, b"WithouFreSpacExt"),
];

/// The name of the format that `file` is in, unless it is raw.
pub(super) fn detect(file: &File, size: u64) -> io::Result<Option<&'static str>> {
    let mut header = [0; 128];
    let length = size.min(header.len() as u64) as usize;
    file.read_exact_at(&mut header[..length], 0)?;
    let found = SIGNATURES.iter().find(|(_, offset, mark)| header[*offset..].starts_with(mark));
    Ok(found.map(|&(name, ..)| name))
}
