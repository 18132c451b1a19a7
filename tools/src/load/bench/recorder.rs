//! `--write_iolog`: a task's requests, as a log of version 3 that fio and `sim` read.

use std::fmt::Write as _;
use std::fs::File;
use std::io::{self, Write};
use std::time::Instant;

use super::plan::Task;
use super::requests::{Kind, Request};

/// Whole lines are written about this many bytes at a time, so that tasks can share a file.
const BUFFER_BYTES: usize = 64 << 10;

pub(super) struct Recorder<'t> {
    task: &'t Task,
    file: &'t File,
    lines: String,
    epoch: Instant,
}

impl<'t> Recorder<'t> {
    pub(super) fn new(task: &'t Task) -> Option<Self> {
        let (file, lines) = (task.job.log_file.as_deref()?, "fio version 3 iolog\n".to_owned());
        let mut recorder = Self { task, file, lines, epoch: Instant::now() };
        ["add", "open"].into_iter().for_each(|action| recorder.for_each_file(action));
        Some(recorder)
    }

    fn for_each_file(&mut self, action: &str) {
        let time = self.epoch.elapsed().as_micros();
        for region in &self.task.regions {
            _ = writeln!(self.lines, "{time} {} {action}", region.name);
        }
    }

    pub(super) fn record(&mut self, request: &Request) -> io::Result<()> {
        let (action, offset) = match request.kind {
            Kind::Read | Kind::ReadBack => ("read", self.task.position(request)),
            Kind::Write => ("write", self.task.position(request)),
            Kind::Trim => ("trim", self.task.position(request)),
            Kind::Sync => ("sync", 0),
            Kind::DataSync => ("datasync", 0),
            Kind::ClosingSync | Kind::Think | Kind::Wait => return Ok(()),
        };
        let (time, name) = (self.epoch.elapsed().as_micros(), &self.task.region(request).name);
        _ = writeln!(self.lines, "{time} {name} {action} {offset} {}", request.length);
        if self.lines.len() >= BUFFER_BYTES {
            self.file.write_all(std::mem::take(&mut self.lines).as_bytes())?;
        }
        Ok(())
    }

    pub(super) fn finish(mut self) -> io::Result<()> {
        self.for_each_file("close");
        self.file.write_all(self.lines.as_bytes())
    }
}
