//! `-o` options as mount(8) takes them: some are flags for the kernel, the rest go to the driver.

use rustix::mount::MountFlags;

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
];

/// Words for mount(8) and fstab, which the kernel would refuse.
const NOT_FOR_THE_KERNEL: &[&str] =
    &["", "defaults", "loop", "auto", "noauto", "nofail", "nouser", "_netdev"];

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct MountOptions {
    pub(super) flags: MountFlags,
    pub(super) data: String,
}

impl MountOptions {
    pub(crate) fn parse(lists: &[String]) -> Self {
        let (mut flags, mut data) = (MountFlags::empty(), Vec::new());
        for word in lists.iter().flat_map(|list| list.split(',')) {
            if let Some((flag, sets, _)) =
                FLAGS.iter().find(|(_, sets, clears)| [sets, clears].contains(&&word))
            {
                flags.set(*flag, word == *sets);
            } else if !NOT_FOR_THE_KERNEL.contains(&word)
                && !word.to_ascii_lowercase().starts_with("x-")
            {
                data.push(word);
            }
        }
        Self { flags, data: data.join(",") }
    }

    pub(crate) fn is_read_only(&self) -> bool {
        self.flags.contains(MountFlags::RDONLY)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_word_on_a_flag_wins_and_the_rest_reaches_the_driver() {
        let lists = ["defaults,ro,noatime,data=journal".into(), "rw,,x-systemd.a,discard".into()];
        let expected =
            MountOptions { flags: MountFlags::NOATIME, data: "data=journal,discard".into() };
        assert_eq!(MountOptions::parse(&lists), expected);
    }
}
