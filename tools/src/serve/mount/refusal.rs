//! Finds out why the kernel would not mount a file system, and a way out that works.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use rustix::io::Errno;
use rustix::mount::{FsOpenFlags, fsconfig_set_flag, fsconfig_set_string, fsopen};

use super::options::{self, MountOptions};
use super::probe::Content;
use super::volume::Volume;

/// An attempt to mount that has failed.
pub(super) struct Refusal<'a> {
    pub(super) error: io::Error,
    pub(super) kind: &'a str,
    pub(super) volume: &'a Volume,
    pub(super) options: &'a MountOptions,
    pub(super) is_read_only: bool,
}

impl Refusal<'_> {
    /// `own` names the command's options.
    pub(super) fn explain(&self, own: &[String]) -> String {
        let Self { error, kind, volume, options, is_read_only } = self;
        let (subject, superblock) = (volume.subject(), &volume.superblock);
        let errno = Errno::from_io_error(error).unwrap_or(Errno::IO);

        if let Content::FileSystem(found) = volume.content
            && !is_same_family(found, kind)
        {
            return format!("{subject} holds {found}, not {kind}; leave out the type");
        }
        match errno {
            Errno::NODEV => return format!("this kernel has no {kind} driver"),
            Errno::PERM => return format!("{error}; mounting needs CAP_SYS_ADMIN"),
            _ => {}
        }
        if let Some(complaint) = bad_options(kind, &options.data, own) {
            return complaint;
        }
        if let Some(shortfall) = volume.shortfall() {
            return match options.size_limit {
                Some(_) => format!("{shortfall}; check `sizelimit`"),
                None => format!("{shortfall}; copy or download the image again"),
            };
        }
        if let Some(feature) = superblock.read_only_feature.as_ref().filter(|_| !is_read_only) {
            return format!(
                "its {kind} file system has the feature {feature}, which the kernel takes only \
                 read-only; add `-o ro`"
            );
        }
        let skip_replay = if *kind == "btrfs" { "rescue=nologreplay" } else { "norecovery" };
        if *is_read_only
            && (superblock.needs_replay || matches!(errno, Errno::ROFS | Errno::ACCESS))
            && !options.data.iter().any(|word| word == skip_replay)
        {
            return format!(
                "the log of its {kind} file system needs replay, which would change the image; \
                 mount it writable once, or add `-o {skip_replay}` to see it without its last changes"
            );
        }

        let way_out = match &options.data[..] {
            _ if superblock.has_other_devices => {
                "it lies on several devices, and this is one; `-o ro,degraded` reads a mirror"
                    .into()
            }
            [] => "it may be damaged, which fsck can mend, or a copy of one that is mounted".into(),
            data => format!("check the options `{}`", data.join(",")),
        };
        format!("the kernel refused its {kind} file system: {error}; {way_out}")
    }
}

/// Whether the driver for `asked` is meant for what was `found`.
pub(super) fn is_same_family(found: &str, asked: &str) -> bool {
    found == asked
        || matches!(
            (found, asked),
            ("ext4", "ext2" | "ext3") | ("vfat", "msdos") | ("ntfs3", "ntfs") | ("iso9660", "udf")
        )
}

/// Names the words that the driver refuses. Older drivers look at none until they mount, so there
/// only a word that resembles one of ours can be named.
pub(super) fn bad_options(kind: &str, data: &[String], own: &[String]) -> Option<String> {
    let is_refused = |word: &str| {
        let Ok(context) = fsopen(kind, FsOpenFlags::FSOPEN_CLOEXEC) else { return false };
        let outcome = match word.split_once('=') {
            Some((name, value)) => fsconfig_set_string(&context, name, value.trim_matches('"')),
            None => fsconfig_set_flag(&context, word),
        };
        outcome == Err(Errno::INVAL)
    };
    let is_lenient = !is_refused("no-such-option");
    // A short name resembles another by chance.
    let is_long = |word: &str| word.find('=').unwrap_or(word.len()) >= 6;
    let complaint = |word: &String| match (options::hint(word, own), is_refused(word)) {
        (Some(hint), is_refused) if is_refused || is_lenient && is_long(word) => {
            Some(format!("{kind} does not take the option `{word}`; {hint}"))
        }
        (None, true) => Some(format!("{kind} does not take the option `{word}`")),
        _ => None,
    };
    let complaints: Vec<_> = data.iter().filter_map(complaint).collect();
    (!complaints.is_empty()).then(|| complaints.join("\n"))
}

/// The kernel's log from some moment on, where drivers give their reasons. A container may have none.
pub(super) struct KernelLog(Option<File>);

impl KernelLog {
    pub(super) fn from_now() -> Self {
        let log = File::options().read(true).custom_flags(libc::O_NONBLOCK).open("/dev/kmsg");
        Self(log.and_then(|mut log| log.seek(SeekFrom::End(0)).map(|_| log)).ok())
    }

    /// The first few warnings about `device`, each on a new line.
    pub(super) fn about(self, device: &Path) -> String {
        const WARNING: u32 = 4;

        let Some(mut log) = self.0 else { return String::new() };
        let mark = format!("{})", device.file_name().unwrap_or_default().display());
        let mut record = [0; 8192];
        let records = std::iter::from_fn(|| match log.read(&mut record) {
            Ok(length) if length > 0 => {
                Some(String::from_utf8_lossy(&record[..length]).into_owned())
            }
            // Some records were overwritten.
            Err(error) if error.kind() == ErrorKind::BrokenPipe => Some(String::new()),
            _ => None,
        });
        let warning = |record: String| {
            let (header, text) = record.lines().next()?.split_once(';')?;
            let priority: u32 = header.split(',').next()?.parse().ok()?;
            (priority <= WARNING && text.contains(&mark))
                .then(|| format!("\nThe kernel says: {text}"))
        };
        records.take(10_000).filter_map(warning).take(3).collect()
    }
}
