//! Exports that come, go and grow.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use bufcache::blockdev::nbd::protocol::command::WRITE;

use super::*;
use crate::serve::wire::request;
use crate::vhost::driver::Machine;

#[test]
fn each_export_is_its_own_disk_over_nbd_and_over_its_own_vhost_user_socket() {
    let rig = Rig::sparse(0);
    let mut disks = [("a", image(&rig, "a", MIB)), ("b", image(&rig, "b", 2 * MIB))];
    let folder = rig.socket_named("");
    let options = format!("--export a=a.img --export b=b.img --vhost-user {}", folder.display());
    let server = serve(&rig, &options);
    assert!(server.uri.starts_with("nbd+unix:///a?"));
    assert!(try_connect(&server, "").is_none() && try_connect(&server, "c").is_none());
    for (name, bytes) in &mut disks {
        let mut queue = Machine::start(&folder.join(format!("{name}.sock"))).new_queue();
        bytes[..1024].copy_from_slice(name.repeat(1024).as_bytes());
        connect(&server, name).write(0, &bytes[..512]);
        queue.write(1, &bytes[..512]).unwrap();
        assert!(queue.read(0, bytes.len()).unwrap() == *bytes);
    }
    server.stop();
    assert!(disks.iter().all(|(name, bytes)| on_disk(&rig, name) == *bytes));
}

#[test]
fn each_vhost_user_socket_is_a_target_for_stats_without_a_thread_of_its_own() {
    let rig = Rig::sparse(0);
    ["a", "b"].into_iter().for_each(|name| drop(image(&rig, name, MIB)));
    let folder = rig.socket_named("");
    let options = format!("--export a=a.img --export b=b.img --vhost-user {}", folder.display());
    let server = serve(&rig, &options);
    for socket in ["a.sock", "b.sock"] {
        let shown = bufcache().arg("stats").arg(folder.join(socket)).succeeds();
        assert_mentions(&shown, &["2 exports"]);
    }
    eventually("only the NBD socket has one", || {
        let threads = fs::read_dir(format!("/proc/{}/task", server.process.0.id())).unwrap();
        let names = threads.flatten().flat_map(|at| fs::read_to_string(at.path().join("comm")));
        names.filter(|name| name.starts_with("bufcache-contro")).count() == 1
    });
    server.stop();
}

#[test]
fn exports_come_and_go_under_load_and_no_answered_write_is_lost() {
    let (rig, bytes) = Rig::filled(2 * MIB);
    image(&rig, "guest", MIB);
    let server = serve(&rig, "disk.img --cache-size 1M");
    let is_over = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            let mut client = server.connect();
            while !is_over.load(SeqCst) {
                assert!(client.read(0, bytes.len()) == bytes);
            }
        });
        let rounds = scope.spawn(|| (1..5).for_each(|round| add_and_remove(&rig, &server, round)));
        let outcome = rounds.join();
        is_over.store(true, SeqCst);
        outcome.unwrap();
    });
    assert_eq!(names(&rig), [""]);
    server.stop();
}

fn add_and_remove(rig: &Rig, server: &Server, round: u64) {
    ask(rig, "ctl", "--add-export guest=guest.img").succeeds();
    let mut client = connect(server, "guest");
    let number = |count: u64| (round << 32 | count).to_le_bytes();
    client.write(0, &number(0));
    let answered = thread::scope(|scope| {
        scope.spawn(|| ask(rig, "ctl", "--remove-export guest").succeeds());
        let mut is_written = |count| {
            let message = [&request(WRITE, 0, 8).encode()[..], &number(count)].concat();
            let mut reply = [0; 16];
            let sent = std::io::Write::write_all(&mut client.0, &message);
            sent.and_then(|()| std::io::Read::read_exact(&mut client.0, &mut reply)).is_ok()
                && reply[4..8] == [0; 4]
        };
        (1..).take_while(|&count| is_written(count)).count() as u64
    });
    assert_eq!(on_disk(rig, "guest")[..8], number(answered));
    assert!(try_connect(server, "guest").is_none());
}

#[test]
fn what_cannot_be_done_is_refused_with_its_cause_and_changes_nothing() {
    let rig = Rig::sparse(MIB);
    let bytes = image(&rig, "a", MIB);
    for (options, status, message) in [
        ("--export a=a.img --export a=disk.img", 2, "named a already"),
        ("--export a.img", 2, "NAME=IMAGE"),
        ("--export a/b=a.img", 2, "an export's name"),
        ("disk.img --export a=a.img", 2, "cannot be used with"),
        ("--export a=a.img --overlay o.qcow2", 2, "cannot be used with"),
        ("--export a=a.img --export b=disk.img --vhost-user s", 2, "not a folder"),
        ("--export a=a.img --export b=a.img", 1, "the export b"),
    ] {
        assert_mentions(&command(&rig, options).fails(status), &[message]);
    }

    let server = serve(&rig, "--export a=a.img");
    for (options, status, message) in [
        ("--add-export a=disk.img", 2, "named a already"),
        ("--add-export b=missing.img", 1, "missing.img"),
        ("--add-export b=a.img", 1, "the export b"),
        ("--add-export b=disk.img --flush", 2, "cannot be used with"),
        ("--remove-export b", 2, "no export named b"),
        ("--export b --flush", 2, "no export named b"),
        ("--export a --cache-size 1M", 2, "share one size"),
    ] {
        assert_mentions(&ask(&rig, "ctl", options).fails(status), &[message]);
        assert_eq!(names(&rig), ["a"]);
    }
    assert!(connect(&server, "a").read(0, MIB) == bytes);
    ask(&rig, "ctl", "--remove-export a").succeeds();
    assert!(names(&rig).is_empty());
    server.stop();
}

#[test]
fn a_disk_that_has_grown_is_shown_to_new_clients_and_to_a_running_guest() {
    const CONFIG_CHANGE: u32 = 2;

    let (rig, socket) = (Rig::sparse(MIB), "vhost");
    let server =
        serve(&rig, &format!("disk.img --vhost-user {}", rig.socket_named(socket).display()));
    let mut queue = Machine::start(&rig.socket_named(socket)).new_queue();
    fs::File::options().write(true).open(rig.image()).unwrap().set_len(3 * MIB as u64).unwrap();
    queue.write(4096, &[1; 512]).unwrap_err();

    assert_mentions(&ask(&rig, "ctl", "--refresh-size").succeeds(), &["the size is 3 MiB"]);
    assert_eq!((queue.machine.next_message(), queue.machine.sectors()), (CONFIG_CHANGE, 6144));
    queue.write(4096, &[1; 512]).unwrap();
    let mut client = Client::greet(&server.uri);
    client.send_option(option::EXPORT_NAME, b"");
    assert_eq!(client.bytes(10)[..8], (3 * MIB as u64).to_be_bytes());
    assert_eq!(client.read(2 * MIB as u64, 512), [1; 512]);
    server.stop();
    assert_eq!(rig.on_disk(2 * MIB as u64, 512), [1; 512]);
}
