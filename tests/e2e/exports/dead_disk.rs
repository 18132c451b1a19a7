//! One export's disk hangs or fails, and the others do not notice.

use std::io::Write;
use std::os::unix::net::{UnixListener, UnixStream};
use std::process::Stdio;
use std::thread;

use bufcache::blockdev::nbd::protocol::command::{BLOCK_STATUS, READ, WRITE};
use bufcache::blockdev::nbd::protocol::put_string;
use rustix::process::Signal;

use super::config::reload;
use super::*;
use crate::serve::rig::Process;
use crate::serve::wire::request;

fn serve_both(rig: &Rig, options: &str) -> Server {
    serve(rig, &format!("--export dead={} --export live=live.img {options}", rig.nbdkit_uri()))
}

fn with_block_status(server: &Server, name: &str) -> Client {
    let (mut client, mut query) = (Client::greet(&server.uri).structured(), Vec::new());
    put_string(&mut query, name);
    query.extend(1_u32.to_be_bytes());
    put_string(&mut query, "base:allocation");
    client.option(option::SET_META_CONTEXT, &query);
    assert_eq!(client.option(option::GO, &export_query(name)), option_reply::ACK);
    client
}

#[test]
fn an_export_is_served_in_full_while_anothers_disk_hangs_with_its_writers_blocked() {
    if !have_tools(&["nbdkit"]) {
        return;
    }
    let mut rig = Rig::sparse(256 * MIB);
    rig.put_behind_nbdkit(&[], &[]);
    image(&rig, "live", 8 * MIB);
    image(&rig, "late", MIB);
    let config = "[export.live]\nimage = 'live.img'\nrecord = 'live.log'";
    fs::write(rig.file("exports.toml"), config).unwrap();
    let options = "--config exports.toml --cache-size 4M --max-connections 40";
    let mut server = serve(&rig, &format!("--export dead={} {options}", rig.nbdkit_uri()));
    rig.nbdkit().freeze();

    // They ask for more memory, threads and connections than there are.
    let mut stuck: Vec<_> = (0..40).map(|_| with_block_status(&server, "dead")).collect();
    for (client, start) in stuck.iter_mut().zip((0..).step_by(4 * MIB)) {
        client.send(request(BLOCK_STATUS, start, MIB), &[]);
        (1..4).for_each(|part| client.send(request(READ, start + (part << 20), MIB / 2), &[]));
        client.0.set_nonblocking(true).unwrap();
        let write = |at| [&request(WRITE, at, 32 << 10).encode()[..], &[1; 32 << 10]].concat();
        _ = (start..).step_by(32 << 10).take(32).try_for_each(|at| client.0.write_all(&write(at)));
    }
    eventually("the writers have begun", || counter(&rig, "dead", "dirty_blocks") > 0);

    let (mut client, bytes) = (connect(&server, "live"), random_bytes(1, 8 * MIB));
    for (offset, part) in (0..).step_by(MIB).zip(bytes.chunks(MIB)) {
        client.write(offset, part);
    }
    assert_eq!(client.flush(), 0);
    assert!(client.read(0, MIB) == bytes[..MIB] && on_disk(&rig, "live") == bytes);
    let mut asker = with_block_status(&server, "live");
    asker.send(request(BLOCK_STATUS, 0, MIB), &[]);
    assert_eq!(asker.chunk().1[4..8], (MIB as u32).to_be_bytes());

    thread::scope(|scope| {
        scope.spawn(|| ask(&rig, "ctl", "--remove-export dead").fails(1));
        eventually("the removal has begun", || try_connect(&server, "dead").is_none());
        ask(&rig, "ctl", "--add-export late=late.img").succeeds();
        connect(&server, "late").write(0, b"saved");
        server.process.signal(Signal::TERM);
        eventually("the others are drained", || {
            let is_recorded =
                fs::read_to_string(rig.file("live.log")).unwrap().ends_with("close\n");
            is_recorded && on_disk(&rig, "late").starts_with(b"saved")
        });
        assert!(server.process.is_running());
        server.process.signal(Signal::KILL);
    });
    // With no memory for requests left, each write would have gone in small pieces.
    let log = fs::read_to_string(rig.file("live.log")).unwrap();
    let writes = log.lines().filter(|line| line.contains(" write "));
    assert_eq!(writes.map(|line| line.ends_with(" 1048576")).collect::<Vec<_>>(), [true; 8]);
}

