//! Measures bufcache beside its peers, and writes the figures into the manual. `bench/run` installs
//! the peers, builds this and starts it.

mod auto;
mod command;
mod disk;
mod equal_memory;
mod everyday;
mod figure;
mod fio;
mod hits;
mod idle;
mod manual;
mod mount;
mod nbd;
mod plot;
mod policy_plots;
mod prefetch;
mod published;
mod rig;
mod scale;
mod sim;
mod spread;
mod ssd;
mod tail;
mod trace;
mod ublk;
mod vhost;
mod workload;

use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand, ValueEnum};

use self::figure::Figure;
use self::rig::Rig;

const EXAMPLES: &str = "\
Examples:
  bench/run                              every speed, into docs/performance.md
  bench/run speed hits disk --dry-run    two parts, only printed
  bench/run policy-plots";

/// Measure bufcache beside its peers, and write the figures into docs/
#[derive(Parser)]
#[command(after_help = EXAMPLES)]
struct Args {
    #[command(flatten)]
    rig: rig::Options,

    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
enum Command {
    /// Measure speeds for docs/performance.md; the exit status is 1 if a target is missed
    Speed {
        /// [default: all]
        parts: Vec<Part>,
    },
    /// Redraw the plots and the table of hit ratios in docs/policies.md
    PolicyPlots,
    /// Write the hit ratios of `auto` into docs/auto.md
    Auto,
    /// Write the waits that learned prefetching saves into docs/prefetch.md; the exit status is 1 if
    /// a target is missed
    Prefetch,
    #[command(hide = true)]
    Confined(equal_memory::Confined),
}

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    /// Five everyday jobs, against `mount -o loop`; needs root
    Everyday,
    /// The same with memory that a virtual machine's host need not find first; needs root
    EverydayReady,
    /// The library's hits, against memcpy, pread and other caches, and on two threads
    Hits,
    /// Cold reads and write-back, against fio
    Disk,
    /// The warm NBD server, against nbdkit and qemu-nbd
    Nbd,
    /// A slow disk, against nbdkit's cache filter
    SlowDisk,
    /// The warm vhost-user server, against qemu-storage-daemon and our NBD
    VhostUser,
    /// An export beside one whose disk has stopped
    DeadExport,
    /// Learned prefetching on a slow disk, against sequential
    Learned,
    /// A program's start from a slow disk, with its warm file and without; needs root
    WarmStart,
    /// A warm mount, against nbdfuse
    Mount,
    /// A warm ublk device, against our loop device on FUSE, in the guest
    Ublk,
    /// An image on a distant web server, against nbdkit and rclone; needs root
    Published,
    /// A local qcow2 image over NBD, against qemu-nbd
    Qcow2,
    /// Equal memory, against the kernel's page cache; needs root
    EqualMemory,
    /// The latency of hits during write-back
    Tail,
    /// A 10 GiB cache against a 1 GiB one, and memory a frame
    Scale,
    /// The processor time of an idle server
    Idle,
    /// SQLite's commits through an SSD tier, against a local image; needs root
    SsdCommits,
    /// Hits on an SSD tier, against a local image
    SsdHits,
    /// The start and the memory of a full SSD tier
    SsdStart,
    /// An SSD tier, against qemu's copy-on-read, nbdkit's cache filter and rclone
    SsdPeers,
    /// An SSD tier, against bcache and dm-cache in the guest
    SsdKernel,
    /// The simulator, against libCacheSim
    Sim,
    /// Each policy, against itself at 100 times the size
    Policies,
    /// Reading strace logs, against awk
    TraceSpeed,
}

impl Part {
    fn measure(self, rig: &Rig) -> Result<Vec<Figure>> {
        match self {
            Self::Everyday => everyday::measure(rig, false),
            Self::EverydayReady => everyday::measure(rig, true),
            Self::Hits => hits::measure(rig),
            Self::Disk => disk::measure(rig),
            Self::Nbd => nbd::warm::measure(rig),
            Self::SlowDisk => nbd::slow::measure(rig),
            Self::VhostUser => vhost::measure(rig),
            Self::DeadExport => nbd::dead::measure(rig),
            Self::Learned => prefetch::orders::measure(rig),
            Self::WarmStart => prefetch::start::measure(rig),
            Self::Mount => mount::measure(rig),
            Self::Ublk => ublk::measure(rig),
            Self::Published => published::measure(rig),
            Self::Qcow2 => nbd::qcow2::measure(rig),
            Self::EqualMemory => equal_memory::measure(rig),
            Self::Tail => tail::measure(rig),
            Self::Scale => scale::measure(rig),
            Self::Idle => idle::measure(rig),
            Self::SsdCommits => ssd::commits::measure(rig),
            Self::SsdHits => ssd::hits::measure(rig),
            Self::SsdStart => ssd::start::measure(rig),
            Self::SsdPeers => ssd::peers::measure(rig),
            Self::SsdKernel => ssd::kernel::measure(rig),
            Self::Sim => sim::against_peer(rig),
            Self::Policies => sim::against_larger(rig),
            Self::TraceSpeed => trace::measure(rig),
        }
    }
}

fn main() -> Result<ExitCode> {
    let Args { rig, command } = Args::parse();
    match command.unwrap_or(Command::Speed { parts: Vec::new() }) {
        Command::Speed { parts } => return speed(&Rig::new(rig)?, &parts),
        Command::PolicyPlots => policy_plots::draw(&Rig::new(rig)?)?,
        Command::Auto => auto::measure(&Rig::new(rig)?)?,
        Command::Prefetch => return prefetch::traces::measure(&Rig::new(rig)?),
        Command::Confined(confined) => confined.run()?,
    }
    Ok(ExitCode::SUCCESS)
}

/// A part that cannot run here does not stop the others, and its old figures stay.
fn speed(rig: &Rig, parts: &[Part]) -> Result<ExitCode> {
    let mut is_all_well = true;
    for part in if parts.is_empty() { Part::value_variants() } else { parts } {
        let name = part.to_possible_value().expect("no part is hidden").get_name().to_owned();
        eprintln!("measuring {name}");
        let measured = part.measure(rig);
        rig.clear()?;
        match measured {
            Ok(figures) => {
                manual::replace(rig, "performance.md", &name, &figure::table(&figures))?;
                if let Part::Everyday = part {
                    manual::replace(rig, "../README.md", &name, &figure::ratios(&figures))?;
                }
                println!("{}", figure::verdicts(&figures));
                manual::save_image(rig, &format!("speed-{name}.svg"), plot::bars(&figures))?;
                is_all_well &= figures.iter().all(|figure| figure.is_met() != Some(false));
            }
            Err(error) => {
                eprintln!("{name} was not measured: {error:#}");
                is_all_well = false;
            }
        }
    }
    Ok(if is_all_well { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
