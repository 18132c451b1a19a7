//! For which ways of using bufcache a simulated hit ratio holds.
//!
//! It holds where the cache gets the trace's own requests. A `mount` command is given only there.

use super::whole::{Whole, exact_size};
use crate::trace::Layer;

pub(crate) struct Use {
    pub(crate) name: &'static str,
    pub(crate) verdict: &'static str,
    /// The code or the command that makes the recommended cache.
    pub(crate) recipe: Option<String>,
}

/// The three uses, for a cache of `bytes` under `policy`.
pub(super) fn of(
    layer: Layer,
    policy: &str,
    bytes: u64,
    block_size: u64,
    whole: Option<&Whole>,
) -> Vec<Use> {
    let policy: String = policy.split_whitespace().collect();
    let mut options = format!("--policy {policy} --cache-size {}", exact_size(bytes));
    let mut builder = format!("Cache::builder().policy(\"{policy}\".parse()?).capacity({bytes})");
    if block_size != 4096 {
        options += &format!(" --block-size {}", exact_size(block_size));
        builder += &format!(".block_size({block_size})");
    }
    if let Some(whole) = whole {
        options.extend(whole.flags().iter().map(|flag| format!(" {flag}")));
        builder += &whole.builder_calls();
    }
    let mount = |flag: &str| Some(format!("bufcache mount {flag}IMAGE DIR {options}"));

    if whole.is_some_and(|whole| whole.page_cache.is_some()) {
        let without = ("Does not hold: no page cache stands above. Leave out --page-cache.", None);
        let mounted = match layer {
            Layer::Buffered | Layer::Unknown => (
                "Holds roughly, if a program makes these requests and the kernel's page cache has that much memory.",
                mount(""),
            ),
            Layer::Direct | Layer::Disk | Layer::Disks => (
                "Does not hold: no page cache would stand in the way of these requests. Leave out --page-cache.",
                None,
            ),
        };
        return named([without.clone(), without, mounted]);
    }

    let library = match layer {
        Layer::Buffered | Layer::Direct => {
            ("Holds if the program does this I/O through the library.", Some(builder))
        }
        Layer::Unknown => {
            ("Holds if a program makes these requests through the library.", Some(builder))
        }
        Layer::Disk | Layer::Disks => (
            "Holds for these very requests. A program's own would also have those that the kernel's page cache answered.",
            None,
        ),
    };
    let direct = match layer {
        Layer::Buffered => {
            ("Holds only if the program is changed to open its files with O_DIRECT.", None)
        }
        Layer::Direct => ("Holds: the program opens its files with O_DIRECT.", None),
        Layer::Disk | Layer::Disks => ("Holds for what used O_DIRECT while it was traced.", None),
        Layer::Unknown => (
            "Holds for these requests on a raw mount, which the kernel does not cache again.",
            mount("--raw "),
        ),
    };
    let mounted = match layer {
        Layer::Buffered => (
            "Does not hold. The kernel's page cache stands above a mounted file system and answers \
             repeated reads first, so bufcache would hit far less. To size a mount, run the program \
             on one with --record FILE, and simulate that file.",
            None,
        ),
        Layer::Direct => (
            "Holds, since O_DIRECT bypasses the kernel's page cache. The file system adds some I/O of its own.",
            mount(""),
        ),
        Layer::Disk => (
            "Holds, since the trace was taken below the kernel's page cache, where a mount is. The page cache must keep the memory that it had.",
            mount(""),
        ),
        Layer::Disks => (
            "Does not hold. Several disks share one cache here, and a mount caches only one. Simulate a trace of that disk.",
            None,
        ),
        Layer::Unknown => (
            "Holds under a file system only if the trace was taken below the kernel's page cache, \
             which its format does not tell. Otherwise the page cache answers repeated reads first, \
             and bufcache would hit far less.",
            None,
        ),
    };
    named([library, direct, mounted])
}

fn named(verdicts: [(&'static str, Option<String>); 3]) -> Vec<Use> {
    let uses = ["Library", "Direct I/O", "Mount"].into_iter().zip(verdicts);
    uses.map(|(name, (verdict, recipe))| Use { name, verdict, recipe }).collect()
}
