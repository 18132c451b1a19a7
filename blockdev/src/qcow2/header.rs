//! The first cluster of an image: reading and checking it, and making that of a new image.

use std::fmt::Display;
use std::io::{self, ErrorKind, IoSlice};
use std::ops::Range;

use super::container::{cut_short, damaged, number, put_number, read_bytes};
use crate::BlockDevice;

pub(crate) const MAGIC: &[u8] = b"QFI\xfb";

/// Where the header holds the refcount table's offset, and after it the table's length.
pub(super) const REFCOUNT_TABLE_FIELD: usize = 48;

/// These limits are qemu's.
const CLUSTER_BITS: Range<u64> = 9..22;
const LARGEST_L1_TABLE: u64 = 32 << 20;
pub(super) const LARGEST_REFCOUNT_TABLE: u64 = 8 << 20;
const LONGEST_BACKING_NAME: u64 = 1023;

const VERSION_2_LENGTH: usize = 72;
const VERSION_3_LENGTH: usize = 104;

/// Nearly every header ends within this many bytes.
const USUAL_LENGTH: u64 = 4096;

/// The incompatible features.
const DIRTY: u64 = 1 << 0;
const CORRUPT: u64 = 1 << 1;
const DATA_FILE: u64 = 1 << 2;
const COMPRESSION_TYPE: u64 = 1 << 3;
const EXTENDED_L2: u64 = 1 << 4;

/// An autoclear feature.
const BITMAPS: u64 = 1 << 0;

const BACKING_FORMAT_EXTENSION: u64 = 0xe279_2aca;
/// Our own extension, `bufc`. qemu ignores it, and keeps it when it rewrites the header.
const BASE_RECORD_EXTENSION: u64 = 0x6275_6663;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Compression {
    Deflate,
    Zstd,
}

/// What an image says of its backing file.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Backing {
    pub(crate) name: Vec<u8>,
    pub(crate) format: Option<Vec<u8>>,
    /// The state of the backing file when an overlay of ours was made on it.
    pub(crate) record: Option<Vec<u8>>,
}

#[derive(Clone, Debug)]
pub(crate) struct Header {
    pub(crate) size: u64,
    pub(crate) backing: Option<Backing>,
    pub(super) version: u64,
    pub(super) cluster_size: u64,
    pub(super) compression: Compression,
    pub(super) l1_table: Range<u64>,
    pub(super) refcount_table: Range<u64>,
    pub(super) refcount_bits: u64,
    /// Where the extensions begin.
    length: usize,
    snapshots: u64,
    incompatible: u64,
    autoclear: u64,
}

fn unsupported(what: impl Display) -> io::Error {
    let message = format!(
        "it uses {what}, which bufcache does not support; convert it with `qemu-img convert`, or \
         export it with qemu-nbd"
    );
    io::Error::new(ErrorKind::Unsupported, message)
}

fn too_short() -> io::Error {
    io::Error::new(ErrorKind::UnexpectedEof, "too short")
}

impl Header {
    pub(crate) fn read(container: &dyn BlockDevice) -> io::Result<Self> {
        for length in [USUAL_LENGTH, 1 << (CLUSTER_BITS.end - 1)] {
            match Self::parse(&read_bytes(container, 0, length)?, container.size()) {
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => {}
                result => return result,
            }
        }
        Err(damaged("its header reaches past the first cluster, or past the end of the file"))
    }

