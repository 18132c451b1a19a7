//! fio on a warm ublk device, against our own loop device on FUSE. Both run in the emulated guest.

use std::fs;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::figure::{Figure, Target, Unit};
use crate::rig::Rig;
use crate::{command, fio};

const SIDES: [&str; 2] = ["ublk", "fuse"];

/// The emulator needs longer turns, and first has to translate the code that they run.
const SLOWNESS: u128 = 4;

pub fn measure(rig: &Rig) -> Result<Vec<Figure>> {
    let (loads, turn) = (&fio::WARM_LOADS[..2], rig.turn().as_millis());
    let time = format!("--ramp_time={turn}ms --runtime={}ms", SLOWNESS * turn);
    // One boot takes all turns, so they are first only listed.
    let mut turns = String::new();
    for (_, options) in loads {
        rig.interleave(SIDES.len(), |side| {
            turns += &format!("{} {options} {time}\n", SIDES[side]);
            Ok(0.0)
        })?;
    }

    let folder = rig.new_path();
    fs::create_dir(&folder)?;
    fs::write(format!("{folder}/turns"), &turns)?;
    let mut guest = Command::new(std::path::absolute("tests/guest/run")?);
    guest.current_dir(&folder).args(["--timeout", "3600"]);
    guest.arg(std::path::absolute(rig.bufcache().get_program())?);
    let output = command::output(guest.arg(std::path::absolute("bench/src/ublk.sh")?))?;
    ensure!(output.lines().count() == turns.lines().count(), "the guest said: {output}");

    let mut rates = output.lines().map(|line| line.trim().parse::<f64>().ok());
    let figure = |(load, _): &(&str, _)| {
        let rate = |_| rates.next().flatten().with_context(|| format!("the guest said: {output}"));
        let runs = rig.interleave(SIDES.len(), rate)?;
        let figure = runs.compare(load, 0, "our loop device on FUSE", 1, Unit::THOUSANDS);
        Ok(figure.with(Target::AtLeast(1.5)))
    };
    loads.iter().map(figure).collect()
}
