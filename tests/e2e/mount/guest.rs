//! What could hang a host, or needs systemd or more drivers. The scripts are in `guest/`.

use super::*;
use crate::guest::Guest;

fn sparse_disk(guest: &mut Guest, name: &str, size: u64) -> PathBuf {
    let image = guest.shared(name);
    File::create(&image).unwrap().set_len(size).unwrap();
    guest.disk(&image);
    image
}

#[test]
fn after_a_kill_at_any_moment_of_mount_or_unmount_a_new_mount_works() {
    let Some(mut guest) = Guest::new() else { return };
    guest.option("--timeout", "1500");
    let said = guest.run(concat!("via=fuse starts=50 ends=20; ", include_str!("guest/kills.sh")));
    let count = |ending| said.lines().filter(|line| line.ends_with(ending)).count();
    assert_eq!(["the start", "the unmount", "of its own"].map(count), [50, 20, 1], "{said}");
}

/// The server stands for the network: it is there exactly as long as that is, and ends abruptly.
const NETWORK: &str = "\
[Unit]
Wants=network.target
Before=network.target network-online.target
[Service]
Type=forking
ExecStart=/usr/bin/nbdkit --ipaddr 127.0.0.1 --filter=delay file dir=/dev wdelay=20ms
KillSignal=SIGKILL
";

const FSTAB: &str = "\
nbd://127.0.0.1/vdb  /mnt/raw    bufcache  _netdev,raw,cache-size=8M,dirty-age=3600
/srv/auto.img        /mnt/auto   bufcache  noauto,x-systemd.automount,x-systemd.idle-timeout=3,cache-size=4M
/srv/auto.img        /mnt/loop   bufcache  noauto,x-systemd.automount,via=fuse,cache-size=4M
/srv/local.img       /mnt/local  bufcache  noauto,X-mount.mkdir,via=ublk,offset=1M,iversion,noatime,comment=a,cache-size=4M
";

/// The manual's line for a remote disk, with the guest's server and folder in it.
fn documented_line() -> String {
    let manual = include_str!("../../../docs/install.md");
    let line = manual.lines().find(|line| line.starts_with("nbd://")).unwrap();
    line.replace("storage/disk", "127.0.0.1/vda").replace("/mnt", "/mnt/remote")
}

#[test]
fn under_systemd_fstab_lines_mount_and_the_shutdown_saves_every_write() {
    let Some(mut guest) = Guest::new() else { return };
    let data = random_bytes(1, 3 * MIB as usize);
    fs::write(guest.shared("data"), &data).unwrap();
    let [in_fstab, raw, by_hand, served] =
        ["a", "b", "c", "d"].map(|name| sparse_disk(&mut guest, name, 16 * MIB));
    for image in [&in_fstab, &by_hand] {
        Command::new("mkfs.ext4").arg("-q").arg(image).succeeds();
    }
    let service = "IMAGE=nbd://127.0.0.1/vdd\nOPTIONS=--cache-size 8M --dirty-age 3600\n";
    let said = guest
        .systemd()
        .file("/etc/fstab", &format!("{FSTAB}{}\n", documented_line()))
        .file("/etc/bufcache/served.conf", service)
        .file("/etc/systemd/system/wire.service", NETWORK)
        .file("/etc/systemd/system/network-online.target.d/wire.conf", "[Unit]\nWants=wire.service")
        .run(include_str!("guest/systemd.sh"));
    assert_mentions(&said, &["automount works", "read-only /tmp works", "remount and umount work"]);

    for image in [in_fstab, by_hand] {
        let header = Command::new("dumpe2fs").arg("-h").arg(&image).succeeds();
        assert!(!header.contains("needs_recovery"), "{image:?} was not unmounted");
        Command::new("e2fsck").arg("-fn").arg(&image).succeeds();
        let file = Command::new("debugfs").args(["-R", "cat data"]).arg(&image).output().unwrap();
        assert!(file.stdout == data, "{image:?} lacks the data");
    }
    for image in [raw, served] {
        assert!(fs::read(&image).unwrap().starts_with(&data), "{image:?} lacks the data");
    }
}

#[test]
fn rare_images_mount_and_the_advice_on_volumes_works() {
    let Some(mut guest) = Guest::new() else { return };
    let said = guest.run(include_str!("guest/drivers.sh"));
    assert_mentions(&said, &["hybrid ISO mounts", "rare file system", "on LUKS", "on LVM"]);
    assert_mentions(&said, &["a tight group is throttled"]);
}
