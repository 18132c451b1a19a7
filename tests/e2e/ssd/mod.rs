//! The SSD tier, through the commands.

mod disks;
mod kills;
mod serving;

use std::path::Path;
use std::process::Command;

use crate::support::*;

fn ssd(action: &str, tier: &Path) -> Command {
    let mut command = bufcache();
    command.args(["ssd", action]).arg(tier);
    command
}

fn status(tier: &Path) -> serde_json::Value {
    serde_json::from_str(&ssd("status", tier).arg("--output-format=json").succeeds()).unwrap()
}
