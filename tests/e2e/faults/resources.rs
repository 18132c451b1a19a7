//! A system that refuses io_uring, file descriptors or memory.

#[path = "../../../blockdev/tests/devices/seccomp.rs"]
mod seccomp;

use std::os::unix::net::UnixStream;

use super::*;

#[test]
fn where_io_uring_is_refused_auto_works_without_it_and_uring_says_why() {
    if !have_fuse() {
        return;
    }
    let refusals =
        [(libc::SYS_io_uring_setup, libc::ENOSYS), (libc::SYS_io_uring_enter, libc::EPERM)];
    for (call, errno) in refusals {
        let (site, bytes) = (Site::new(4 * MIB), random_bytes(1, 4 * MIB as usize));
        seccomp::refusing(call, None, errno, || {
            let refusal = site.mount_command("--raw --io uring").fails(1);
            assert_mentions(&refusal, &["io_uring", "--io sync"]);
            site.mount("--raw --cache-size 1M");
        });
        assert_mentions(site.stats()["device"].as_str().unwrap(), &["pread"]);
        site.open_disk().write_all(&bytes).unwrap();
        assert!(fs::read(site.disk()).unwrap() == bytes);
        site.unmount();
        assert!(fs::read(&site.image).unwrap() == bytes);
    }
}

#[test]
fn where_fsopen_is_refused_a_file_system_mounts_all_the_same() {
    if have_loop_devices() {
        let site = Site::with_ext4(16 * MIB);
        seccomp::refusing(libc::SYS_fsopen, None, libc::ENOSYS, || site.mount(""));
        assert!(site.folder.join("lost+found").is_dir());
        site.unmount();
    }
}

/// Runs `command` with ever more file descriptors until it works. Before that it must say why not.
fn raise_the_limit_until_it_works(command: &Command, after_failure: impl Fn()) {
    for limit in (8..100).step_by(2) {
        let mut prlimit = Command::new("prlimit");
        prlimit.arg(format!("--nofile={limit}"));
        let output = through(prlimit, command).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        if output.status.success() {
            return assert!(limit > 8, "the limit had no effect");
        }
        assert_eq!(output.status.code(), Some(1), "with {limit} descriptors: {said}");
        assert!(said.contains("Too many open files"), "with {limit} descriptors: {said}");
        after_failure();
    }
    panic!("{command:?} needs more than 100 descriptors");
}

#[test]
fn a_start_without_enough_descriptors_says_so_and_leaves_nothing_behind() {
    if !have_loop_devices() || !have_tools(&["prlimit"]) {
        return;
    }
    let rig = Rig::sparse(1 << 20);
    let mut serve = rig.command();
    serve.args(["--run", "true", "--metrics", "0", "--warm-file", "warm", "--socket"]);
    raise_the_limit_until_it_works(serve.arg(rig.socket()), || assert!(!rig.socket().exists()));

    for options in ["--raw", ""] {
        let (site, temporary) = (Site::with_ext4(16 * MIB), scratch());
        let mut env = Command::new("env");
        env.arg(format!("TMPDIR={}", temporary.path().display()));
        raise_the_limit_until_it_works(&through(env, &site.mount_command(options)), || {
            assert!(!is_mounted(&site.folder));
            assert_eq!(fs::read_dir(&temporary).unwrap().count(), 0);
        });
        site.unmount();
        site.check_ext4();
    }
}

#[test]
fn a_mount_that_has_run_out_of_descriptors_serves_on_and_can_be_unmounted_later() {
    if !have_loop_devices() || !have_tools(&["debugfs"]) {
        return;
    }
    let (site, sockets) = (Site::with_ext4(16 * MIB), tempfile::tempdir().unwrap());
    let (control, bytes) = (sockets.path().join("control"), random_bytes(1, 4 * MIB as usize));
    let mut command = site.mount_command("--cache-size 1M");
    let mut mount = site.start_in_foreground(command.arg("--control").arg(&control));
    mount.process.limit_open_files(0);
    let crowd: Vec<_> = (0..8).map(|_| UnixStream::connect(&control).unwrap()).collect();
    write_durably(&site.folder.join("file"), &bytes).unwrap();

    mount.signal(Signal::TERM);
    eventually("it says why it stays", || mount.log().contains("Too many open files"));
    assert_rests(&mount.process);
    drop(crowd);
    mount.process.limit_open_files(64);
    assert_eq!(mount.exit_code(), Some(0), "{}", mount.log());
    site.check_ext4();
    assert!(file_in(&site.image, "file") == bytes);
}

