//! An image, a server on it, and optionally nbdkit in between as a slow or failing disk.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use rustix::process::{Pid, Resource, Rlimit, Signal, getrlimit, kill_process, prlimit};
use tempfile::TempDir;

use super::wire::Client;
use crate::support::{bufcache, eventually, random_bytes, scratch};

pub const MIB: usize = 1 << 20;

/// A process that is killed when the test ends.
pub struct Process(pub Child);

impl Process {
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }

    /// Returns when every thread has stopped. The signal alone lets them run on for a moment.
    pub fn freeze(&self) {
        self.signal(Signal::STOP);
        eventually("the process has stopped", || {
            let threads = fs::read_dir(format!("/proc/{}/task", self.0.id())).unwrap().flatten();
            let mut states = threads.flat_map(|at| fs::read_to_string(at.path().join("status")));
            states.all(|status| status.contains("State:\tT"))
        });
    }

    /// A field of the process's status, such as `VmRSS`, in bytes.
    pub fn memory(&self, field: &str) -> usize {
        let status = fs::read_to_string(format!("/proc/{}/status", self.0.id())).unwrap();
        let line = status.lines().find(|line| line.starts_with(field)).unwrap();
        line.split_whitespace().nth(1).unwrap().parse::<usize>().unwrap() << 10
    }

    /// The most memory that it has held, but for its code, which is far larger unoptimised.
    pub fn peak_memory(&self) -> usize {
        self.memory("VmHWM") - self.memory("RssFile")
    }

    pub fn open_files(&self) -> usize {
        fs::read_dir(format!("/proc/{}/fd", self.0.id())).unwrap().count()
    }

    /// The processor time that all its threads have used.
    pub fn cpu_time(&self) -> Duration {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.0.id())).unwrap();
        let fields = stat.rsplit_once(") ").unwrap().1.split(' ');
        let ticks: u64 = fields.skip(11).take(2).map(|field| field.parse::<u64>().unwrap()).sum();
        Duration::from_millis(ticks * 1000 / rustix::param::clock_ticks_per_second())
    }

    /// Lets the process open only `more` files than it has now.
    pub fn limit_open_files(&self, more: u64) {
        let limit = getrlimit(Resource::Nofile);
        let current = Some(self.open_files() as u64 + more);
        let pid = Pid::from_child(&self.0);
        prlimit(Some(pid), Resource::Nofile, Rlimit { current, ..limit }).unwrap();
    }

    pub fn is_running(&mut self) -> bool {
        self.0.try_wait().unwrap().is_none()
    }

    pub fn exit_code(&mut self) -> Option<i32> {
        eventually("the process ends", || !self.is_running());
        self.0.wait().unwrap().code()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

pub struct Rig {
    behind: Option<Process>,
    files: TempDir,
    /// Apart from the files, since a socket's path must be short.
    sockets: TempDir,
}

impl Rig {
    /// An image that is one hole.
    pub fn sparse(size: usize) -> Self {
        let rig = Self { behind: None, files: scratch(), sockets: TempDir::new().unwrap() };
        File::create(rig.image()).unwrap().set_len(size as u64).unwrap();
        rig
    }

    /// An image of random bytes, and those bytes.
    pub fn filled(size: usize) -> (Self, Vec<u8>) {
        let (rig, bytes) = (Self::sparse(0), random_bytes(size as u64, size));
        fs::write(rig.image(), &bytes).unwrap();
        (rig, bytes)
    }

    /// From now on servers reach the image through nbdkit, with these filters and parameters.
    pub fn put_behind_nbdkit(&mut self, filters: &[&str], parameters: &[&str]) {
        let mut command = Command::new("nbdkit");
        command.args(["--foreground", "--exit-with-parent", "--log=null", "--pidfile"]);
        command.arg(self.file("nbdkit.pid")).arg("--unix").arg(self.socket_named("behind"));
        command.args(filters.iter().map(|filter| format!("--filter={filter}")));
        command.arg("file").arg(self.image()).args(parameters);
        self.behind = Some(Process(command.spawn().unwrap()));
        eventually("nbdkit is ready", || self.file("nbdkit.pid").exists());
    }

    pub fn nbdkit(&self) -> &Process {
        self.behind.as_ref().unwrap()
    }

    pub fn nbdkit_uri(&self) -> String {
        format!("nbd+unix:///?socket={}", self.socket_named("behind").display())
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.files.path().join(name)
    }

    pub fn image(&self) -> PathBuf {
        self.file("disk.img")
    }

    pub fn on_disk(&self, offset: u64, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        File::open(self.image()).unwrap().read_exact_at(&mut bytes, offset).unwrap();
        bytes
    }

    pub fn socket_named(&self, name: &str) -> PathBuf {
        self.sockets.path().join(name)
    }

    pub fn socket(&self) -> PathBuf {
        self.socket_named("nbd")
    }

    /// `bufcache serve IMAGE`, under which changes stay dirty until they are flushed or crowded out.
    pub fn command(&self) -> Command {
        let mut command = bufcache();
        command.args(["serve", "--dirty-age", "3600"]).current_dir(self.files.path());
        match self.behind {
            Some(_) => command.arg(self.nbdkit_uri()),
            None => command.arg(self.image()),
        };
        command
    }

    /// Serves on [`socket`](Self::socket).
    pub fn serve(&self, options: &[&str]) -> Server {
        self.start(self.command().arg("--socket").arg(self.socket()).args(options))
    }

    pub fn serve_tcp(&self, options: &[&str]) -> Server {
        self.start(self.command().args(["--listen", "127.0.0.1:0"]).args(options))
    }

    /// Returns once the server has printed its URI.
    pub fn start(&self, command: &mut Command) -> Server {
        let log = self.file("server.log");
        command.stdout(Stdio::piped()).stderr(File::create(&log).unwrap());
        let mut process = Process(command.spawn().unwrap());
        let uri = BufReader::new(process.0.stdout.take().unwrap()).lines().next();
        let uri = uri.unwrap_or_else(|| panic!("{}", fs::read_to_string(&log).unwrap())).unwrap();
        Server { process, uri, log }
    }
}

pub struct Server {
    pub process: Process,
    pub uri: String,
    log: PathBuf,
}

impl Server {
    /// A client with simple replies, ready for requests.
    pub fn connect(&self) -> Client {
        Client::greet(&self.uri).go()
    }

    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    #[track_caller]
    pub fn stop(self) {
        self.process.signal(Signal::TERM);
        self.ends_well();
    }

    #[track_caller]
    pub fn ends_well(mut self) {
        assert_eq!(self.process.exit_code(), Some(0), "{}", self.log());
        assert!(!self.log().contains("panicked"), "{}", self.log());
    }
}
