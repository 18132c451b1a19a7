//! Python's start from a freshly mounted image on a slow disk, with a warm file and without.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};

use super::slow_disk;
use crate::command;
use crate::figure::{Figure, Target, Unit};
use crate::published::mounts::Mounted;
use crate::rig::Rig;

/// Prints where the interpreter and its library are.
const LOCATE: &str = "import os, sys; print(os.path.realpath(sys.executable)); \
                      print(os.path.dirname(os.__file__))";

/// Prints where one of the modules came from.
const PROGRAM: &str = "import argparse, asyncio, csv, decimal, email.parser, http.server, json, \
                       logging, tarfile, unittest, xml.dom.minidom, zipfile; print(json.__file__)";

pub fn measure(rig: &Rig) -> Result<Vec<Figure>> {
    let (disk, warm_file) = (slow_disk(rig, &image_with_python(rig)?)?, rig.new_path());
    let start = |side: usize| {
        let began = Instant::now();
        let options: &[&str] = if side == 0 { &["--warm-file", &warm_file] } else { &[] };
        let mounted = Mounted::with_options(rig, &disk.uri, options)?;
        let mut python = Command::new(format!("{}/bin/python", mounted.folder));
        python.env_clear().env("PYTHONHOME", &mounted.folder).args(["-S", "-c", PROGRAM]);
        let module = command::output(&mut python)?;
        ensure!(module.starts_with(&mounted.folder), "Python used {module}, outside the image");
        Ok(began.elapsed().as_secs_f64())
    };
    start(0)?;
    let runs = rig.interleave(2, start)?;
    let figure = runs.compare("Mount, and start Python", 0, "no warm file", 1, Unit::MILLISECONDS);
    Ok(vec![figure.with(Target::AtMost(0.5))])
}

/// An ext4 image with a copy of the system's Python, whose compiled modules stay valid.
fn image_with_python(rig: &Rig) -> Result<String> {
    let places = command::output(Command::new("/usr/bin/python3").args(["-c", LOCATE]))?;
    let (interpreter, library) =
        places.trim().split_once('\n').context("Python is not complete")?;
    let (root, image) = (rig.new_path(), rig.new_path());
    let [bin, lib] = ["bin", "lib"].map(|folder| Path::new(&root).join(folder));
    fs::create_dir_all(&bin).and(fs::create_dir(&lib))?;
    fs::copy(interpreter, bin.join("python"))?;
    command::output(Command::new("cp").args(["--archive", library]).arg(lib))?;
    command::output(
        Command::new("mkfs.ext4").args(["-q", "-b", "4096", "-d", &root, &image, "512M"]),
    )?;
    Ok(image)
}
