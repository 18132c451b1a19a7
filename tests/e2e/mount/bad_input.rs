use std::os::unix::process::CommandExt;

use super::*;

#[track_caller]
fn assert_refused(site: &Site, command: &mut Command, status: i32, phrases: &[&str]) {
    let before = fs::read(&site.image).ok();
    assert_mentions(&command.fails(status), phrases);
    assert!(!is_mounted(&site.folder) && fs::read(&site.image).ok() == before);
}

#[test]
fn an_image_that_cannot_be_used_is_named_with_the_cause() {
    let site = Site::new(0);
    let refused =
        |phrases: &[&str]| assert_refused(&site, &mut site.mount_command("--raw"), 1, phrases);
    refused(&["my disk.img", "empty"]);
    fs::remove_file(&site.image).unwrap();
    refused(&["my disk.img", "does not exist"]);

    if have_tools(&["qemu-img"]) {
        for (format, name) in [("qcow2", "qcow2"), ("vmdk", "VMDK"), ("vhdx", "VHDX")] {
            Command::new("qemu-img")
                .args(["create", "-f", format])
                .arg(&site.image)
                .arg("1M")
                .succeeds();
            refused(&[name, "qemu-nbd"]);
        }
    }
}

#[test]
fn impossible_settings_are_usage_errors() {
    let site = Site::new(MIB);
    let cases = [
        ("--cache-size 0", "cannot hold one block"),
        ("--cache-size 1000T", "too large"),
        ("--cache-size lots", "expected a size"),
        ("--block-size 3000", "power of two"),
        ("--policy lirz", "lirs"),
        ("--policy opt", "simulator"),
        ("--shards 0", "shards"),
        ("--write-mode sideways", "back, through and around"),
        ("--raw --partition 1", "cannot be used with"),
    ];
    for (options, cause) in cases {
        assert_refused(&site, &mut site.mount_command(options), 2, &[cause]);
    }
    if have_fuse() {
        let mut record = site.mount_command("--raw");
        assert_refused(
            &site,
            record.arg("--record").arg(&site.image),
            2,
            &["not a place for a log"],
        );
    }
}

#[test]
fn the_folder_must_exist_and_be_free_and_the_image_unlocked() {
    if !have_fuse() {
        return;
    }
    let (site, other) = (Site::new(MIB), Site::new(MIB));
    let mount = |image: &Path, folder: &Path| {
        bufcache().args(["mount", "--raw"]).args([image, folder]).fails(1)
    };
    assert_mentions(&mount(&site.image, &site.folder.join("none")), &["does not exist", "mkdir"]);
    assert_mentions(&mount(&site.image, &other.image), &["not a folder"]);
    assert_mentions(&site.unmount_command().fails(1), &["nothing is mounted"]);
    assert_mentions(&bufcache().args(["unmount", "/proc"]).fails(1), &["not mounted by bufcache"]);

    site.mount("--raw");
    assert_mentions(&mount(&other.image, &site.folder), &["mounted already"]);
    assert_mentions(&mount(&site.image, &other.folder), &["my disk.img", "in use"]);
    assert!(!is_mounted(&other.folder));
}

#[test]
fn an_image_without_a_sound_file_system_is_left_alone() {
    if !have_loop_devices() {
        return;
    }
    let mut bytes = vec![0; MIB as usize];
    let site = Site::holding(&bytes);
    assert_refused(&site, &mut site.mount_command(""), 1, &["no file system", "--raw"]);
    assert_refused(&site, &mut site.mount_command("--partition 1"), 1, &["no partition table"]);

    bytes[1080..1082].copy_from_slice(&[0x53, 0xef]);
    fs::write(&site.image, bytes).unwrap();
    assert_refused(&site, &mut site.mount_command(""), 1, &["refused its ext4", "fsck"]);
}

#[test]
fn an_ordinary_user_is_told_what_needs_root_or_permission() {
    if !have_root() {
        return;
    }
    let (site, binary) = site_of_nobody(MIB);
    let mut mount = Command::new(binary);
    mount.uid(65534).gid(65534).arg("mount").args([&site.image, &site.folder]);
    assert_refused(&site, &mut mount, 1, &["needs root", "--raw"]);
    Command::new("chmod").arg("0").arg(&site.image).succeeds();
    assert_refused(&site, &mut mount, 1, &["my disk.img", "ermission"]);
}

#[test]
fn a_machine_without_fuse_is_told_how_to_get_it() {
    if have_root() && have_tools(&["unshare"]) {
        let site = Site::new(MIB);
        let script =
            r#"mount -t tmpfs none /dev; mknod /dev/null c 1 3; "$0" mount --raw "$1" "$2""#;
        let mut mount = in_own_namespace(script, &[&site.image, &site.folder]);
        assert_refused(&site, &mut mount, 1, &["/dev/fuse", "modprobe"]);
    }
}
