//! What a file system's superblock tells beyond its type, such as why the kernel might refuse it.
//!
//! Nothing here keeps an image from being mounted.

/// Features of ext4 that Linux can write to: all up to `orphan_present`, but for `snapshot`,
/// `replica` and `shared_blocks`.
const EXT4_WRITABLE: u64 = 0x1_b77f;
const EXT4_SHARED_BLOCKS: u64 = 0x4000;
const EXT4_NEEDS_RECOVERY: u64 = 0x4;
const EXT4_64_BIT: u64 = 0x80;

/// XFS and Btrfs each have four features that only a kernel that knows them can write to.
const FOUR_FEATURES: u64 = 0xf;

#[derive(Debug, Default)]
pub(super) struct Superblock {
    /// The bytes that the file system says it has, or 0.
    pub(super) size: u64,
    /// Its log holds changes. XFS does not tell that here.
    pub(super) needs_replay: bool,
    /// A feature that the kernel takes only read-only.
    pub(super) read_only_feature: Option<String>,
    /// It lies on other devices too.
    pub(super) has_other_devices: bool,
    /// It is a spare copy from the middle of a file system.
    pub(super) is_backup: bool,
    /// A disc that is UDF too. Its ISO 9660 side may hold no more than a note that says so.
    pub(super) is_udf_bridge: bool,
}

impl Superblock {
    /// `head` is the start of a file system of type `kind`. What it lacks counts as zeros.
    pub(super) fn read(kind: &str, head: &[u8]) -> Self {
        let field = |at: usize, length: usize| head.get(at..at + length).unwrap_or_default().iter();
        let push = |sum: u64, &byte: &u8| sum << 8 | u64::from(byte);
        let little = |at, length| field(at, length).rev().fold(0, push);
        let big = |at, length| field(at, length).fold(0, push);
        let shifted = |count: u64, shift: u64| count.saturating_mul(1 << shift.min(63));
        let sized = |size| Self { size, ..Self::default() };

        match kind {
            "ext4" => {
                let (incompatible, features) = (little(1120, 4), little(1124, 4));
                let high = if incompatible & EXT4_64_BIT == 0 { 0 } else { little(1360, 4) };
                Self {
                    is_backup: little(1114, 2) != 0,
                    needs_replay: incompatible & EXT4_NEEDS_RECOVERY != 0,
                    read_only_feature: match features & EXT4_SHARED_BLOCKS {
                        0 => unknown_feature(features & !EXT4_WRITABLE),
                        _ => Some("shared_blocks".to_owned()),
                    },
                    ..sized(shifted(high << 32 | little(1028, 4), 10 + little(1048, 4)))
                }
            }
            "xfs" => Self {
                read_only_feature: unknown_feature(big(212, 4) & !FOUR_FEATURES),
                ..sized(big(8, 8).saturating_mul(big(4, 4)))
            },
            "btrfs" => Self {
                size: little(0x100d1, 8),
                needs_replay: little(0x10060, 8) != 0,
                read_only_feature: unknown_feature(little(0x100b4, 8) & !FOUR_FEATURES),
                has_other_devices: little(0x10088, 8) > 1,
                ..Self::default()
            },
            "squashfs" => sized(little(40, 8)),
            "erofs" => sized(shifted(little(1060, 4), little(1036, 1))),
            "f2fs" => sized(shifted(little(1060, 8), little(1040, 4))),
            "iso9660" => Self {
                is_udf_bridge: head
                    .chunks(0x800)
                    .skip(16)
                    .any(|descriptor| descriptor.starts_with(b"\0NSR0")),
                ..sized(little(0x8050, 4) * little(0x8080, 2))
            },
            "vfat" if little(19, 2) > 0 => sized(little(19, 2) * little(11, 2)),
            "vfat" => sized(little(32, 4) * little(11, 2)),
            "exfat" => sized(shifted(little(72, 8), little(108, 1))),
            "ntfs3" => sized(little(40, 8).saturating_mul(little(11, 2))),
            _ => Self::default(),
        }
    }
}

fn unknown_feature(bits: u64) -> Option<String> {
    (bits != 0).then(|| format!("{bits:#x}"))
}