    fn parse(bytes: &[u8], file_size: u64) -> io::Result<Self> {
        if !bytes.starts_with(MAGIC) {
            return Err(io::Error::new(ErrorKind::InvalidData, "it is not a qcow2 image"));
        }
        let field = |at, width| number(bytes, at, width).ok_or_else(too_short);
        let version = field(4, 4)?;
        if !(2..=3).contains(&version) {
            return Err(unsupported(format_args!("version {version} of the qcow format")));
        }
        let newer = |at, width, default| if version == 2 { Ok(default) } else { field(at, width) };
        let cluster_bits = field(20, 4)?;
        if !CLUSTER_BITS.contains(&cluster_bits) {
            return Err(damaged(format_args!("its clusters have 2^{cluster_bits} bytes")));
        }
        let cluster_size = 1 << cluster_bits;
        if field(32, 4)? != 0 {
            return Err(unsupported("encryption"));
        }
        let incompatible = newer(72, 8, 0)?;
        check_features(incompatible)?;

        let length = newer(100, 4, VERSION_2_LENGTH as u64)? as usize;
        if version == 3 && !(VERSION_3_LENGTH..=cluster_size as usize).contains(&length) {
            return Err(damaged(format_args!("its header has {length} bytes")));
        }
        let method = if length > VERSION_3_LENGTH { field(VERSION_3_LENGTH, 1)? } else { 0 };
        let compression = match (method, incompatible & COMPRESSION_TYPE != 0) {
            (0, false) => Compression::Deflate,
            (1, true) => Compression::Zstd,
            (0 | 1, _) => return Err(damaged("its header disagrees on the type of compression")),
            _ => return Err(unsupported(format_args!("compression of type {method}"))),
        };
        let refcount_order = newer(96, 4, 4)?;
        if refcount_order > 6 {
            return Err(damaged(format_args!("its refcounts have 2^{refcount_order} bits")));
        }

        let table = |name: &str, offset: u64, length: u64, most: u64| {
            if length > most {
                Err(damaged(format_args!("its {name} has {length} bytes, more than {most}")))
            } else if !offset.is_multiple_of(cluster_size) || (offset == 0 && length > 0) {
                Err(damaged(format_args!("its {name} is at offset {offset}")))
            } else if offset.saturating_add(length) > file_size {
                Err(cut_short(&format!("its {name}")))
            } else {
                Ok(offset..offset + length)
            }
        };
        let first_cluster = &bytes[..bytes.len().min(cluster_size as usize)];
        let header = Self {
            size: field(24, 8)?,
            backing: parse_backing(first_cluster, length, field(8, 8)?, field(16, 4)?)?,
            version,
            cluster_size,
            compression,
            l1_table: table("L1 table", field(40, 8)?, 8 * field(36, 4)?, LARGEST_L1_TABLE)?,
            refcount_table: table(
                "refcount table",
                field(REFCOUNT_TABLE_FIELD, 8)?,
                cluster_size * field(REFCOUNT_TABLE_FIELD + 8, 4)?,
                LARGEST_REFCOUNT_TABLE,
            )?,
            refcount_bits: 1 << refcount_order,
            length,
            snapshots: field(60, 4)?,
            incompatible,
            autoclear: newer(88, 8, 0)?,
        };
        header.check_geometry().map(|()| header)
    }

    fn check_geometry(&self) -> io::Result<()> {
        if self.has_subclusters() && self.cluster_size < 16 << 10 {
            return Err(damaged("its clusters are too small to have subclusters"));
        }
        if self.size.div_ceil(self.l2_coverage()) > (self.l1_table.end - self.l1_table.start) / 8 {
            return Err(damaged(format_args!("its L1 table is too small for {} bytes", self.size)));
        }
        if self.refcount_table.is_empty() {
            return Err(damaged("it has no refcount table"));
        }
        Ok(())
    }

    /// Refuses an image that can be read, but that a write of ours would harm.
    pub(super) fn check_writable(&self) -> io::Result<()> {
        let why = if self.incompatible & CORRUPT != 0 {
            "it is marked as corrupt (`qemu-img check -r all` repairs it)".to_owned()
        } else if self.incompatible & DIRTY != 0 {
            "its lazy refcounts are out of date (`qemu-img check -r all` repairs them)".to_owned()
        } else if self.snapshots > 0 {
            "it has internal snapshots".to_owned()
        } else if self.has_subclusters() {
            "it has subclusters (extended L2 entries)".to_owned()
        } else if self.autoclear & BITMAPS != 0 {
            "it has persistent bitmaps".to_owned()
        } else if self.autoclear != 0 {
            format!("it has the unknown autoclear feature bit {}", self.autoclear.trailing_zeros())
        } else {
            return Ok(());
        };
        let message = format!("{why}, so it can only be read; use --read-only or --overlay FILE");
        Err(io::Error::new(ErrorKind::ReadOnlyFilesystem, message))
    }

    /// Makes the image name another backing file, durably. Other programs' extensions are kept.
    pub(crate) fn set_backing(
        &mut self,
        container: &dyn BlockDevice,
        backing: Backing,
    ) -> io::Result<()> {
        self.check_writable()?;
        let old = read_bytes(container, 0, self.cluster_size)?;
        let name_offset = number(&old, 8, 8).unwrap_or(0) as usize;
        let mut bytes = old.get(..self.length).ok_or_else(too_short)?.to_vec();
        for (kind, data) in extensions(old.get(..name_offset).ok_or_else(too_short)?, self.length)?
        {
            if ![BACKING_FORMAT_EXTENSION, BASE_RECORD_EXTENSION].contains(&kind) {
                append_extension(&mut bytes, kind, data);
            }
        }
        append_backing(&mut bytes, &backing, old.len())?;
        let end = bytes.len().next_multiple_of(container.alignment().max(512));
        bytes.resize(end.min(old.len()), 0);
        container.write_at(&[IoSlice::new(&bytes)], 0)?;
        self.backing = Some(backing);
        container.flush()
    }

    pub(super) fn has_subclusters(&self) -> bool {
        self.incompatible & EXTENDED_L2 != 0
    }

    pub(super) fn l2_entry_size(&self) -> u64 {
        if self.has_subclusters() { 16 } else { 8 }
    }

    /// How many bytes of the disk one L2 table maps.
    pub(super) fn l2_coverage(&self) -> u64 {
        self.cluster_size / self.l2_entry_size() * self.cluster_size
    }
}