#[test]
fn an_export_whose_disk_fails_keeps_its_changes_until_it_can_be_removed() {
    if !have_tools(&["nbdkit"]) {
        return;
    }
    let mut rig = Rig::sparse(MIB);
    let switch = format!("error-file={}", rig.file("broken").display());
    rig.put_behind_nbdkit(&["error"], &["error-pwrite-rate=1", &switch]);
    image(&rig, "live", MIB);
    let server = serve_both(&rig, "");
    fs::write(rig.file("broken"), "").unwrap();
    connect(&server, "dead").write(0, &[1; 4096]);
    connect(&server, "live").write(0, b"saved");
    assert_mentions(&ask(&rig, "ctl", "--flush").fails(1), &["the export dead"]);
    assert!(on_disk(&rig, "live").starts_with(b"saved"));

    assert_mentions(&ask(&rig, "ctl", "--remove-export dead").fails(1), &["kept in memory"]);
    assert_eq!(counter(&rig, "dead", "dirty_blocks"), 1);
    fs::remove_file(rig.file("broken")).unwrap();
    ask(&rig, "ctl", "--remove-export dead").succeeds();
    assert_eq!((rig.on_disk(0, 4096), names(&rig)), (vec![1; 4096], vec!["live".to_owned()]));
    server.stop();
}

fn start(mut command: Command) -> Process {
    Process(command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap())
}

#[test]
fn a_flush_reaches_every_other_export_while_one_hangs() {
    if !have_tools(&["nbdkit"]) {
        return;
    }
    let mut rig = Rig::sparse(MIB);
    rig.put_behind_nbdkit(&[], &[]);
    image(&rig, "live", MIB);
    let server = serve_both(&rig, "");
    ["dead", "live"].into_iter().for_each(|name| connect(&server, name).write(0, &[1; 4096]));
    rig.nbdkit().freeze();
    let mut ctl = start(ask(&rig, "ctl", "--write-mode through --flush"));
    eventually("the other is flushed", || on_disk(&rig, "live").starts_with(&[1; 4096]));
    assert_eq!(stats(&rig, "")["write_mode"], "through");
    rig.nbdkit().signal(Signal::CONT);
    assert_eq!(ctl.exit_code(), Some(0));
    server.stop();
}

/// The address of an NBD server that never greets, and a function that waits for its next client.
fn silent_disk(rig: &Rig) -> (String, impl Fn() -> UnixStream) {
    let listener = UnixListener::bind(rig.socket_named("silent")).unwrap();
    listener.set_nonblocking(true).unwrap();
    let next_client = move || {
        let mut client = None;
        eventually("the disk is being opened", || {
            client = listener.accept().ok();
            client.is_some()
        });
        client.unwrap().0
    };
    (format!("nbd+unix:///?socket={}", rig.socket_named("silent").display()), next_client)
}

#[test]
fn a_signal_stops_a_server_whose_disk_hangs_as_it_is_opened() {
    let rig = Rig::sparse(0);
    let (address, next_client) = silent_disk(&rig);
    let log = fs::File::create(rig.file("log")).unwrap();
    let mut command = command(&rig, &format!("--export dead={address}"));
    let mut server = Process(command.stderr(log).spawn().unwrap());
    let _client = next_client();
    server.signal(Signal::TERM);
    assert_eq!(server.exit_code(), Some(1));
    assert_mentions(&fs::read_to_string(rig.file("log")).unwrap(), &["were being opened"]);
    assert!(!rig.socket().exists());
}

#[test]
fn exports_are_added_while_other_disks_hang_as_they_are_opened() {
    let rig = Rig::sparse(MIB);
    let [a, b] = ["a", "b"].map(|name| {
        image(&rig, name, MIB);
        format!("[export.{name}]\nimage = '{name}.img'\n")
    });
    fs::write(rig.file("exports.toml"), &a).unwrap();
    let server = serve(&rig, "--config exports.toml");
    let (address, next_client) = silent_disk(&rig);
    let _ctl = start(ask(&rig, "ctl", &format!("--add-export dead={address}")));
    let _first = next_client();
    fs::write(rig.file("exports.toml"), format!("{a}[export.gone]\nimage = '{address}'")).unwrap();
    server.process.signal(Signal::HUP);
    let _second = next_client();

    assert_mentions(&ask(&rig, "ctl", "--add-export dead=disk.img").fails(2), &["being added"]);
    ask(&rig, "ctl", "--add-export late=disk.img").succeeds();
    assert_mentions(&reload(&rig, &server, &format!("{a}{b}")), &["read again"]);
    assert_eq!(names(&rig), ["a", "b", "late"]);
    server.stop();
}
