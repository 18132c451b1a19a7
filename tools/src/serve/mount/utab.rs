//! mount(8)'s own table, which holds the options of a mount that the kernel does not know.
//!
//! From there systemd learns that a mount needs the network, and umount(8) that it has a helper.
//! mount(8) does write a line for us, but under the image's name. That counts for nothing, since a
//! line must have the source that the kernel shows.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use rustix::fs::FlockOperation;

use crate::support::mounts::{self, Mount};

const TABLE: &str = "/run/mount/utab";

/// Gives `mount` these options.
pub(super) fn record(mount: &Mount, options: &[String]) -> io::Result<()> {
    let mut options = options.to_vec();
    options.sort();
    options.dedup();
    let (start, root) = (line_start(mount), escape(mount.root.as_os_str().as_bytes()));
    let line = format!("{start}ROOT={root} OPTS={}\n", escape(options.join(",").as_bytes()));
    rewrite(|old| !old.contains(&start), &line)
}

/// Takes out the lines of `folder` that describe no mount.
pub(super) fn forget(folder: &Path) -> io::Result<()> {
    let target = target(folder);
    if !fs::read(TABLE).is_ok_and(|table| String::from_utf8_lossy(&table).contains(&target)) {
        return Ok(());
    }
    // The kernel's table is read under the lock, so that a successor's line cannot be missed.
    let is_in_use = |line: &str| {
        mounts::all().map_or(true, |all| all.iter().any(|mount| line.contains(&line_start(mount))))
    };
    rewrite(|line| !line.contains(&target) || is_in_use(line), "")
}

fn target(folder: &Path) -> String {
    format!(" TARGET={} ", escape(folder.as_os_str().as_bytes()))
}

fn line_start(mount: &Mount) -> String {
    format!("SRC={}{}", escape(mount.source.as_os_str().as_bytes()), target(&mount.folder))
}

/// As in fstab, a byte may stand as `\ooo`.
fn escape(bytes: &[u8]) -> String {
    let escaped = |&byte: &u8| match byte {
        b'!'..=b'~' if byte != b'\\' => char::from(byte).to_string(),
        _ => format!("\\{byte:03o}"),
    };
    bytes.iter().map(escaped).collect()
}

/// Replaces the table under libmount's lock. Watchers are woken by the closing of the lock's file,
/// or since util-linux 2.40 of the event file.
fn rewrite(keeps: impl Fn(&str) -> bool, addition: &str) -> io::Result<()> {
    let table = Path::new(TABLE);
    fs::create_dir_all(table.parent().unwrap_or(table))?;
    let lock_path = table.with_extension("lock");
    let lock = File::options().append(true).create(true).open(&lock_path)?;
    rustix::fs::flock(&lock, FlockOperation::LockExclusive)?;

    let old = match fs::read(table) {
        Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
        old => old?,
    };
    let lines = old.split_inclusive(|&byte| byte == b'\n');
    let kept = lines.filter(|line| keeps(&String::from_utf8_lossy(line)));
    let draft = table.with_extension("bufcache");
    fs::write(&draft, kept.chain([addition.as_bytes()]).collect::<Vec<_>>().concat())?;
    fs::set_permissions(&draft, std::os::unix::fs::PermissionsExt::from_mode(0o644))?;
    fs::rename(&draft, table)?;

    drop(lock);
    File::open(lock_path)?;
    File::create(table.with_extension("event")).map(drop)
}
