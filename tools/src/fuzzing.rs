//! What the targets in `tests/fuzz` reach. It is no part of any interface.

pub use crate::load::bench::Plan as JobPlan;
pub use crate::load::bench::job::{Notes, parse as parse_job_file};
pub use crate::operate::control::{Change, Reply, Request, receive};
pub use crate::operate::options::OperatingOptions;
pub use crate::operate::status::Snapshot;
pub use crate::operate::status::present::{interval_line, report, settings};
pub use crate::operate::warm::format::{BlockList, Image, decode, encode};
pub use crate::operate::warm::plan::Plan as WarmPlan;
pub use crate::serve::exports::Spec as ExportSpec;
pub use crate::serve::exports::config::parse as parse_config;
pub use crate::serve::lifecycle::daemon::Daemon;
pub use crate::serve::mount::options::MountOptions;
pub use crate::serve::mount::volume::{Selection, choose as choose_volume};
pub use crate::serve::nbd::{Config, Listing, Server};
pub use crate::serve::request::Export;
pub use crate::serve::vhost::{Command as VirtioCommand, decode as decode_virtio};
pub use crate::support::disk::parse_seconds;
pub use crate::support::duration::{parse_nanos, show as show_nanos};
pub use crate::support::options::count::{parse as parse_count, parse_percentage};
pub use crate::support::options::size::parse as parse_size;
pub use crate::trace::generate::Workload;
pub use crate::trace::summary::Summary;
pub use crate::trace::write::{Target as OutputFormat, convert};
pub use crate::trace::{Event, Format, Location, Op, Trace, TraceOptions};
