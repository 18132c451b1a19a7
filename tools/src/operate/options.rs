//! The options for watching and changing a cache: on its own side, and on the operator's.

use std::path::PathBuf;
use std::time::Duration;

use crate::operate::status::Snapshot;
use crate::operate::{control, metrics};
use crate::support::disk::parse_seconds;

#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Operating")]
pub struct OperatingOptions {
    /// Also answer `stats`, `top` and `ctl` on this Unix socket, which only you can use
    #[arg(long, value_name = "PATH")]
    pub(crate) control: Option<PathBuf>,

    /// Serve Prometheus metrics at [HOST:]PORT; the host is 127.0.0.1 unless given
    #[arg(long, value_name = "ADDR")]
    pub(crate) metrics: Option<metrics::Address>,

    /// Remember in FILE which blocks are cached, never their data, and read them back at the start
    #[arg(long, value_name = "FILE")]
    pub(crate) warm_file: Option<PathBuf>,

    /// Seconds between saves of the warm file, which is also saved at shutdown
    #[arg(long, value_name = "SECONDS", default_value = "300", requires = "warm_file")]
    #[arg(value_parser = parse_interval)]
    pub(crate) warm_interval: Duration,
}

#[derive(Clone, Debug, clap::Args)]
pub(crate) struct TargetOption {
    /// The cache's mount point, device, NBD or vhost-user socket, or --control socket
    pub(crate) target: PathBuf,

    /// Of a server with many exports, only this one
    #[arg(long, value_name = "NAME")]
    pub(crate) export: Option<String>,
}

impl TargetOption {
    pub(crate) fn sample(&self) -> anyhow::Result<Snapshot> {
        Ok(control::connect(&self.target)?.stats()?.select(self.export.as_deref())?)
    }
}

pub(crate) fn parse_interval(text: &str) -> Result<Duration, String> {
    let allowed = Duration::from_millis(10)..=Duration::from_secs(86_400);
    Some(parse_seconds(text)?)
        .filter(|interval| allowed.contains(interval))
        .ok_or_else(|| "an interval is from 0.01 to 86400 seconds".to_owned())
}
