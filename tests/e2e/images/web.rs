//! Images at a URL: mounting one, TLS, proxies, and what is never shown.

use std::fs;
use std::os::unix::fs::FileExt;
use std::process::Command;
use std::time::Duration;

use super::web_servers::{Nginx, Scripted, reply};
use super::{MIB, assert_copied, copying, isolated, publish_ext4, qemu_img};
use crate::mount::{Site, have_loop_devices};
use crate::support::*;

#[test]
fn mounting_a_distant_gigabyte_and_reading_a_small_file_fetches_under_two_percent() {
    if !(have_loop_devices() && have_tools(&["qemu-img"])) {
        return;
    }
    // The disk is only a quarter full, which makes two percent of its image harder to keep to.
    let (folder, filler) = (scratch(), random_bytes(1, 4 * MIB));
    for index in 0..64 {
        let inner = folder.path().join(format!("tree/{index}"));
        fs::create_dir_all(&inner).unwrap();
        fs::write(inner.join("large"), &filler).unwrap();
        fs::write(inner.join("small"), format!("file {index}")).unwrap();
    }
    publish_ext4(folder.path(), "1G");
    let image = fs::File::open(folder.path().join("disk.qcow2")).unwrap();
    let size = image.metadata().unwrap().len() as usize;
    let server = Scripted::start(move |asked| {
        std::thread::sleep(Duration::from_millis(20));
        let (range, mut bytes) = (asked.range(), vec![0; asked.range().len()]);
        image.read_exact_at(&mut bytes, range.start as u64).unwrap();
        let place = format!("Content-Range: bytes {}-{}/{size}", range.start, range.end - 1);
        reply(206, &["ETag: \"1\"", &place], &bytes)
    });

    let site = Site::over(server.url("disk.qcow2"));
    let mut mount = isolated(folder.path());
    mount.args(["mount", "--overlay", "mine.qcow2"]).args([&site.image, &site.folder]).succeeds();
    assert_eq!(fs::read_to_string(site.folder.join("40/small")).unwrap(), "file 40");
    site.unmount();
    let fetched: usize = server.asked().iter().map(|asked| asked.range().len()).sum();
    eprintln!("fetched {fetched} of {size} bytes, in {} requests", server.asked().len());
    assert!(fetched * 50 < size, "{fetched} of {size} bytes were fetched");
}

#[test]
fn an_overlay_on_a_signed_url_keeps_its_writes_and_nothing_shows_the_secret() {
    if !(have_loop_devices() && have_tools(&["qemu-img", "nginx"])) {
        return;
    }
    let folder = scratch();
    let path = |name: &str| folder.path().join(name);
    fs::create_dir(path("tree")).unwrap();
    publish_ext4(folder.path(), "32M");
    let nginx = Nginx::start(folder.path(), "");

    let mut shown = String::new();
    for round in ["first", "second"] {
        let site = Site::over(
            nginx.url(&format!("disk.qcow2?sig=hush{round}")).replace("//", "//me:hush@"),
        );
        let mut mount = isolated(folder.path());
        mount.env("RUST_LOG", "trace").args([
            "mount",
            "--overlay=mine.qcow2",
            "--log-file=log",
            "--warm-file=warm",
        ]);
        shown += &mount.args([&site.image, &site.folder]).fails(0);
        fs::write(site.folder.join(round), round).unwrap();
        assert!(site.folder.join("first").exists());
        shown += &(site.stats().to_string() + &fs::read_to_string("/proc/self/mountinfo").unwrap());
        site.unmount();
        let mut bench = isolated(folder.path());
        shown += &bench.args(["bench", "--rw=write", "--image"]).arg(&site.image).fails(2);
    }
    for name in ["log", "warm", "mine.qcow2"] {
        shown += &String::from_utf8_lossy(&fs::read(path(name)).unwrap());
    }
    assert!(shown.contains(&nginx.url("disk.qcow2")));
    assert_eq!(shown.lines().find(|line| line.contains("hush")), None);

    // As the manual has it, for a base that has been downloaded since.
    assert_mentions(&qemu_img(folder.path(), "info mine.qcow2"), &[&nginx.url("disk.qcow2")]);
    qemu_img(folder.path(), "rebase -u -F qcow2 -b disk.qcow2 mine.qcow2");
    qemu_img(folder.path(), "check mine.qcow2");
    qemu_img(folder.path(), "convert mine.qcow2 copy.img");
    Command::new("e2fsck").arg("-fn").arg(path("copy.img")).succeeds();
}

