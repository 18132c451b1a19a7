//! What a new cache must have in common with a killed one, to resume its device.
//!
//! The kernel keeps a [`Mark`] across an upgrade, so what goes into it must not change.

use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;
use std::time::UNIX_EPOCH;

use bufcache::Cache;
use bufcache::blockdev::OpenOptions;
use bufcache::tier::{Tier, TierMode};

use crate::serve::mount::volume::Selection;
use crate::support::disk::CacheOptions;
use crate::support::files::name_of;
use crate::support::ublk::Mark;

/// The mark's image is the one that takes the writes, which nothing else may use while the device
/// waits. Its view is all else that decides which bytes the device shows.
pub(super) fn mark(
    image: &Path,
    options: &CacheOptions,
    cache: &Cache,
    mount: Option<(&Path, Selection)>,
) -> Mark {
    let overlay = options.disk.layers.overlay();
    let base = overlay.map(|_| identity(image)).unwrap_or_default();
    let is_qcow2 = cache.describe_device().starts_with("qcow2 in ");
    // In `through` mode a tier has only copies, and may start empty after a kill.
    let tier = cache.tier().filter(|tier| tier.stats().mode != TierMode::Through).map(Tier::id);
    let (tier, is_read_only) = (tier.unwrap_or(0), options.read_only);
    let mut view = format!("{is_read_only} {is_qcow2} {tier} {base} ").into_bytes();
    // A query or an option may choose another disk, or be just another key to the same one.
    if OpenOptions::is_remote(image) {
        view.extend(image.as_os_str().as_bytes());
    }
    if let Some((folder, Selection { offset, size_limit, partition })) = mount {
        let (limit, partition) = (size_limit.unwrap_or(0), partition.unwrap_or(0));
        view.extend(format!(" {offset} {limit} {partition} ").bytes());
        view.extend(folder.as_os_str().as_bytes());
    }
    Mark::new(identity(overlay.unwrap_or(image)).as_bytes(), &view)
}

/// The same by whichever path a file is reached, and another for a file that has taken its place.
fn identity(image: &Path) -> String {
    match image.metadata() {
        Ok(node) if node.file_type().is_block_device() => {
            let (major, minor) = (rustix::fs::major(node.rdev()), rustix::fs::minor(node.rdev()));
            // A device's number is used again, but a disk's sequence number is not.
            let read = |name| fs::read_to_string(format!("/sys/dev/block/{major}:{minor}/{name}"));
            let disk = read("diskseq").or_else(|_| read("../diskseq")).unwrap_or_default();
            let start = read("start").unwrap_or_default();
            format!("device {} {} {}", node.rdev(), disk.trim(), start.trim())
        }
        Ok(file) => {
            let born = file.created().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
            format!("file {} {} {}", file.dev(), file.ino(), born.unwrap_or_default().as_nanos())
        }
        Err(_) => name_of(image),
    }
}

#[cfg(test)]
mod tests {
    use clap::Parser;
    use tempfile::TempDir;

    use super::*;

    #[derive(Parser)]
    struct Line {
        image: std::path::PathBuf,
        #[command(flatten)]
        options: CacheOptions,
    }

    /// A folder with the image `disk`.
    struct Site(TempDir);

    impl Site {
        fn new() -> Self {
            let folder = tempfile::tempdir().unwrap();
            fs::write(folder.path().join("disk"), vec![0; 1 << 20]).unwrap();
            Self(folder)
        }

        /// `@` in `line` stands for the folder.
        fn open(&self, line: &str) -> (Line, Cache) {
            let folder = format!("{}/", self.0.path().display());
            let words = ["attach", "--cache-size=4M"].into_iter().chain(line.split(' '));
            let line = Line::parse_from(words.map(|word| word.replace('@', &folder)));
            let cache = line.options.open(&line.image).unwrap();
            (line, cache)
        }

        fn mark(&self, line: &str) -> Mark {
            let (line, cache) = self.open(line);
            let mark = mark(&line.image, &line.options, &cache, None);
            if !cache.is_read_only() {
                cache.write_at(b"changed", 4096).unwrap();
            }
            cache.close().unwrap();
            mark
        }
    }

    /// Whether each keeps the other from being used. A view has only 16 bits, so two that hold
    /// anything random are alike once in 65536 times. Hence `marks` gets two tries.
    fn bar_each_other(marks: impl Fn(Site) -> [Mark; 2]) -> bool {
        (0..2)
            .map(|_| marks(Site::new()))
            .any(|[one, other]| one != other && one.has_image_of(other))
    }

    const TIER: &str = "@disk --ssd @tier --ssd-size 64M --ssd-mode back";

    #[test]
    fn the_same_command_gives_the_same_mark() {
        let layered = format!("{TIER} --overlay @top.qcow2 --write-mode through");
        for line in ["@disk", TIER, &format!("{TIER} --keep-dirty"), &layered] {
            let site = Site::new();
            assert_eq!(site.mark(line), site.mark(line), "{line}");
        }
    }

    #[test]
    fn another_path_and_a_tier_of_copies_change_nothing() {
        let site = Site::new();
        fs::hard_link(site.0.path().join("disk"), site.0.path().join("link")).unwrap();
        assert_eq!(site.mark("@disk"), site.mark("@link --force-raw --ssd @tier --ssd-size 64M"));
    }

    #[test]
    fn a_tier_that_writes_back_cannot_be_left_out_or_replaced() {
        assert!(bar_each_other(|site| [site.mark(TIER), site.mark("@disk")]));
        assert!(bar_each_other(|site| {
            let before = site.mark(TIER);
            let tier = bufcache::tier::StoredTier::open(site.0.path().join("tier"), false);
            tier.unwrap().discard(None).unwrap();
            [before, site.mark(TIER)]
        }));
    }

    #[test]
    fn an_overlay_is_the_image_however_it_is_opened() {
        let layered = "@disk --overlay @top.qcow2";
        assert!(bar_each_other(|site| [layered, "@top.qcow2"].map(|line| site.mark(line))));

        let site = Site::new();
        assert!(!site.mark(layered).has_image_of(site.mark("@disk --overlay @other.qcow2")));
        let [inside, raw] = ["@top.qcow2 --read-only", "@top.qcow2 --read-only --force-raw"]
            .map(|it| site.mark(it));
        assert!(inside != raw && inside.has_image_of(raw));
    }

    #[test]
    fn the_secret_part_of_an_address_counts() {
        let site = Site::new();
        let (line, cache) = site.open("@disk");
        for pair in [
            ["rbd:pool/disk:conf=/a", "rbd:pool/disk:conf=/b"],
            ["http://localhost/get?disk=a", "http://localhost/get?disk=b"],
        ] {
            let [one, other] = pair.map(|name| mark(Path::new(name), &line.options, &cache, None));
            assert!(one != other && one.has_image_of(other), "{pair:?}");
        }
    }
}
