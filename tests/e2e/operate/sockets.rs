//! How a cache is found, and who may ask it.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;

use rustix::process::Signal;

use super::*;
use crate::mount::{MIB, Site, have_fuse, is_mounted, site_of_nobody};
use crate::serve::rig::Rig;

#[test]
fn a_control_socket_replaces_only_a_stale_one_and_goes_with_its_cache() {
    let (rig, other) = (Rig::sparse(1 << 20), Rig::sparse(1 << 20));
    let control = rig.socket_named("control");
    let options = ["--control", control.to_str().unwrap()];
    let mut first = rig.serve_tcp(&options);
    assert_eq!(control.metadata().unwrap().permissions().mode() & 0o777, 0o600);

    let intrude =
        |path: &Path| other.command().args(["--run", "true", "--control"]).arg(path).fails(1);
    assert_mentions(&intrude(&control), &["in use"]);
    let notes = rig.socket_named("notes");
    fs::write(&notes, "precious").unwrap();
    assert_mentions(&intrude(&notes), &["not a socket"]);
    assert_eq!(fs::read(&notes).unwrap(), b"precious");
    assert_mentions(&ctl(&control, "--policy fifo"), &["fifo"]);

    first.process.signal(Signal::KILL);
    first.process.exit_code();
    assert_mentions(&command("stats", &control, "").fails(1), &["has ended"]);
    let second = rig.serve_tcp(&options);
    assert_eq!(counter(&control, "hits"), 0);
    second.stop();
    assert!(!control.exists());
}

#[test]
fn a_target_leads_to_its_own_cache_or_to_a_reason() {
    let (rig, other) = (Rig::sparse(1 << 20), Rig::sparse(1 << 20));
    let _servers = (rig.serve(&["--policy", "fifo"]), other.serve(&["--policy", "arc"]));
    symlink(rig.socket(), rig.file("link")).unwrap();
    assert_eq!(stats(&rig.file("link"))["policy"], "fifo");
    assert_eq!(stats(&other.socket())["policy"], "arc");

    let complaint = |target: &Path| command("stats", target, "").fails(1);
    assert_mentions(&complaint(&rig.image()), &["no cache", "NBD socket"]);
    assert_mentions(&complaint(&rig.file("missing")), &["cannot find"]);
    if have_tools(&["nbdkit"]) {
        let mut foreign = Rig::sparse(1 << 20);
        foreign.put_behind_nbdkit(&[], &[]);
        assert_mentions(&complaint(&foreign.socket_named("behind")), &["not a bufcache"]);
    }
}

#[test]
fn a_request_that_is_not_understood_is_refused() {
    let rig = Rig::sparse(1 << 20);
    let control = rig.socket_named("control");
    let server = rig.serve(&["--control", control.to_str().unwrap()]);
    for request in ["hello", r#"{"request":"change","to":{"colour":"red"}}"#] {
        let (mut socket, mut reply) = (UnixStream::connect(&control).unwrap(), String::new());
        writeln!(socket, "{request}").unwrap();
        BufReader::new(socket).read_line(&mut reply).unwrap();
        assert_mentions(&reply, &["not understood"]);
    }
    server.stop();
}

#[test]
fn another_user_can_neither_watch_nor_steer() {
    if !have_root() || !have_fuse() {
        return;
    }
    let (site, binary) = site_of_nobody(MIB);
    let control = site.scratch.path().join("control");
    site.mount_command("--raw --policy lru").arg("--control").arg(&control).succeeds();
    let as_nobody = |target: &Path| {
        let mut command = Command::new(&binary);
        command.uid(65534).gid(65534).args(["ctl", "--policy", "fifo"]).arg(target).fails(1)
    };
    assert_mentions(&as_nobody(&site.folder), &["another user"]);
    assert_mentions(&as_nobody(&control), &["another user"]);
    fs::set_permissions(&control, fs::Permissions::from_mode(0o666)).unwrap();
    assert_mentions(&as_nobody(&control), &["another user"]);
    assert_eq!(stats(&control)["policy"], "lru");
}

#[test]
fn relative_paths_outlast_going_into_the_background() {
    if !have_fuse() {
        return;
    }
    let (site, here) = (Site::new(MIB), tempfile::tempdir().unwrap());
    site.mount_command("--raw --control control --warm-file warm").current_dir(&here).succeeds();
    assert_eq!(counter(&here.path().join("control"), "hits"), 0);
    site.unmount();
    let left: Vec<_> = fs::read_dir(&here).unwrap().map(|file| file.unwrap().file_name()).collect();
    assert_eq!(left, ["warm"]);

    let hidden = site.mount_command("--raw --warm-file warm").current_dir(&site.folder).fails(2);
    assert_mentions(&hidden, &["hidden by the mount"]);
    assert!(!is_mounted(&site.folder));
}
