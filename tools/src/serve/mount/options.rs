//! `-o` options as mount(8) takes them. Some are flags for the kernel, some are for mount(8) or
//! systemd, and the rest go to the file system's driver.

use rustix::mount::{MountFlags, MountPropagationFlags};

use super::volume::Selection;
use crate::support::message::UsageError;

const I_VERSION: MountFlags = MountFlags::from_bits_retain(libc::MS_I_VERSION as _);

/// Each flag, the word that sets it and the word that clears it.
const FLAGS: &[(MountFlags, &str, &str)] = &[
    (MountFlags::RDONLY, "ro", "rw"),
    (MountFlags::NOSUID, "nosuid", "suid"),
    (MountFlags::NODEV, "nodev", "dev"),
    (MountFlags::NOEXEC, "noexec", "exec"),
    (MountFlags::SYNCHRONOUS, "sync", "async"),
    (MountFlags::DIRSYNC, "dirsync", "nodirsync"),
    (MountFlags::NOATIME, "noatime", "atime"),
    (MountFlags::NODIRATIME, "nodiratime", "diratime"),
    (MountFlags::RELATIME, "relatime", "norelatime"),
    (MountFlags::STRICTATIME, "strictatime", "nostrictatime"),
    (MountFlags::LAZYTIME, "lazytime", "nolazytime"),
    (MountFlags::NOSYMFOLLOW, "nosymfollow", "symfollow"),
    (MountFlags::SILENT, "silent", "loud"),
    (MountFlags::PERMIT_MANDATORY_FILE_LOCKING, "mand", "nomand"),
    (I_VERSION, "iversion", "noiversion"),
];

/// Each has a recursive form, with an `r` in front.
const PROPAGATIONS: [(MountPropagationFlags, &str); 4] = [
    (MountPropagationFlags::SHARED, "shared"),
    (MountPropagationFlags::PRIVATE, "private"),
    (MountPropagationFlags::DOWNSTREAM, "slave"),
    (MountPropagationFlags::UNBINDABLE, "unbindable"),
];

/// Words that say something only in fstab, or that we do in any case.
const WITHOUT_EFFECT: &[&str] = &[
    "", "defaults", "loop", "auto", "noauto", "nofail", "nouser", "nousers", "noowner", "nogroup",
    "comment", "uhelper",
];

/// Words that mount(8) keeps in its own table, for umount(8) and systemd to find.
pub(super) const NETWORK: &str = "_netdev";
pub(crate) const HELPER: &str = "helper=bufcache";

#[derive(Debug, PartialEq, Eq)]
pub struct MountOptions {
    pub(super) flags: MountFlags,
    /// The flags that some word has set or cleared.
    named_flags: MountFlags,
    pub(super) propagation: Option<MountPropagationFlags>,
    /// The words for the driver.
    pub(super) data: Vec<String>,
    /// The words for [mount(8)'s table](super::utab).
    pub(super) remembered: Vec<String>,
    pub(super) offset: u64,
    pub(super) size_limit: Option<u64>,
    pub(crate) is_remount: bool,
    /// The mode with which to make the folder, if it is missing.
    pub(super) folder_mode: Option<u32>,
}

/// The words of a list. A comma between double quotes, as in an SELinux context, is part of its word.
pub(crate) fn words(list: &str) -> impl Iterator<Item = &str> {
    let mut is_quoted = false;
    list.split(move |character| {
        is_quoted ^= character == '"';
        character == ',' && !is_quoted
    })
}

impl MountOptions {
    pub fn parse(lists: &[String]) -> Result<Self, UsageError> {
        let mut options = Self {
            flags: MountFlags::empty(),
            named_flags: MountFlags::empty(),
            propagation: None,
            data: Vec::new(),
            remembered: Vec::new(),
            offset: 0,
            size_limit: None,
            is_remount: false,
            folder_mode: None,
        };
        for word in lists.iter().flat_map(|list| words(list)) {
            options
                .take(word)
                .map_err(|expected| UsageError(format!("the option `{word}` needs {expected}")))?;
        }
        Ok(options)
    }

    /// An error tells what the word's value should have been.
    fn take(&mut self, word: &str) -> Result<(), &'static str> {
        const BYTES: &str = "a number of bytes, such as 1048576 or 1M";