fn check_features(incompatible: u64) -> io::Result<()> {
    let unknown = incompatible & !(DIRTY | CORRUPT | DATA_FILE | COMPRESSION_TYPE | EXTENDED_L2);
    if unknown != 0 {
        let bit = unknown.trailing_zeros();
        return Err(unsupported(format_args!("the unknown incompatible feature bit {bit}")));
    }
    if incompatible & DATA_FILE != 0 {
        return Err(unsupported("an external data file"));
    }
    Ok(())
}

/// Reads the backing file's name, and the extensions, which begin at `position`.
fn parse_backing(
    bytes: &[u8],
    position: usize,
    name_offset: u64,
    name_length: u64,
) -> io::Result<Option<Backing>> {
    if name_offset == 0 || name_length == 0 {
        return Ok(None);
    }
    if name_length > LONGEST_BACKING_NAME {
        return Err(damaged(format_args!("the name of its backing file has {name_length} bytes")));
    }
    let (start, rest) = bytes.split_at_checked(name_offset as usize).ok_or_else(too_short)?;
    let name = rest.get(..name_length as usize).ok_or_else(too_short)?.to_vec();

    let mut backing = Backing { name, ..Backing::default() };
    for (kind, data) in extensions(start, position)? {
        match kind {
            BACKING_FORMAT_EXTENSION => backing.format = Some(data.to_vec()),
            BASE_RECORD_EXTENSION => backing.record = Some(data.to_vec()),
            _ => {}
        }
    }
    Ok(Some(backing))
}

/// The type and the data of each extension, from `position` on.
fn extensions(bytes: &[u8], mut position: usize) -> io::Result<Vec<(u64, &[u8])>> {
    let mut found = Vec::new();
    while let Some(kind @ 1..) = number(bytes, position, 4) {
        let data = number(bytes, position + 4, 4)
            .and_then(|length| bytes[position + 8..].get(..length as usize))
            .ok_or_else(|| damaged("a header extension is too long"))?;
        found.push((kind, data));
        position += 8 + data.len().next_multiple_of(8);
    }
    Ok(found)
}

fn append_extension(header: &mut Vec<u8>, kind: u64, data: &[u8]) {
    header.extend((kind << 32 | data.len() as u64).to_be_bytes());
    header.extend(data);
    header.resize(header.len() + data.len().next_multiple_of(8) - data.len(), 0);
}

/// Ends a header, which may have `room` bytes, with what it says of its backing file.
fn append_backing(header: &mut Vec<u8>, backing: &Backing, room: usize) -> io::Result<()> {
    let Backing { name, format, record } = backing;
    for (kind, data) in [(BACKING_FORMAT_EXTENSION, format), (BASE_RECORD_EXTENSION, record)] {
        if let Some(data) = data {
            append_extension(header, kind, data);
        }
    }
    header.extend([0; 8]);
    let name_offset = header.len() as u64;
    put_number(header, 8, 8, name_offset);
    put_number(header, 16, 4, name.len() as u64);
    header.extend(name);
    if name.len() as u64 > LONGEST_BACKING_NAME || header.len() > room {
        let why = "the name of the base is too long for a qcow2 image";
        return Err(io::Error::new(ErrorKind::Unsupported, why));
    }
    Ok(())
}

/// A version 3 image in which no cluster is allocated: its first bytes, and its whole length. The
/// rest, which is the L1 table, is zeros.
pub(crate) fn empty_image(
    size: u64,
    cluster_size: u64,
    backing: Option<&Backing>,
) -> io::Result<(Vec<u8>, u64)> {
    let cluster = cluster_size as usize;
    let l1_entries = size.div_ceil(cluster_size / 8 * cluster_size);
    let clusters = 3 + (8 * l1_entries).div_ceil(cluster_size);
    if 8 * l1_entries > LARGEST_L1_TABLE || 2 * clusters > cluster_size {
        let why = "the disk is too large for a qcow2 image";
        return Err(io::Error::new(ErrorKind::Unsupported, why));
    }

    let mut bytes = MAGIC.to_vec();
    bytes.resize(VERSION_3_LENGTH, 0);
    if let Some(backing) = backing {
        append_backing(&mut bytes, backing, cluster)?;
    }

    // The header is followed by the refcount table, one refcount block and the L1 table.
    bytes.resize(3 * cluster, 0);
    for (at, width, value) in [
        (4, 4, 3),
        (20, 4, cluster_size.ilog2().into()),
        (24, 8, size),
        (36, 4, l1_entries),
        (40, 8, 3 * cluster_size),
        (REFCOUNT_TABLE_FIELD, 8, cluster_size),
        (REFCOUNT_TABLE_FIELD + 8, 4, 1),
        (96, 4, 4),
        (100, 4, VERSION_3_LENGTH as u64),
        (cluster, 8, 2 * cluster_size),
    ] {
        put_number(&mut bytes, at, width, value);
    }
    for used in 0..clusters as usize {
        put_number(&mut bytes, 2 * cluster + 2 * used, 2, 1);
    }
    Ok((bytes, clusters * cluster_size))
}
