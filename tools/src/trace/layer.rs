//! Where in the I/O stack a trace was taken. That decides for which caches its hit ratios hold,
//! since the kernel's page cache answers most repeated reads before they reach a disk.

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Layer {
    /// A program's calls, above the page cache.
    Buffered,
    /// A program's calls, of which next to all bypass the page cache.
    Direct,
    /// The requests that reached one disk.
    Disk,
    /// Those that reached several.
    Disks,
    Unknown,
}
