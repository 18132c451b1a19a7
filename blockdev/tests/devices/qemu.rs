//! Makes and judges qcow2 images with qemu's own tools.

use std::fs;
use std::ops::Range;
use std::path::PathBuf;
use std::process::Command;

use bufcache_blockdev::{BlockDevice, OpenOptions};
use tempfile::TempDir;

use crate::support::*;

/// A folder of images.
pub struct Qemu(TempDir);

/// A disk with stretches that compress, stretches that do not, and stretches of zeros.
pub fn mixed_bytes(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = random_bytes(seed, length);
    for stretch in bytes.chunks_mut(150_000) {
        match stretch[0] % 4 {
            0 => stretch.fill(0),
            1 => {}
            _ => stretch.iter_mut().for_each(|byte| *byte &= 3),
        }
    }
    bytes
}

impl Qemu {
    pub fn new() -> Option<Self> {
        have_tools(&["qemu-img", "qemu-io"]).then(|| Self(scratch()))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new("qemu-img");
        command.args(arguments.split(' ')).current_dir(&self.0);
        command
    }

    #[track_caller]
    pub fn img(&self, arguments: &str) -> String {
        run(&mut self.command(arguments))
    }

    #[track_caller]
    pub fn io(&self, name: &str, commands: &[&str]) {
        let commands = commands.iter().flat_map(|command| ["-c", command]);
        run(Command::new("qemu-io")
            .args(["-t", "unsafe", "-d", "unmap"])
            .args(commands)
            .arg(self.path(name)));
    }

    /// Converts `bytes` into the image `name`, with more arguments for `qemu-img convert`.
    pub fn convert(&self, name: &str, bytes: &[u8], arguments: &str) -> PathBuf {
        fs::write(self.path("source.raw"), bytes).unwrap();
        self.img(&format!("convert -f raw -O qcow2 {arguments} source.raw {name}"));
        self.path(name)
    }

    pub fn bytes(&self, name: &str) -> Vec<u8> {
        self.img(&format!("convert -f qcow2 -O raw {name} converted.raw"));
        fs::read(self.path("converted.raw")).unwrap()
    }

    /// Fails if the image is corrupt, and tells whether it is also free of leaks.
    #[track_caller]
    pub fn check(&self, name: &str) -> bool {
        let output = output_of(&mut self.command(&format!("check -T unsafe -f qcow2 {name}")));
        let report = String::from_utf8_lossy(&output.stderr);
        assert!(matches!(output.status.code(), Some(0 | 3)), "{name}: {report}");
        output.status.success()
    }

    /// Our bytes and holes must be those that qemu finds.
    #[track_caller]
    pub fn assert_agrees(&self, name: &str) {
        let device = OpenOptions::new().read_only(true).open(self.path(name)).unwrap();
        let expected = self.bytes(name);
        assert_same(&read(&device, 0, device.size() as usize).unwrap(), &expected);
        for start in (1..expected.len() - 70_001).step_by(333_333) {
            assert_same(&read(&device, start, 70_001).unwrap(), &expected[start..][..70_001]);
        }

        let map: serde_json::Value =
            serde_json::from_str(&self.img(&format!("map --output=json {name}"))).unwrap();
        let theirs =
            map.as_array().unwrap().iter().filter(|part| part["data"] == false).map(|part| {
                let start = part["start"].as_u64().unwrap();
                start..start + part["length"].as_u64().unwrap()
            });
        assert_eq!(holes(&device), joined(theirs), "{name}");
    }
}

fn joined(ranges: impl IntoIterator<Item = Range<u64>>) -> Vec<Range<u64>> {
    let mut joined: Vec<Range<u64>> = Vec::new();
    for range in ranges {
        match joined.last_mut() {
            Some(last) if last.end == range.start => last.end = range.end,
            _ => joined.push(range),
        }
    }
    joined
}

fn holes(device: &dyn BlockDevice) -> Vec<Range<u64>> {
    let (mut holes, mut offset) = (Vec::new(), 0);
    while offset < device.size() {
        let extent = device.extent(offset, device.size() - offset).unwrap();
        holes.extend(extent.is_hole.then_some(offset..offset + extent.length));
        offset += extent.length;
    }
    joined(holes)
}
