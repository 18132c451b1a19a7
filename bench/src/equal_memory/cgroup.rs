//! A memory limit that counts the page cache too.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

/// It is removed when dropped.
pub struct Cgroup(PathBuf);

impl Cgroup {
    /// Makes one below this process's own with cgroup v1. With v2, where a group that has processes
    /// can have no limited children, it goes beside it.
    pub fn limited_to(bytes: usize) -> Result<Self> {
        let own = fs::read_to_string("/proc/self/cgroup")?;
        let after = |mark| own.lines().find_map(|line| Some(line.split_once(mark)?.1));
        let (parent, limit) = match (after(":memory:/"), after("0::/").map(Path::new)) {
            (Some(path), _) => (Path::new("memory").join(path), "memory.limit_in_bytes"),
            (None, path) => {
                (path.and_then(Path::parent).unwrap_or(Path::new("")).to_owned(), "memory.max")
            }
        };
        let name = format!("bufcache-bench-{}", std::process::id());
        let path = Path::new("/sys/fs/cgroup").join(parent).join(name);
        fs::create_dir(&path).context("cannot make a cgroup; this part needs root")?;
        let group = Self(path);
        fs::write(group.0.join(limit), bytes.to_string())?;
        Ok(group)
    }

    pub fn path(&self) -> &Path {
        &self.0
    }
}

impl Drop for Cgroup {
    fn drop(&mut self) {
        _ = fs::remove_dir(&self.0);
    }
}

/// Moves this process into the group at `path`.
pub fn join(path: &Path) -> Result<()> {
    Ok(fs::write(path.join("cgroup.procs"), std::process::id().to_string())?)
}
