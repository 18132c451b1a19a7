//! SQLite's commits on ext4 over a distant origin, against the same mount over a local image.

use std::fs::{self, File};
use std::process::Command;
use std::time::Instant;

use anyhow::Result;

use super::far_origin;
use crate::command::{self, Daemon};
use crate::figure::{Figure, Target, Unit};
use crate::nbd::servers::Server;
use crate::rig::{MIB, Rig};

const PER_SECOND: Unit = Unit { name: "/s", size: 1.0 };

/// The fields are dropped in this order, so the tier drains while its origin is still there.
struct Side {
    _mount: Daemon,
    _origin: Option<Server>,
    folder: String,
}

impl Side {
    /// Over a local image if there are no `options`.
    fn start(rig: &Rig, options: Option<&str>) -> Result<Self> {
        let (image, folder) = (rig.image(128 * MIB)?, rig.new_path());
        let eager = "nodiscard,lazy_itable_init=0,lazy_journal_init=0";
        command::output(Command::new("mkfs.ext4").args(["-qF", "-E", eager, &image]))?;
        fs::create_dir(&folder)?;
        let origin = options.map(|_| far_origin(rig, &image)).transpose()?;
        let mut mount = rig.bufcache();
        mount.args([
            "mount",
            "--foreground",
            origin.as_ref().map_or(&image, |it| &it.uri),
            &folder,
        ]);
        mount.args(options.unwrap_or_default().split_whitespace());
        let is_mounted = || fs::exists(format!("{folder}/lost+found")).unwrap_or(false);
        Ok(Self { _mount: Daemon::start(&mut mount, is_mounted)?, _origin: origin, folder })
    }

    /// Commits a second.
    fn commit(&self, rig: &Rig, count: usize) -> Result<f64> {
        let (script, insert) = (rig.new_path(), "INSERT INTO log VALUES (randomblob(200));\n");
        let start = "PRAGMA synchronous = FULL; CREATE TABLE IF NOT EXISTS log (entry);\n";
        fs::write(&script, start.to_owned() + &insert.repeat(count))?;
        let mut sqlite = Command::new("sqlite3");
        sqlite.args(["-bail", &format!("{}/db", self.folder)]).stdin(File::open(script)?);
        let start = Instant::now();
        command::output(&mut sqlite)?;
        Ok(count as f64 / start.elapsed().as_secs_f64())
    }
}

pub fn measure(rig: &Rig) -> Result<Vec<Figure>> {
    let count = rig.turn().as_millis() as usize / 2;
    let tier = |size, mode| format!("--ssd {} --ssd-size {size} --ssd-mode {mode}", rig.new_path());
    // Each with the commits that come before it is timed. Enough of them fill the log of a small tier.
    let sides = [
        ("", None, count / 4),
        ("`back`", Some(("256M", "back")), count / 4),
        ("`ordered`, in a burst", Some(("256M", "ordered")), count / 4),
        ("`ordered`, sustained", Some(("8M", "ordered")), 200),
        ("`through`", Some(("256M", "through")), 5),
        ("no tier", None, 5),
    ];
    let runs = rig.interleave(sides.len(), |side| {
        let (_, ssd, warm_up) = sides[side];
        let options = ssd.map(|(size, mode)| tier(size, mode)).unwrap_or_default();
        let mounted = Side::start(rig, (side > 0).then_some(&options))?;
        let rate = mounted.commit(rig, warm_up).and_then(|_| mounted.commit(rig, count));
        drop(mounted);
        rig.clear().and(rate)
    })?;
    let figure = |side: usize| {
        let load = format!("SQLite commits, {}", sides[side].0);
        let figure = runs.compare(&load, side, "a local image", 0, PER_SECOND);
        figure.with(if side == 1 { Target::AtLeast(0.8) } else { Target::None })
    };
    Ok((1..sides.len()).map(figure).collect())
}
