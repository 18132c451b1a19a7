//! `--config`, and SIGHUP.

use std::os::unix::fs::symlink;

use rustix::process::Signal;

use super::*;

const PAGE: &str = include_str!("../../../docs/exports.md");

fn block(language: &str) -> &'static str {
    PAGE.split_once(&format!("```{language}\n")).unwrap().1.split("```").next().unwrap()
}

/// Returns what the server said of it.
pub(super) fn reload(rig: &Rig, server: &Server, text: &str) -> String {
    fs::write(rig.file("exports.toml"), text).unwrap();
    let before = server.log().len();
    server.process.signal(Signal::HUP);
    let said = || server.log()[before..].to_owned();
    eventually("the file is read", || {
        said().contains("read again") || said().contains("as they were")
    });
    said()
}

#[test]
fn the_manuals_command_and_file_work() {
    if !have_tools(&["nbdinfo"]) {
        return;
    }
    // The file names a socket beside it, so its path must be short.
    let (rig, script) = (Rig::sparse(0), format!("PATH=$PWD:$PATH\n{}", block("sh")));
    let folder = rig.socket_named("");
    symlink(BINARY, folder.join("bufcache")).unwrap();
    let listed = Command::new("sh").args(["-ec", &script]).current_dir(&folder).succeeds();
    assert_mentions(&listed, &[r#"export="db""#, r#"export="web""#]);

    fs::write(folder.join("exports.toml"), block("toml")).unwrap();
    let server = serve(&rig, &format!("--config {}/exports.toml", folder.display()));
    let listed = Command::new("nbdinfo").args(["--list", &server.uri]).succeeds();
    assert_mentions(&listed, &["The web server's files"]);
    assert_eq!(stats(&rig, "--export db")["write_mode"], "through");
    assert!(folder.join("db.sock").exists() && folder.join("web-changes.qcow2").exists());
    server.stop();
}

#[test]
fn a_reserved_share_outlasts_a_scan_and_a_ceiling_holds() {
    let rig = Rig::sparse(0);
    ["kept", "capped", "greedy"].into_iter().for_each(|name| drop(image(&rig, name, 8 * MIB)));
    let text = "export.kept = { image = 'kept.img', reserved = '1M' }\n\
                export.capped = { image = 'capped.img', ceiling = '512K' }\n\
                export.greedy = { image = 'greedy.img' }";
    fs::write(rig.file("exports.toml"), text).unwrap();
    let server =
        serve(&rig, "--config exports.toml --cache-size 4M --shards 1 --policy lru --readahead 0");
    connect(&server, "kept").read(0, 2 * MIB);
    connect(&server, "capped").read(0, 4 * MIB);
    assert_eq!(counter(&rig, "capped", "resident_blocks"), 128);
    connect(&server, "greedy").read(0, 8 * MIB);
    let held = ["kept", "capped", "greedy"].map(|name| counter(&rig, name, "resident_blocks"));
    assert_eq!(held, [256, 0, 768]);
    server.stop();
}

#[test]
fn sighup_follows_the_file_and_a_bad_file_changes_nothing() {
    let rig = Rig::sparse(MIB);
    let [a, b, c] = ["a", "b", "c"].map(|name| {
        image(&rig, name, MIB);
        format!("[export.{name}]\nimage = '{name}.img'\n")
    });
    fs::write(rig.file("exports.toml"), format!("{a}oops")).unwrap();
    assert_mentions(&command(&rig, "--config exports.toml").fails(2), &["exports.toml: line 3"]);
    fs::write(rig.file("exports.toml"), format!("{a}{b}")).unwrap();
    let server = serve(&rig, "--config exports.toml --export fixed=disk.img");
    let mut staying = connect(&server, "a");
    connect(&server, "b").write(0, b"dirty");

    let through = format!("{a}write-mode = 'through'\n");
    for (text, message) in [
        (format!("{through}{c}[export"), "line 6"),
        (String::new(), "has no export"),
        (format!("{through}{c}[export.d]\nimage = 'missing.img'"), "missing.img"),
        (format!("{through}{c}record = 'a.img'"), "is a disk"),
        (format!("{through}{c}reserved = '1T'"), "the export c"),
        (format!("{through}read-only = true\n{c}"), "the export a is running"),
    ] {
        assert_mentions(&reload(&rig, &server, &text), &[message, "as they were"]);
        assert_eq!(names(&rig), ["a", "b", "fixed"]);
        assert_eq!(stats(&rig, "")["write_mode"], "back");
    }

    assert_mentions(&reload(&rig, &server, &format!("{through}{c}")), &["read again"]);
    eventually("b has gone", || names(&rig) == ["a", "c", "fixed"]);
    assert!(connect(&server, "c").read(0, MIB) == on_disk(&rig, "c"));
    staying.write(0, b"at once");
    assert!(on_disk(&rig, "a").starts_with(b"at once") && on_disk(&rig, "b").starts_with(b"dirty"));
    server.stop();
}

#[test]
fn only_a_reload_that_succeeds_replaces_a_recording() {
    let rig = Rig::sparse(0);
    let [a, b, c] = ["a", "b", "c"].map(|name| {
        image(&rig, name, MIB);
        format!("[export.{name}]\nimage = '{name}.img'\n")
    });
    fs::write(rig.file("exports.toml"), &a).unwrap();
    fs::write(rig.file("b.log"), "earlier").unwrap();
    let server = serve(&rig, "--config exports.toml");
    let good = format!("{a}{b}record = 'b.log'\n{c}");
    let said = reload(&rig, &server, &format!("{good}record = 'missing/c.log'"));
    assert_mentions(&said, &["c.log", "as they were"]);
    assert_eq!(fs::read_to_string(rig.file("b.log")).unwrap(), "earlier");
    assert_mentions(&reload(&rig, &server, &good), &["read again"]);
    assert!(fs::read_to_string(rig.file("b.log")).unwrap().starts_with("fio version 3"));
    server.stop();
}

#[test]
fn one_ssd_tier_serves_every_export_and_keeps_to_a_ceiling() {
    let rig = Rig::sparse(0);
    let disks = ["capped", "free"].map(|name| (name, image(&rig, name, 4 * MIB)));
    let text = "export.capped = { image = 'capped.img', ssd-ceiling = '1M' }\n\
                export.free = { image = 'free.img' }";
    fs::write(rig.file("exports.toml"), text).unwrap();
    assert_mentions(&command(&rig, "--config exports.toml").fails(2), &["capped", "add --ssd"]);
    let options = "--config exports.toml --cache-size 1M --readahead 0 --ssd tier --ssd-size 32M";
    let on_ssd = |name: &str, field: &str| {
        stats(&rig, &format!("--export {name}"))["ssd"][field].as_u64().unwrap() as usize
    };
    let read_scattered = |server: &Server| {
        for (name, bytes) in &disks {
            let mut client = connect(server, name);
            for offset in (0..512).map(|step| step * 331 % 1024 * 4096) {
                assert!(client.read(offset as u64, 4096) == bytes[offset..][..4096]);
            }
        }
    };

    let server = serve(&rig, options);
    eventually("the tier has one disk's blocks", || {
        read_scattered(&server);
        on_ssd("free", "cached_bytes") == 2 * MIB
    });
    assert!((1..=MIB).contains(&on_ssd("capped", "cached_bytes")));
    server.stop();

    let server = serve(&rig, options);
    read_scattered(&server);
    assert_eq!((on_ssd("free", "hits"), on_ssd("free", "origin_read_bytes")), (512, 0));
    server.stop();
}

#[test]
fn one_warm_file_serves_every_export() {
    let rig = Rig::sparse(0);
    ["a", "b"].into_iter().for_each(|name| drop(image(&rig, name, MIB)));
    let server = serve(&rig, "--export a=a.img --export b=b.img --warm-file warm --readahead 0");
    connect(&server, "a").read(0, 10 * 4096);
    connect(&server, "b").read(8192, 20 * 4096);
    server.stop();

    let server = serve(&rig, "--export a=a.img --warm-file warm");
    ask(&rig, "ctl", "--add-export b=b.img").succeeds();
    eventually("the preload is done", || stats(&rig, "")["preload"]["done"] == true);
    assert_eq!(["a", "b"].map(|name| counter(&rig, name, "resident_blocks")), [10, 20]);
    server.stop();
}
