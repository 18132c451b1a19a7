//! `-t` and `-o` as mount(8) takes them.

use super::images::{assert_mounts, made_by};
use super::*;

fn ext4() -> Site {
    made_by(r#"mkfs.ext4 -q -d files "$image" 8M"#)
}

fn column(site: &Site, name: &str) -> String {
    Command::new("findmnt").args(["-no", name]).arg(&site.folder).succeeds()
}

#[test]
fn a_type_may_be_auto_or_a_list() {
    if !have_loop_devices() {
        return;
    }
    let site = ext4();
    for types in ["auto", "xfs,ext4", "nonsense,auto", "ext2,ext4", "noxfs,vfat"] {
        assert_mounts(&site, &format!("-t {types}"));
    }
    assert_mentions(&site.mount_command("-t xfs,vfat").fails(1), &["holds ext4, not xfs"]);
    assert_mentions(&site.mount_command("-t noext4").fails(1), &["holds ext4"]);
}

#[test]
fn offset_and_sizelimit_pick_a_part_of_the_image() {
    if !have_loop_devices() {
        return;
    }
    let site = made_by(
        r#"truncate -s 12M "$image"; mkfs.ext4 -qF -d files -E offset=1048576 "$image" 8M"#,
    );
    assert_mounts(&site, "-o loop,offset=1048576");
    site.mount("-o offset=1MiB,sizelimit=9M");
    let size =
        Command::new("blockdev").arg("--getsize64").arg(column(&site, "SOURCE").trim()).succeeds();
    assert_eq!(size.trim(), (9 * MIB).to_string());
    site.unmount();

    let refusal = |options, status| site.mount_command(options).fails(status);
    assert_mentions(&refusal("-o offset=1M,sizelimit=4M", 1), &["cut short", "sizelimit"]);
    assert_mentions(&refusal("-o offset=12M", 1), &["past its end"]);
    assert_mentions(&refusal("-o offset=much", 2), &["offset=much", "number of bytes"]);
    assert_mentions(&refusal("--raw -o offset=1M", 2), &["whole image"]);
}

#[test]
fn the_words_that_any_file_system_takes_have_their_effect() {
    if !have_loop_devices() {
        return;
    }
    let site = ext4();
    fs::remove_dir(&site.folder).unwrap();
    site.mount(
        "-o iversion,nomand,nofail,user,exec,comment=a,x-app.b,X-mount.mkdir,unbindable,_netdev",
    );
    let options = column(&site, "OPTIONS,PROPAGATION");
    assert_mentions(&options, &["nosuid,nodev", "unbindable"]);
    assert!(!options.contains("noexec"), "{options}");
    let mut findmnt = Command::new("findmnt");
    assert_mentions(&findmnt.arg("--mtab").arg(&site.folder).succeeds(), &["_netdev", "x-app.b"]);
    site.unmount();
}

#[test]
fn a_misspelt_option_is_named_among_good_ones() {
    if !have_loop_devices() {
        return;
    }
    let site = ext4();
    let said = site.mount_command("-o commit=9,cache-sise=1G,discard").fails(1);
    assert_mentions(&said, &["`cache-sise=1G`", "did you mean `cache-size`"]);
    assert!(!said.contains("commit") && !is_mounted(&site.folder), "{said}");
    let said = site.mount_command("--raw -o noatime,polcy=lru").fails(2);
    assert_mentions(&said, &["`polcy=lru`", "did you mean `policy`"]);
}

#[test]
fn a_remount_changes_what_it_is_given_and_keeps_the_other_settings() {
    if !have_loop_devices() {
        return;
    }
    for (raw, name) in [("", "note"), ("--raw", "disk")] {
        let site = ext4();
        let write = || File::options().write(true).open(site.folder.join(name));
        site.mount(&format!("{raw} --cache-size 4M --policy lru --dirty-age 3600"));
        let mut file = write().unwrap();
        std::io::Write::write_all(&mut file, b"hello").unwrap();
        assert_mentions(&site.mount_command("-o remount,ro").fails(1), &["open for writing"]);
        drop(file);

        // Another test's fork may hold the file for a moment.
        eventually("it remounts", || {
            site.mount_command("-o remount,ro").output().unwrap().status.success()
        });
        assert_eq!(site.stats()["dirty_blocks"], 0);
        site.mount("-o remount --cache-size 2M");
        assert!(write().is_err());
        site.mount("-o remount,rw --write-mode through");
        write().unwrap();
        let stats = site.stats();
        assert_eq!(stats["capacity_bytes"], 2 * MIB);
        assert_eq!([&stats["policy"], &stats["write_mode"]], ["lru", "through"]);

        let said = site.mount_command("-o remount --block-size 8K").output().unwrap().stderr;
        assert_mentions(&String::from_utf8_lossy(&said), &["only a new mount", "block-size"]);
        site.unmount();
    }
}

#[test]
fn a_remount_that_cannot_be_done_says_why() {
    if !have_loop_devices() {
        return;
    }
    let site = ext4();
    assert_mentions(&site.mount_command("-o remount").fails(1), &["remount", "nothing there"]);
    site.mount("-o ro");
    assert_mentions(&site.mount_command("-o remount,rw").fails(1), &["reading only", "unmount"]);
    assert_mentions(&site.mount_command("-o remount,nonsense").fails(1), &["`nonsense`"]);
    site.unmount();
}
