use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::help::commands;
use super::project;
use crate::mount::{MIB, Site, have_loop_devices, is_mounted};
use crate::support::*;

#[test]
fn the_debian_package_holds_a_working_command_with_its_pages_completions_and_units() {
    if !have_tools(&["dpkg-shlibdeps", "strip"]) {
        return;
    }
    let folder = scratch();
    let build = project().join("tools/debian/build");
    let package = Command::new(build).arg(BINARY).arg(folder.path()).succeeds();
    let root = folder.path().join("root");
    Command::new("dpkg-deb").args(["--extract", package.trim()]).arg(&root).succeeds();

    let fields = Command::new("dpkg-deb").args(["--field", package.trim()]).succeeds();
    assert_mentions(&fields, &["Package: bufcache", "Depends: libc6"]);
    let policies = Command::new(root.join("usr/bin/bufcache")).arg("policies").succeeds();
    assert_mentions(&policies, &["lirs"]);

    let share = root.join("usr/share");
    let pages = commands(Vec::new()).into_iter().map(|words| {
        format!("man/man1/bufcache{}.1.gz", words.iter().flat_map(|w| ["-", w]).collect::<String>())
    });
    for page in pages.chain(["man/man8/mount.bufcache.8.gz".to_owned()]) {
        let text = Command::new("zcat").arg(share.join(page)).succeeds();
        assert_mentions(&text, &[".SH SYNOPSIS", ".SH EXAMPLES"]);
        assert!(!text.contains("internal"), "{text}");
    }
    for script in ["zsh/vendor-completions/_bufcache", "fish/vendor_completions.d/bufcache.fish"] {
        assert_mentions(&fs::read_to_string(share.join(script)).unwrap(), &["cache-size"]);
    }
    let complete = r#"source "$0"; COMP_WORDS=(bufcache mount --cache-s) COMP_CWORD=2
                      _bufcache bufcache --cache-s mount; echo "${COMPREPLY[@]}""#;
    let script = share.join("bash-completion/completions/bufcache");
    assert_eq!(
        Command::new("bash").args(["-c", complete]).arg(script).succeeds(),
        "--cache-size\n"
    );

    let unit = fs::read_to_string(root.join("usr/lib/systemd/system/bufcache@.service")).unwrap();
    assert_mentions(&unit, &["ExecStart=/usr/bin/bufcache serve", "TimeoutStopSec=infinity"]);
    let helper = fs::read_link(root.join("sbin/mount.bufcache")).unwrap();
    assert_eq!(helper, Path::new("/usr/bin/bufcache"));
}

fn helper_in(site: &Site) -> PathBuf {
    let helper = site.scratch.path().join("mount.bufcache");
    std::os::unix::fs::symlink(BINARY, &helper).unwrap();
    helper
}

#[test]
fn the_fstab_helper_gives_each_option_to_the_cache_or_to_the_file_system() {
    if !have_loop_devices() {
        return;
    }
    let site = Site::with_ext4(32 * MIB);
    let helper = helper_in(&site);
    let mount = |options: &str| {
        let mut command = Command::new(&helper);
        command.args([&site.image, &site.folder]).args(options.split(' '));
        command
    };

    assert_mentions(&mount("-o cache-size=lots").fails(2), &["lots"]);
    mount("-fn -o rw,cache-size=3M").succeeds();
    assert!(!is_mounted(&site.folder));

    mount("-s -o rw,cache_size=3M,policy=das:recent=auto,noatime,commit=77,users -t bufcache.ext4")
        .succeeds();
    let options = Command::new("findmnt").args(["-no", "OPTIONS"]).arg(&site.folder).succeeds();
    assert_mentions(&options, &["noatime", "commit=77"]);
    let stats = bufcache().args(["stats", "--output-format", "json"]).arg(&site.folder).succeeds();
    assert_mentions(&stats, &["das:recent=auto", "3145728"]);
    site.unmount();

    mount("-o ro,raw,nodev").succeeds();
    assert!(fs::write(site.disk(), "x").is_err());
    assert_eq!(fs::metadata(site.disk()).unwrap().len(), 32 * MIB);
    site.unmount();
}