/// A memory control group inside the one that the test runs in.
struct MemoryCap(tempfile::TempDir);

impl MemoryCap {
    fn new(bytes: u64) -> Option<Self> {
        let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
        let create = |mark: &str, root: &str, file: &str| {
            let own = groups.lines().find_map(|line| Some(line.split_once(mark)?.1))?;
            let parent = Path::new(root).join(own);
            let cap = Self(tempfile::TempDir::with_prefix_in("bufcache-", parent).ok()?);
            let limit = File::options().write(true).open(cap.0.path().join(file));
            limit.and_then(|mut limit| limit.write_all(bytes.to_string().as_bytes())).ok()?;
            Some(cap)
        };
        let cap = create(":memory:/", "/sys/fs/cgroup/memory", "memory.limit_in_bytes")
            .or_else(|| create("0::/", "/sys/fs/cgroup", "memory.max"));
        available("a memory control group", cap.is_some());
        cap
    }

    fn confine(&self, command: &Command) -> Command {
        let mut shell = Command::new("sh");
        shell.args(["-c", r#"echo $$ > "$0/cgroup.procs" && exec "$@""#]).arg(self.0.path());
        through(shell, command)
    }
}

impl Drop for MemoryCap {
    /// A group goes with its files in it, once its last process has.
    fn drop(&mut self) {
        for _ in (0..500).take_while(|_| fs::remove_dir(self.0.path()).is_err()) {
            thread::sleep(Duration::from_millis(10));
        }
    }
}

#[test]
fn a_cache_that_its_control_group_cannot_hold_is_refused_at_the_start_and_later() {
    let Some(cap) = MemoryCap::new(64 * MIB) else { return };
    let rig = Rig::sparse(64 << 20);
    for size in ["56M", "1G", "1000T"] {
        let mut serve = cap.confine(rig.command().args(["--run", "true", "--cache-size", size]));
        assert_mentions(&serve.fails(2), &["too large for the 64 MiB", "at most 34 MiB"]);
    }

    let mut serve = cap.confine(rig.command().args(["--cache-size", "34M", "--socket"]));
    let server = rig.start(serve.arg(rig.socket()));
    let grow = bufcache().args(["ctl", "--cache-size", "56M"]).arg(rig.socket()).fails(2);
    assert_mentions(&grow, &["too large for the 64 MiB"]);

    // The size that it advised does fit when it is full.
    let mut client = server.connect();
    (0..16).for_each(|part| client.write(part << 22, &vec![1; 1 << 22]));
    drop(client);
    server.stop();
}

/// Copies, syncs and reads back ever larger parts of `$1` as `$2`, and leaves a whole copy unsynced.
const WRITER: &str = r#"set -e
    for count in 20 50 80 110 140; do
        dd if="$1" of="$2-$count" bs=64K count=4 status=none
        dd if="$1" of="$2" bs=64K count=$count conv=fsync status=none
        cat "$2" >/dev/null
    done
    cp "$1" "$2""#;

/// The cache shares its group with the writers, and leaves them less than one of their files.
#[test]
fn heavy_writes_under_a_tight_memory_cap_neither_hang_nor_get_the_cache_killed() {
    if !have_loop_devices() {
        return;
    }
    let Some(cap) = MemoryCap::new(64 * MIB) else { return };
    let site = Site::with_ext4(256 * MIB);
    let source = site.scratch.path().join("source");
    fs::write(&source, random_bytes(1, 24 * MIB as usize)).unwrap();
    let mut command = cap.confine(&site.mount_command("--cache-size 24M"));
    let mut mount = site.start_in_foreground(&mut command);

    let copies = ["a", "b", "c", "d", "e", "f"].map(|name| site.folder.join(name));
    let start = |copy| {
        let mut shell = cap.confine(Command::new("sh").args(["-c", WRITER, "sh"]));
        shell.args([&source, copy]).spawn().unwrap()
    };
    // After a hang, the writers can end only once the cache has been killed.
    let mut writers = copies.each_ref().map(start);
    eventually("the writers end", || writers.iter_mut().all(|sh| sh.try_wait().unwrap().is_some()));
    assert!(writers.iter_mut().all(|sh| sh.wait().unwrap().success()), "{}", mount.log());
    site.unmount();
    assert_eq!(mount.exit_code(), Some(0));

    site.check_ext4();
    site.mount("--read-only --cache-size 4M");
    for copy in &copies {
        Command::new("cmp").args([&source, copy]).succeeds();
    }
}
