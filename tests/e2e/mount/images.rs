//! Images as people download them: each mounts, or the message names the cause and a way out.

use super::*;

/// A site whose image a shell script makes as `$image`. The folder `files` holds `note`.
pub fn made_by(script: &str) -> Site {
    let site = Site::new(0);
    shell(&site, &format!("mkdir files; echo hello > files/note\n{script}"));
    site
}

fn shell(site: &Site, script: &str) -> String {
    let mut shell = Command::new("sh");
    shell.current_dir(&site.scratch).env("image", &site.image).env("folder", &site.folder);
    shell.args(["-ec", script]).succeeds()
}

/// Mounts, finds the note and unmounts. Returns what `mount` said.
#[track_caller]
pub fn assert_mounts(site: &Site, options: &str) -> String {
    let output = site.mount_command(options).output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr).into_owned();
    assert!(output.status.success(), "{said}");
    assert_eq!(fs::read_to_string(site.folder.join("note")).unwrap(), "hello\n");
    site.unmount();
    said
}

/// The image holds data, so it must stay as it is, and nobody may advise mkfs.
#[track_caller]
fn assert_explained(site: &Site, options: &str, phrases: &[&str]) {
    let checksum = || shell(site, r#"cksum < "$image""#);
    let (before, said) = (checksum(), site.mount_command(options).fails(1));
    assert_mentions(&said, phrases);
    assert!(!said.contains("mkfs") && !is_mounted(&site.folder) && checksum() == before, "{said}");
}

const EXT4: &str = r#"mkfs.ext4 -q -d files "$image" 8M"#;

#[test]
fn erofs_and_squashfs_mount_read_only_whether_or_not_that_is_asked() {
    if !have_loop_devices() || !have_tools(&["mkfs.erofs", "mksquashfs"]) {
        return;
    }
    for make in [r#"mkfs.erofs -zlz4 "$image" files"#, r#"mksquashfs files "$image" -noappend"#] {
        let site = made_by(&format!("seq 900000 > files/long; {make}"));
        let before = fs::read(&site.image).unwrap();
        for options in ["--cache-size 256K", "--cache-size 256K -o ro"] {
            site.mount(options);
            shell(&site, r#"diff -r files "$folder""#);
            assert!(fs::write(site.folder.join("new"), "x").is_err());
            site.unmount();
        }
        assert_mentions(&assert_mounts(&site, ""), &["read-only"]);
        assert!(fs::read(&site.image).unwrap() == before);
    }
}

#[test]
fn tables_with_4096_byte_sectors_mount() {
    if !have_loop_devices() || !have_tools(&["fdisk"]) {
        return;
    }
    // In the last, a reading with 512-byte sectors puts partition 2 where partition 1 is.
    let tables = [
        ("o n p 1 256 2303", ""),
        ("g n 1 256 2303", ""),
        ("o n e 1 256 4000 n l 512 2559", "--partition 5"),
        ("o n p 1 256 2047 n p 2 2048 4095", "--partition 1"),
    ];
    for (keys, options) in tables {
        let offset = if keys.contains(" l ") { 2 * MIB } else { MIB };
        let site = made_by(&format!(
            r#"truncate -s 20M "$image"; printf '%s\n' {keys} w | fdisk -b 4096 "$image"
            mkfs.ext4 -qF -b 4096 -d files -E offset={offset} "$image" 7M"#
        ));
        assert_mounts(&site, options);
    }
}

#[test]
fn a_spare_superblock_does_not_pass_for_a_partition_of_4096_byte_sectors() {
    if !have_loop_devices() || !have_tools(&["sfdisk"]) {
        return;
    }
    let site = made_by(
        r#"truncate -s 109M "$image"; printf '1M,7M\n8M,100M\n' | sfdisk -q "$image"
        mkfs.ext4 -qF -b 1024 -d files -E offset=8388608 "$image" 100M"#,
    );
    assert_mounts(&site, "");
}

#[test]
fn a_last_partition_may_lack_its_padding_but_not_its_file_system() {
    if !have_loop_devices() || !have_tools(&["sfdisk"]) {
        return;
    }
    for label in ["dos", "gpt"] {
        let site = made_by(&format!(
            r#"truncate -s 12M "$image"; echo 1M,10M | sfdisk -q --label {label} "$image"
            mkfs.ext4 -qF -d files -E offset=1048576 "$image" 8M; truncate -s 9M "$image""#
        ));
        assert_mounts(&site, "");
        for size in ["6M", "1M"] {
            shell(&site, &format!(r#"truncate -s {size} "$image""#));
            assert_explained(&site, "", &["partition 1", "cut short", "download"]);
        }
    }
}

#[test]
fn a_download_that_stopped_early_is_called_cut_short() {
    if !have_loop_devices() || !have_tools(&["mkfs.xfs", "mkfs.btrfs", "mksquashfs"]) {
        return;
    }
    let makers = [
        r#"mkfs.ext4 -q "$image" 64M"#,
        r#"truncate -s 300M "$image"; mkfs.xfs -q "$image""#,
        r#"truncate -s 128M "$image"; mkfs.btrfs -q "$image""#,
        r#"head -c 5M /dev/urandom > files/long; mksquashfs files "$image" -noappend"#,
    ];
    for make in makers {
        let site = made_by(&format!(r#"{make}; truncate -s 4M "$image""#));
        assert_explained(&site, "", &["cut short", "only 4,194,304"]);
    }
}

#[test]
fn a_packed_image_is_named_by_mount_serve_and_the_library() {
    let tools = ["xz", "zstd", "bzip2", "zip", "img2simg", "qemu-img"];
    if !have_loop_devices() || !have_tools(&tools) {
        return;
    }
    let packers = [
        ("xz -0 < plain", "disk.xz", "unxz"),
        ("gzip < plain", "disk.gz", "gunzip"),
        ("zstd < plain", "disk.zst", "unzstd"),
        ("bzip2 < plain", "disk.bz2", "bunzip2"),
        ("zip -q - plain", "disk.zip", "unzip"),
        ("img2simg plain sparse; cat sparse", "disk.simg", "simg2img"),
        ("qemu-img convert -O vmdk plain a.vmdk; tar c a.vmdk", "machine.ova", "tar -xf"),
    ];
    for (pack, name, way_out) in packers {
        let site = made_by(&format!(
            r#"mkfs.ext4 -q -d files plain 2M; ({pack}) > "$image"; cp "$image" {name}"#
        ));
        assert_explained(&site, "", &[way_out]);
        assert_explained(&site, "--force-raw", &[way_out]);

        let named = site.scratch.path().join(name);
        let serve = bufcache().args(["serve", "--run", "true"]).arg(&named).fails(1);
        let library = bufcache::Cache::builder().open(&named).unwrap_err().to_string();
        for said in [serve, library] {
            assert_mentions(&said, &[name, way_out]);
        }
    }
}

#[test]
fn a_raw_disk_that_only_begins_like_an_archive_opens() {
    if !have_loop_devices() {
        return;
    }
    let write_gzip = r#"gzip < files/note | dd of="$image" conv=notrunc"#;
    let disk = made_by(&format!(r#"truncate -s 1M "$image"; {write_gzip}"#));
    bufcache::Cache::builder().open(&disk.image).unwrap();
    assert_mounts(&made_by(&format!(r#"{EXT4}; {write_gzip}; echo tail >> "$image""#)), "");

    let mut member = made_by("mkfs.ext4 -q -d files plain 2M; tar cf a.tar --format=ustar plain");
    member.image = member.scratch.path().join("a.tar");
    assert_mounts(&member, "-o offset=512");
}

#[test]
fn an_encrypted_partition_is_named_whatever_is_mounted() {
    if !have_loop_devices() || !have_tools(&["sfdisk", "cryptsetup"]) {
        return;
    }
    let site = made_by(
        r#"truncate -s 16M "$image"; printf '1M,4M\n5M,8M\n' | sfdisk -q "$image"; truncate -s 8M part
        cryptsetup luksFormat -q --type luks1 --pbkdf-force-iterations 1000 part files/note
        dd if=part of="$image" bs=1M seek=5 conv=notrunc"#,
    );
    let advice = ["partition 2 holds LUKS", "--offset 5242880 --sizelimit 8388608", "cryptsetup"];
    assert_explained(&site, "", &advice);
    assert_explained(&site, "--partition 2", &advice);
    shell(&site, r#"mkfs.ext4 -qF -d files -E offset=1048576,nodiscard "$image" 4M"#);
    assert_mentions(&assert_mounts(&site, ""), &advice);
}

#[test]
fn a_feature_that_can_only_be_read_is_named() {
    if have_loop_devices() && have_tools(&["debugfs"]) {
        let site = made_by(&format!(r#"{EXT4}; debugfs -w -R 'feature shared_blocks' "$image""#));
        assert_explained(&site, "", &["shared_blocks", "-o ro"]);
        assert_mounts(&site, "-o ro");
    }
}

#[test]
fn a_log_that_needs_replay_is_named_with_an_option_that_works() {
    if !have_loop_devices() || !have_tools(&["mkfs.xfs", "mkfs.btrfs"]) {
        return;
    }
    let cases = [
        ("ext4", "16M", "norecovery"),
        ("xfs", "300M", "norecovery"),
        ("btrfs", "128M", "rescue=nologreplay"),
    ];
    for (kind, size, option) in cases {
        let site = made_by(&format!(r#"truncate -s {size} "$image"; mkfs.{kind} -q "$image""#));
        site.mount("");
        shell(&site, r#"cp files/note "$folder""#);
        site.unmount();
        site.mount("");
        shell(&site, r#"dd if=files/note of="$folder/late" conv=fsync; cp "$image" copy"#);
        site.unmount();
        shell(&site, r#"mv copy "$image""#);

        assert_explained(&site, "-o ro", &["needs replay", option]);
        assert_mounts(&site, &format!("-o ro,{option}"));
        assert_mounts(&site, "");
    }
}

#[test]
fn mkfs_is_advised_only_for_an_image_that_is_blank_to_its_end() {
    if !have_loop_devices() {
        return;
    }
    let site = made_by(r#"head -c 3M /dev/zero > "$image"; truncate -s 100G "$image""#);
    assert_mentions(&site.mount_command("").fails(1), &["blank", "mkfs"]);
    shell(&site, r#"truncate -s 9M "$image"; printf x >> "$image""#);
    assert_explained(&site, "", &["may hold data", "offset="]);
    shell(&site, r#"mkswap "$image""#);
    assert_explained(&site, "", &["swap space"]);
}

#[test]
fn an_image_that_cannot_be_written_mounts_read_only() {
    if have_loop_devices() && have_tools(&["unshare"]) {
        let site = made_by(EXT4);
        let script = r#"set -e; mount --bind -o ro "$1" "$1"
            "$0" mount "$1" "$2" 2>&1; cat "$2/note"; "$0" unmount "$2""#;
        let said = in_own_namespace(script, &[&site.image, &site.folder]).succeeds();
        assert_mentions(&said, &["read-only", "hello"]);
    }
}
