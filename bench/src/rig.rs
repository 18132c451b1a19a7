//! What every measurement works with: the command under test, scratch files, and turns.

use std::cell::Cell;
use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use memmap2::{Advice, MmapMut};
use rand::{RngCore, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use tempfile::TempDir;

use crate::figure::Runs;

pub const BLOCK: usize = 4096;
pub const MIB: usize = 1 << 20;

#[derive(clap::Args)]
pub struct Options {
    /// How often to measure each side
    #[arg(long, global = true, default_value_t = 5, value_parser = clap::value_parser!(u8).range(1..))]
    pub repeats: u8,

    /// How long a timed turn lasts
    #[arg(long, global = true, default_value_t = 500, value_parser = clap::value_parser!(u32).range(10..))]
    milliseconds: u32,

    /// The size of the SSD tier whose start is timed, in MiB
    #[arg(long, global = true, default_value_t = 10_240)]
    pub tier_mib: u32,

    /// Where to put the images; it should be on a disk
    #[arg(long, global = true, default_value = "/var/tmp")]
    folder: PathBuf,

    /// The folder of public traces [default: $BUFCACHE_TRACES]
    #[arg(long, global = true)]
    traces: Option<PathBuf>,

    /// The command to measure [default: the bufcache beside this program]
    #[arg(long, global = true)]
    bufcache: Option<PathBuf>,

    /// A Python that has the package libcachesim
    #[arg(long, global = true, default_value = "python3")]
    pub python: PathBuf,

    /// The folder of the manual
    #[arg(long, global = true, default_value = "docs")]
    pub docs: PathBuf,

    /// Print the figures, and leave the manual as it is
    #[arg(long, global = true)]
    pub dry_run: bool,
}

pub struct Rig {
    pub options: Options,
    bufcache: PathBuf,
    folder: TempDir,
    files: Cell<u32>,
}

impl Rig {
    pub fn new(options: Options) -> Result<Self> {
        let beside = std::env::current_exe()?.with_file_name("bufcache");
        let bufcache = options.bufcache.clone().unwrap_or(beside);
        ensure!(bufcache.is_file(), "{} is missing; run bench/run", bufcache.display());
        let folder =
            TempDir::with_prefix_in("bufcache-bench-", std::path::absolute(&options.folder)?)
                .with_context(|| format!("cannot work in {}", options.folder.display()))?;
        Ok(Self { options, bufcache, folder, files: Cell::new(0) })
    }

    pub fn bufcache(&self) -> Command {
        Command::new(&self.bufcache)
    }

    pub fn turn(&self) -> Duration {
        Duration::from_millis(self.options.milliseconds.into())
    }

    /// `amount` for a load that is not timed, made smaller or larger as turns are.
    pub fn scaled(&self, amount: usize) -> usize {
        amount * self.options.milliseconds as usize / 500
    }

    /// A public trace, such as `arc/OLTP.lis.zst`.
    pub fn trace(&self, name: &str) -> Result<PathBuf> {
        let from_environment = || std::env::var_os("BUFCACHE_TRACES").map(PathBuf::from);
        let folder = self.options.traces.clone().or_else(from_environment);
        Ok(folder.context("name the folder of public traces with --traces")?.join(name))
    }

    /// An unused name in the scratch folder.
    pub fn new_path(&self) -> String {
        self.files.set(self.files.get() + 1);
        format!("{}/{}", self.folder.path().display(), self.files.get())
    }

    /// A new file of [`content`], which is on the disk.
    pub fn image(&self, size: usize) -> Result<String> {
        let path = self.new_path();
        let mut file = File::create(&path)?;
        file.write_all(&content(size)).and(file.sync_all())?;
        Ok(path)
    }

    /// Empties the scratch folder.
    pub fn clear(&self) -> Result<()> {
        Ok(fs::remove_dir_all(&self.folder).and(fs::create_dir(&self.folder))?)
    }

    /// Measures each of `sides` in each repeat, starting with another one every time.
    pub fn interleave(
        &self,
        sides: usize,
        mut measure: impl FnMut(usize) -> Result<f64>,
    ) -> Result<Runs> {
        let mut runs = vec![vec![0.0; sides]; self.options.repeats.into()];
        for (repeat, run) in runs.iter_mut().enumerate() {
            for side in (0..sides).map(|turn| (turn + repeat) % sides) {
                run[side] = measure(side)?;
            }
        }
        Ok(Runs(runs))
    }
}

/// Touches `bytes` of memory and frees them, for whatever needs memory next.
///
/// The host of a virtual machine may take back what has been free for a while, and then needs
/// milliseconds for each huge page that is touched again. After this, memory costs what it does on
/// a real machine.
pub fn ready_memory(bytes: usize) -> Result<()> {
    let mut memory = MmapMut::map_anon(bytes)?;
    memory.advise(Advice::HugePage)?;
    memory.iter_mut().step_by(BLOCK).for_each(|byte| *byte = 1);
    std::hint::black_box(&memory);
    Ok(())
}

pub fn seeded(seed: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed)
}

/// What every image holds at first.
pub fn content(size: usize) -> Vec<u8> {
    let mut bytes = vec![0; size];
    seeded(1).fill_bytes(&mut bytes);
    bytes
}

/// Content that compresses to a little over half.
pub fn compressible(size: usize) -> Vec<u8> {
    content(size).into_iter().map(|byte| byte & 0x0f).collect()
}
