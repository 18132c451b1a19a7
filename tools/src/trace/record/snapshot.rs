//! What a running process did before strace attached, told as the calls that would have led there:
//! its threads, its open files with their sizes and positions, and its mappings.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileTypeExt;

use anyhow::{Context, Result};

pub(super) fn of(pid: i32) -> Result<String> {
    let threads = numbered_entries(&format!("/proc/{pid}/task"));
    let threads = threads.with_context(|| format!("there is no process {pid}"))?;
    // If we may not look, strace may not attach either, and says so.
    let descriptors = numbered_entries(&format!("/proc/{pid}/fd")).unwrap_or_default();

    let opens = descriptors.into_iter().filter_map(|fd| opening(pid, fd)).flatten();
    let others = threads.into_iter().filter(|&thread| thread != pid);
    let clones =
        others.map(|thread| format!("clone(flags=CLONE_FS|CLONE_FILES|CLONE_THREAD) = {thread}"));
    let calls: String =
        opens.chain(mappings(pid)).chain(clones).map(|call| format!("{pid} {call}\n")).collect();
    Ok(format!("# Calls without a time stand for the state of the process at the start.\n{calls}"))
}

fn numbered_entries(folder: &str) -> Option<Vec<i32>> {
    let entries = fs::read_dir(folder).ok()?.flatten();
    let mut numbers: Vec<_> =
        entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect();
    numbers.sort_unstable();
    Some(numbers)
}

fn opening(pid: i32, fd: i32) -> Option<[String; 3]> {
    let (link, info) = (format!("/proc/{pid}/fd/{fd}"), format!("/proc/{pid}/fdinfo/{fd}"));
    let file = fs::metadata(&link).ok()?;
    let kind = match file.file_type() {
        kind if kind.is_file() => "S_IFREG",
        kind if kind.is_block_device() => "S_IFBLK",
        kind if kind.is_fifo() => "S_IFIFO",
        _ => return None,
    };
    let path = fs::read_link(&link).ok().filter(|path| path.is_absolute())?;
    let path = path.as_os_str().as_bytes().escape_ascii();
    let (flags, position) = (proc_field(&info, "flags:", 8)?, proc_field(&info, "pos:", 10)?);
    Some([
        format!("openat(AT_FDCWD, \"{path}\", {flags:#x}) = {fd}"),
        format!("fstat({fd}, {{st_mode={kind}, st_size={}, ...}}) = 0", file.len()),
        format!("lseek({fd}, {position}, SEEK_SET) = {position}"),
    ])
}

/// Mapped files other than code, and rings of io_uring. The reader warns of both.
fn mappings(pid: i32) -> Vec<String> {
    const FD: i32 = i32::MAX;

    let maps = fs::read(format!("/proc/{pid}/maps")).unwrap_or_default();
    let (mut code, mut data) = (BTreeSet::new(), BTreeSet::new());
    for line in maps.split(|&byte| byte == b'\n') {
        let fields: Vec<_> = line.splitn(6, |&byte| byte == b' ').collect();
        if let [_, permissions, _, _, _, path] = fields[..] {
            if permissions.contains(&b'x') { &mut code } else { &mut data }
                .insert(path.trim_ascii());
        }
    }
    let calls = data.difference(&code).flat_map(|&path| match path {
        b"anon_inode:[io_uring]" => vec!["io_uring_setup(0, NULL) = 0".to_owned()],
        // Shared memory and the ring of Linux AIO show as deleted files.
        [b'/', ..] if !path.ends_with(b" (deleted)") => vec![
            format!("openat(AT_FDCWD, \"{}\", O_RDONLY) = {FD}", path.escape_ascii()),
            format!("mmap(NULL, 0, PROT_READ, MAP_SHARED, {FD}, 0) = 0"),
            format!("close({FD}) = 0"),
        ],
        _ => Vec::new(),
    });
    calls.collect()
}

/// The number after `name` in a file of `/proc`.
pub(super) fn proc_field(path: &str, name: &str, radix: u32) -> Option<u64> {
    let text = fs::read(path).ok()?;
    let text = String::from_utf8_lossy(&text);
    let value = text.lines().find_map(|line| line.strip_prefix(name))?;
    u64::from_str_radix(value.trim(), radix).ok()
}