        if let Some((flag, sets, _)) = FLAGS.iter().find(|(_, a, b)| word == *a || word == *b) {
            self.flags.set(*flag, word == *sets);
            self.named_flags |= *flag;
            return Ok(());
        }
        let (name, value) = word.split_once('=').unwrap_or((word, ""));
        let value = value.trim_matches('"');
        let unprivileged = MountFlags::NOSUID | MountFlags::NODEV;
        match name {
            "remount" => self.is_remount = true,
            "offset" => self.offset = parse_bytes(value).ok_or(BYTES)?,
            // To a loop device, a limit of zero is none.
            "sizelimit" => {
                self.size_limit = Some(parse_bytes(value).ok_or(BYTES)?).filter(|&n| n > 0)
            }
            "user" | "users" if value.is_empty() => self.flags |= unprivileged | MountFlags::NOEXEC,
            "owner" | "group" if value.is_empty() => self.flags |= unprivileged,
            "X-mount.mkdir" | "x-mount.mkdir" => {
                let digits = if value.is_empty() { "755" } else { value };
                let mode = u32::from_str_radix(digits, 8).map_err(|_| "a mode, such as 0755")?;
                self.folder_mode = Some(mode);
            }
            _ if [NETWORK, HELPER].contains(&word) || name.starts_with("x-") => {
                self.remembered.push(word.to_owned());
            }
            "user" | "helper" => {}
            _ if WITHOUT_EFFECT.contains(&name) || name.starts_with("X-") => {}
            _ => match propagation(word) {
                None => self.data.push(word.to_owned()),
                some => self.propagation = some,
            },
        }
        Ok(())
    }

    /// `None` if neither `ro` nor `rw` was given.
    pub(crate) fn read_only(&self) -> Option<bool> {
        let flag = MountFlags::RDONLY;
        self.named_flags.contains(flag).then(|| self.flags.contains(flag))
    }

    pub(crate) fn selection(&self, partition: Option<u32>) -> Selection {
        Selection { offset: self.offset, size_limit: self.size_limit, partition }
    }

    pub(crate) fn has_offset(&self) -> bool {
        self.offset > 0
    }

    /// Has systemd unmount before it stops the network, and wait for the drain.
    pub(crate) fn depend_on_network(&mut self) {
        self.remembered.extend([NETWORK, HELPER].map(String::from));
    }

    /// Refuses what only a file system could take. `own` names the command's options.
    pub(crate) fn check_for_raw(&self, own: &[String]) -> Result<(), UsageError> {
        if self.has_offset() || self.size_limit.is_some() {
            let advice = "a raw mount shows the whole image; leave out `offset` and `sizelimit`";
            return Err(UsageError(advice.to_owned()));
        }
        let Some(word) = self.data.first() else { return Ok(()) };
        let hint = hint(word, own).unwrap_or_else(|| "a raw mount has no file system".to_owned());
        Err(UsageError(format!("there is no option `{word}`; {hint}")))
    }
}

/// What was perhaps meant by a word that nobody takes. `own` names the command's options.
pub(super) fn hint(word: &str, own: &[String]) -> Option<String> {
    let name = word.split('=').next()?.replace('_', "-").to_ascii_lowercase();
    if own.contains(&name) && word.starts_with(&name) {
        return Some(format!("it is bufcache's own, so give it as --{name}"));
    }
    let flags = FLAGS.iter().flat_map(|(_, sets, clears)| [*sets, *clears]);
    let others = WITHOUT_EFFECT.iter().copied().chain(["remount", "offset", "sizelimit", NETWORK]);
    let known = own.iter().map(String::as_str).chain(flags).chain(others);
    let (distance, nearest) =
        known.map(|known| (strsim::damerau_levenshtein(&name, known), known)).min()?;
    (distance <= (name.len() / 3).min(2)).then(|| format!("did you mean `{nearest}`?"))
}

fn propagation(word: &str) -> Option<MountPropagationFlags> {
    let (name, depth) = match word.strip_prefix('r') {
        Some(name) => (name, MountPropagationFlags::REC),
        None => (word, MountPropagationFlags::empty()),
    };
    PROPAGATIONS.iter().find(|(_, known)| *known == name).map(|(flag, _)| *flag | depth)
}

/// As util-linux reads it: `K` and `KiB` are 1024, `KB` is 1000, and a number may be written as in C.
fn parse_bytes(text: &str) -> Option<u64> {
    if let Some(digits) = text.strip_prefix("0x") {
        return u64::from_str_radix(digits, 16).ok();
    }
    let text = text.to_ascii_uppercase();
    let (digits, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    let number = u64::from_str_radix(digits, if digits.starts_with('0') { 8 } else { 10 }).ok()?;
    let Some((letter, rest)) = unit.split_at_checked(1) else {
        return unit.is_empty().then_some(number);
    };
    let base: u64 = match rest {
        "" | "IB" => 1024,
        "B" => 1000,
        _ => return None,
    };
    number.checked_mul(base.pow("KMGTPE".find(letter)? as u32 + 1))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(list: &str) -> MountOptions {
        MountOptions::parse(&[list.to_owned()]).unwrap()
    }

    #[test]
    fn the_last_word_on_a_flag_wins_and_the_rest_reaches_the_driver() {
        let options = parse(r#"defaults,ro,noatime,data=journal,rw,,x-systemd.a,context="a,ro""#);
        assert_eq!((options.flags, options.read_only()), (MountFlags::NOATIME, Some(false)));
        assert_eq!(options.data, ["data=journal", r#"context="a,ro""#]);
        assert_eq!(options.remembered, ["x-systemd.a"]);
    }

    #[test]
    fn user_implies_flags_that_later_words_can_clear() {
        let options = parse("user,exec,comment=backup,nofail,loop=/dev/loop3,X-app.note");
        assert_eq!(options.flags, MountFlags::NOSUID | MountFlags::NODEV);
        assert_eq!((options.read_only(), options.data), (None, Vec::new()));
    }

    #[test]
    fn sizes_are_read_as_mount_reads_them() {
        let sizes = ["0", "512", "1k", "1MiB", "1MB", "0x200", "010"].map(parse_bytes);
        assert_eq!(sizes, [0, 512, 1024, 1 << 20, 1_000_000, 512, 8].map(Some));
        assert_eq!(["", "-1", "1Q", "1é", "16E", "1MM"].map(parse_bytes), [None; 6]);
    }

    #[test]
    fn a_slip_gets_a_hint_and_a_strange_word_none() {
        let hint = |word| hint(word, &["cache-size".to_owned()]);
        assert_eq!(hint("cache_sise=1G").unwrap(), "did you mean `cache-size`?");
        assert_eq!(hint("noatiem").unwrap(), "did you mean `noatime`?");
        assert!(hint("cache-size=1G").unwrap().ends_with("--cache-size"));
        assert_eq!(hint("xy"), None);
    }
}
