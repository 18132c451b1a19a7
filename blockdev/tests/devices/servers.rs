//! Real servers on loopback, which end when they are dropped. The end-to-end tests use them too.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::net::TcpListener;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;

use crate::support::eventually;

/// A process that is killed when this is dropped.
pub struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// A port that nothing listens on just now.
pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// nbdkit or qemu-nbd on a Unix socket.
pub struct NbdServer {
    process: Option<Process>,
    command: Command,
    folder: TempDir,
}

impl NbdServer {
    pub fn nbdkit<S: AsRef<OsStr>>(arguments: &[S]) -> Self {
        let mut command = Command::new("nbdkit");
        command.args(["--foreground", "--log=null"]);
        Self::launch(command, "--unix", arguments)
    }

    pub fn qemu(image: &Path, options: &[&str]) -> Self {
        let mut command = Command::new("qemu-nbd");
        command.arg("--persistent").args(options);
        Self::launch(command, "--socket", &[image])
    }

    /// A server that keeps what is not flushed to itself, and so loses it when it is killed.
    pub fn forgetful(image: &Path) -> Self {
        Self::nbdkit(&["--filter=cache", "file", image.to_str().unwrap(), "cache=writeback"])
    }

    fn launch<S: AsRef<OsStr>>(mut command: Command, socket_option: &str, rest: &[S]) -> Self {
        // The path of a socket must be short.
        let folder = tempfile::tempdir().unwrap();
        command
            .arg(socket_option)
            .arg(folder.path().join("socket"))
            .args(rest)
            .stderr(Stdio::null());
        let mut server = Self { process: None, command, folder };
        server.start();
        server
    }

    pub fn socket(&self) -> PathBuf {
        self.folder.path().join("socket")
    }

    pub fn uri(&self) -> String {
        format!("nbd+unix:///?socket={}", self.socket().display())
    }

    /// Ends the server with SIGKILL.
    pub fn kill(&mut self) {
        self.process = None;
        let _ = fs::remove_file(self.socket());
    }

    pub fn start(&mut self) {
        let mut process = Process(self.command.spawn().unwrap());
        eventually("the server listens", || {
            assert_eq!(process.0.try_wait().unwrap(), None, "{:?} has ended", self.command);
            UnixStream::connect(self.socket()).is_ok()
        });
        self.process = Some(process);
    }
}

/// A cluster of one monitor and one OSD, which keeps its data in memory, with a pool named `disks`.
pub struct Ceph {
    daemons: Vec<Process>,
    folder: TempDir,
}

impl Ceph {
    pub const TOOLS: [&str; 5] = ["ceph", "ceph-mon", "ceph-osd", "monmaptool", "rbd"];
    const CLUSTER: &str = "0b5c7c1e-52a1-4b0e-9d55-6275666361c3";
    const OSD: &str = "0b5c7c1e-52a1-4b0e-9d55-6275666361c4";

    pub fn start() -> Self {
        let mut ceph = Self { daemons: Vec::new(), folder: tempfile::tempdir().unwrap() };
        let monitor = format!("[v2:127.0.0.1:{}]", free_port());
        ceph.configure(&monitor);

        ceph.run(
            "monmaptool",
            &["--create", "--fsid", Self::CLUSTER, "--addv", "a", &monitor, "map"],
        );
        ceph.run("ceph-mon", &["--id", "a", "--mkfs", "--monmap", "map"]);
        ceph.daemons.push(ceph.spawn("ceph-mon", &["--foreground", "--id", "a"]));
        ceph.run("ceph", &["osd", "new", Self::OSD]);
        ceph.run("ceph", &["osd", "pool", "create", "disks", "1"]);
        ceph.run("ceph-osd", &["--id", "0", "--mkfs", "--osd-uuid", Self::OSD]);
        ceph.daemons.push(ceph.spawn("ceph-osd", &["--foreground", "--id", "0"]));
        ceph
    }

    fn configure(&self, monitor: &str) {
        let (folder, cluster) = (self.folder.path().display(), Self::CLUSTER);
        let settings = format!(
            "[global]
            fsid = {cluster}
            mon host = {monitor}
            public addr = 127.0.0.1
            cluster addr = 127.0.0.1
            ms bind msgr1 = false
            auth cluster required = none
            auth service required = none
            auth client required = none
            run dir = {folder}
            crash dir = {folder}
            mon data = {folder}/mon
            osd data = {folder}/osd
            log file = {folder}/$name.log
            mon cluster log file = {folder}/cluster.log
            admin socket =
            mon data avail crit = 0
            paxos propose interval = 0.05
            osd client watch timeout = 12
            osd objectstore = memstore
            osd pool default size = 1
            osd crush chooseleaf type = 0
            "
        );
        let lines: Vec<_> = settings.lines().map(str::trim).collect();
        fs::write(self.folder.path().join("ceph.conf"), lines.join("\n")).unwrap();
        fs::create_dir(self.folder.path().join("osd")).unwrap();
    }

    fn command(&self, tool: &str) -> Command {
        let mut command = Command::new(tool);
        // The `ceph` script needs the system's own Python.
        let path = format!("/usr/bin:{}", std::env::var("PATH").unwrap());
        command.env("PATH", path).env("CEPH_CONF", self.folder.path().join("ceph.conf"));
        command.env_remove("CEPH_ARGS").current_dir(self.folder.path());
        command
    }

    pub fn spawn(&self, tool: &str, arguments: &[&str]) -> Process {
        let output = File::create(self.folder.path().join(tool)).unwrap();
        let mut command = self.command("setpriv");
        // Not even a test that crashes leaves a daemon behind.
        command.args(["--pdeathsig", "KILL", tool]);
        command.args(arguments).stdout(Stdio::null()).stderr(output);
        Process(command.spawn().unwrap())
    }

    /// Runs one of Ceph's tools, which must succeed, and returns what it printed.
    #[track_caller]
    pub fn run(&self, tool: &str, arguments: &[&str]) -> Vec<u8> {
        let output = self.command("timeout").args(["120", tool]).args(arguments).output().unwrap();
        assert!(
            output.status.success(),
            "{tool} {arguments:?}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        output.stdout
    }

    /// The address of `image`, such as `disks/a`.
    pub fn address(&self, image: &str) -> String {
        format!("rbd:{image}:conf={}", self.folder.path().join("ceph.conf").display())
    }
}
