use std::io::Write;

use super::*;

/// Files of many sizes, `bytes` in all.
fn make_tree(root: &Path, bytes: u64) {
    let (mut made, mut number) = (0, 0_u64);
    while made < bytes {
        let folder = root.join(format!("{}/{}", number % 7, number % 5));
        fs::create_dir_all(&folder).unwrap();
        let length = (number * 7919 % 1000).pow(3) / 1000 + number % 2;
        fs::write(folder.join(format!("file {number}")), random_bytes(number, length as usize))
            .unwrap();
        (made, number) = (made + length, number + 1);
    }
}

/// mkfs through the cache over old bytes, fill, unmount, check, and compare after a second mount.
fn round_trip(site: &Site, mkfs: &[&str], fsck: &[&str]) {
    File::options()
        .write(true)
        .open(&site.image)
        .unwrap()
        .write_all(&random_bytes(9, 64 * MIB as usize))
        .unwrap();
    site.mount("--raw --cache-size 4M");
    Command::new(mkfs[0]).args(&mkfs[1..]).arg(site.disk()).succeeds();
    site.unmount();

    let tree = site.scratch.path().join("tree");
    make_tree(&tree, 80 * MIB);
    site.mount("--cache-size 4M -o noatime,discard");
    Command::new("cp").arg("-a").args([&tree, &site.folder]).succeeds();
    site.unmount();
    Command::new(fsck[0]).args(&fsck[1..]).arg(&site.image).succeeds();

    site.mount("--cache-size 4M --read-only");
    Command::new("diff").arg("-r").args([&tree, &site.folder.join("tree")]).succeeds();
    assert!(fs::write(site.folder.join("new"), "x").is_err());
    site.unmount();
}

#[test]
fn ext4_holds_a_tree_twenty_times_the_cache() {
    if have_loop_devices() {
        round_trip(&Site::new(160 * MIB), &["mkfs.ext4", "-qF"], &["e2fsck", "-fn"]);
    }
}

#[test]
fn so_does_xfs() {
    if have_loop_devices() && have_tools(&["mkfs.xfs", "xfs_repair"]) {
        round_trip(&Site::new(320 * MIB), &["mkfs.xfs", "-qf"], &["xfs_repair", "-nf"]);
    }
}

#[test]
fn so_does_btrfs() {
    if have_loop_devices() && have_tools(&["mkfs.btrfs", "btrfs"]) {
        round_trip(&Site::new(320 * MIB), &["mkfs.btrfs", "-qf"], &["btrfs", "check"]);
    }
}

#[test]
fn options_reach_the_file_system_and_a_wrong_one_leaves_nothing_behind() {
    if !have_loop_devices() {
        return;
    }
    let site = Site::with_ext4(16 * MIB);
    assert_mentions(&site.mount_command("-o nonsense").fails(1), &["`nonsense`"]);
    assert!(!is_mounted(&site.folder));

    site.mount("-o noexec,defaults -o commit=17");
    let options = Command::new("findmnt").args(["-no", "OPTIONS"]).arg(&site.folder).succeeds();
    assert_mentions(&options, &["noexec", "commit=17"]);
}

/// An image with `table`, and in it an ext4 at each of `offsets` (in MiB) that holds its own offset.
fn partitioned(table: &str, offsets: &[u64]) -> Site {
    let site = Site::new(40 * MIB);
    let script = site.scratch.path().join("table");
    fs::write(&script, table).unwrap();
    Command::new("sfdisk").arg(&site.image).stdin(File::open(&script).unwrap()).succeeds();
    for offset in offsets {
        let root = site.scratch.path().join(format!("root{offset}"));
        fs::create_dir(&root).unwrap();
        fs::write(root.join("offset"), offset.to_string()).unwrap();
        let mut mkfs = Command::new("mkfs.ext4");
        mkfs.args(["-qF", "-E", &format!("offset={}", offset * MIB), "-d"])
            .args([&root, &site.image]);
        mkfs.arg("8M").succeeds();
    }
    site
}

fn mounted_offset(site: &Site, options: &str) -> String {
    site.mount(options);
    let offset = fs::read_to_string(site.folder.join("offset")).unwrap();
    site.unmount();
    offset
}

#[test]
fn the_only_file_system_of_a_table_is_mounted_even_from_the_backup_gpt() {
    if !have_loop_devices() || !have_tools(&["sfdisk"]) {
        return;
    }
    let site = partitioned("label: gpt\n1M,8M\n10M,8M\n", &[10]);
    assert_eq!(mounted_offset(&site, ""), "10");
    assert_mentions(
        &site.mount_command("--partition 1").fails(1),
        &["partition 1", "no file system"],
    );

    let image = File::options().write(true).open(&site.image).unwrap();
    std::os::unix::fs::FileExt::write_all_at(&image, b"damage", 1024 + 128).unwrap();
    assert_eq!(mounted_offset(&site, ""), "10");
    image.set_len(12 * MIB).unwrap();
    assert_mentions(&site.mount_command("").fails(1), &["damaged"]);
}

#[test]
fn several_file_systems_are_listed_and_one_is_chosen_by_number() {
    if !have_loop_devices() || !have_tools(&["sfdisk"]) {
        return;
    }
    let site = partitioned("label: dos\n1M,8M\n10M,29M,E\n11M,8M\n20M,8M\n", &[1, 11, 20]);
    assert_mentions(&site.mount_command("").fails(1), &["--partition N", "6          8 MiB  ext4"]);
    assert_mentions(&site.mount_command("--partition 3").fails(1), &["no partition 3"]);
    for (number, offset) in [(1, "1"), (5, "11"), (6, "20")] {
        assert_eq!(mounted_offset(&site, &format!("--partition {number}")), offset);
    }
}
