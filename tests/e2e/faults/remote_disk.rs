//! An NBD server behind the cache that dies, hangs, or is merely slow.

use super::*;
use crate::remote::servers::NbdServer;

const IMPATIENT: &str = "&x-timeout=1&x-reconnect=1";

/// Has `set_up(false)` take the server of an image of ones away, and `set_up(true)` bring it back.
fn ride_out_an_outage(uri: &str, image: &Path, mut set_up: impl FnMut(bool)) {
    let site = Site::over(format!("{uri}{IMPATIENT}"));
    let mut mount = site.mount_in_foreground("--raw --readahead 0 --dirty-age 3600");
    let (disk, mut block) = (site.open_disk(), [0; 4096]);
    disk.read_exact_at(&mut block, 0).unwrap();

    set_up(false);
    disk.write_all_at(&[2; 4096], 8192).unwrap();
    disk.read_exact_at(&mut block, 65536).unwrap_err();
    disk.read_exact_at(&mut block, 0).unwrap();
    assert_eq!(block, [1; 4096]);
    disk.sync_all().unwrap_err();
    drop(disk);
    assert_mentions(&site.unmount_command().fails(1), &["still in the cache"]);
    assert_rests(&mount.process);

    set_up(true);
    eventually("the unmount works", || site.unmount_command().output().unwrap().status.success());
    assert_eq!(mount.exit_code(), Some(0));
    assert_eq!(fs::read(image).unwrap()[8192..][..4096], [2; 4096]);
}

#[test]
fn while_the_server_is_dead_hits_work_the_rest_fails_and_nothing_is_lost() {
    if have_fuse() && have_tools(&["nbdkit"]) {
        let store = Site::holding(&[1; 1 << 20]);
        let mut server = NbdServer::forgetful(&store.image);
        ride_out_an_outage(&server.uri(), &store.image, |is_up| match is_up {
            true => server.start(),
            false => server.kill(),
        });
    }
}

#[test]
fn so_it_is_while_the_server_hangs() {
    if have_fuse() && have_tools(&["nbdkit"]) {
        let mut rig = Rig::sparse(0);
        fs::write(rig.image(), [1; 1 << 20]).unwrap();
        rig.put_behind_nbdkit(&["cache"], &["cache=writeback"]);
        ride_out_an_outage(&rig.nbdkit_uri(), &rig.image(), |is_up| {
            if is_up { rig.nbdkit().signal(Signal::CONT) } else { rig.nbdkit().freeze() }
        });
    }
}

/// The server is slow, forgets what was not flushed, and is killed the moment the unmount returns.
#[test]
fn an_unmount_returns_only_when_the_file_systems_last_write_is_durable() {
    if !have_loop_devices() || !have_tools(&["nbdkit", "debugfs"]) {
        return;
    }
    let (store, bytes) = (Site::with_ext4(32 * MIB), random_bytes(1, 8 * MIB as usize));
    let image = store.image.to_str().unwrap();
    let filters = ["--filter=delay", "--filter=cache"];
    let plugin = ["file", image, "wdelay=50ms", "cache=writeback"];
    let mut server = NbdServer::nbdkit(&[&filters[..], &plugin].concat());
    let site = Site::over(server.uri());
    site.mount("--dirty-age 3600");
    fs::write(site.folder.join("file"), &bytes).unwrap();
    site.unmount();

    server.kill();
    store.check_ext4();
    assert!(file_in(&store.image, "file") == bytes);
}

/// A replay that timed each request from the one before would never find itself more than one
/// read behind.
#[test]
fn a_paced_replay_on_a_slow_disk_keeps_to_the_traces_clock() {
    if !have_tools(&["nbdkit"]) {
        return;
    }
    let mut rig = Rig::sparse(1 << 20);
    rig.put_behind_nbdkit(&["delay"], &["rdelay=100ms"]);
    let read = |step| format!("{} a read {} 4096\n", step * 10_000, step * 65536);
    let reads: String = (0..6).map(read).collect();
    fs::write(rig.file("trace"), format!("fio version 3 iolog\n0 a add\n0 a open\n{reads}"))
        .unwrap();

    let options =
        "--speed 1 --depth 1 --policy lru --cache-size 1M --readahead 0 --output-format json";
    let mut replay = bufcache();
    replay.arg("replay").arg(rig.file("trace")).args(["--image", &rig.nbdkit_uri()]);
    let rows = replay.args(options.split(' ')).succeeds();
    let rows: serde_json::Value = serde_json::from_str(&rows).unwrap();
    assert!(rows[0]["max_lag_ns"].as_u64() >= Some(5 * 90_000_000), "{rows}");
}