#[test]
fn https_needs_a_trusted_certificate_and_goes_through_the_proxy_of_its_scheme() {
    if !have_tools(&["qemu-img", "nginx", "openssl"]) {
        return;
    }
    let (folder, bytes) = (scratch(), random_bytes(2, 3 * MIB));
    let home = folder.path();
    fs::write(home.join("disk.img"), &bytes).unwrap();
    for name in ["server", "stranger"] {
        let request = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} -keyout {name}.key \
             -out {name}.pem -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
        );
        Command::new("openssl").args(request.split_whitespace()).current_dir(home).succeeds();
    }
    let plain = Nginx::start(home, "");
    let directives = format!(
        "ssl; ssl_certificate {0}/server.pem; ssl_certificate_key {0}/server.key; location /down {{ return 302 {1}; }} etag on",
        home.display(),
        plain.url("disk.img")
    );
    let (secure, proxy) = (Nginx::start(home, &directives), Scripted::start(|_| Vec::new()));
    let url = |name| secure.url(name).replace("http:", "https:");
    let trusting = |name| {
        let mut command = isolated(home);
        command.env("SSL_CERT_FILE", home.join(name));
        command
    };

    let message = copying(&mut trusting("stranger.pem"), &url("disk.img")).fails(1);
    assert_mentions(&message, &["TLS failed", "SSL_CERT_FILE"]);
    assert_mentions(
        &copying(&mut trusting("server.pem"), &url("down")).fails(1),
        &["not encrypted"],
    );

    let address = proxy.url("").replace("//", "//me:word@");
    for (variables, url, is_proxied) in [
        (vec![("http_proxy", &*address)], url("disk.img"), false),
        (vec![("https_proxy", &*address), ("no_proxy", "127.0.0.1")], url("disk.img"), false),
        (vec![("HTTPS_PROXY", &*address)], url("disk.img"), true),
        (vec![("http_proxy", &*address)], plain.url("disk.img"), true),
    ] {
        let before = proxy.asked().len();
        copying(trusting("server.pem").envs(variables), &url).succeeds();
        assert_copied(home, &bytes);
        assert_eq!(proxy.asked().len() > before, is_proxied);
    }
    assert_eq!(proxy.asked()[0].headers["proxy-authorization"], "Basic bWU6d29yZA==");
}

#[test]
fn the_commands_that_the_manual_shows_work() {
    if !(have_loop_devices() && have_tools(&["qemu-img", "nginx"])) {
        return;
    }
    let (public, folder) = (scratch(), scratch());
    fs::create_dir(public.path().join("tree")).unwrap();
    publish_ext4(public.path(), "32M");
    let nginx = Nginx::start(public.path(), "");
    let page =
        fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/images.md")).unwrap();
    let blocks = page.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    let script = blocks
        .collect::<String>()
        .replace("https://example.org/debian.qcow2", &nginx.url("disk.qcow2"));
    assert!(!script.contains("https://"));

    std::os::unix::fs::symlink(BINARY, folder.path().join("bufcache")).unwrap();
    let prelude = "PATH=$PWD:$PATH no_proxy='*'; export no_proxy; mkdir mnt
                   trap 'bufcache unmount --force mnt 2>/dev/null || true' EXIT";
    Command::new("bash")
        .args(["-exc", &format!("{prelude}\n{script}")])
        .current_dir(&folder)
        .succeeds();
    Command::new("e2fsck").arg("-fn").arg(folder.path().join("whole.img")).succeeds();
}

#[test]
fn with_an_ssd_tier_a_second_run_fetches_no_data_again() {
    if !have_tools(&["qemu-img", "qemu-io", "nginx"]) {
        return;
    }
    let (folder, bytes) = (scratch(), random_bytes(3, 4 * MIB));
    let home = folder.path();
    fs::write(home.join("disk.img"), &bytes).unwrap();
    qemu_img(home, "convert -O qcow2 disk.img disk.qcow2");
    let nginx = Nginx::start(home, "");
    let cases = [
        ("one", ["--read-only"; 2]),
        ("two", ["--overlay=mine.qcow2 --ssd-mode=back"; 2]),
        ("three", ["--overlay=first.qcow2", "--overlay=second.qcow2"]),
        ("four", ["--snapshot --ssd-mode=back"; 2]),
    ];
    for (tier, access) in cases {
        let fetched = [0, 1].map(|run| {
            // A write that is thrown away, or goes to another overlay, must not show in the next run.
            let scribble = match (tier, run) {
                ("three" | "four", 0) => " && qemu-io -f raw -c 'write 0 64k' -c flush \"$uri\"",
                _ => "",
            };
            isolated(home)
                .args(["serve", &nginx.url(&format!("disk.qcow2?sig={run}"))])
                .args(access[run].split(' '))
                .args(["--ssd", tier, "--ssd-size=64M", "--run"])
                .arg(format!("qemu-img convert -f raw \"$uri\" copy.img{scribble}"))
                .succeeds();
            assert_copied(home, &bytes);
            nginx.take_bytes_sent() as usize
        });
        // The header is read again, and so are the tables that tell the client of holes.
        assert!(fetched[0] >= 4 * MIB && fetched[1] < MIB, "{access:?}: {fetched:?}");
    }
}
