//! Recognises image formats whose bytes are not those of the disk that they hold.

use std::path::Path;

use crate::{OpenError, OpenErrorKind};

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

/// Refuses the image `name` if `start`, its first bytes, show it to be in one of those formats.
pub(crate) fn check_raw(name: &Path, start: &[u8]) -> Result<(), OpenError> {
    let has = |offset, mark| start.get(offset..).is_some_and(|rest: &[u8]| rest.starts_with(mark));
    let Some((format, ..)) = SIGNATURES.iter().find(|&&(_, offset, mark)| has(offset, mark)) else {
        return Ok(());
    };
    let why = format!(
        "is a {format} image, not a raw one; export it with qemu-nbd and pass the nbd:// address, or \
         convert it with `qemu-img convert -O raw` (if it is a raw disk that only starts with such \
         a header, use --force-raw)"
    );
    Err(OpenError::new(OpenErrorKind::NotRaw, name, why))
}
