//! The fuzz target for the list after `mount -o`.
//!
//! Dictionary: tools/src/serve/mount

use bufcache_tools::fuzzing::MountOptions;

use crate::{Target, seeds_of};

inventory::submit!(Target { module: module_path!(), run, seeds });

fn seeds() -> Vec<Vec<u8>> {
    seeds_of(&[
        "ro,noatime,loop,offset=1MiB,sizelimit=0x4000,rshared",
        r#"remount,user,exec,context="a,b",x-systemd.automount,X-mount.mkdir=0700,_netdev"#,
    ])
}

fn run(input: &[u8]) -> bool {
    let list = String::from_utf8_lossy(input).into_owned();
    let parse = |lists: &[String]| MountOptions::parse(lists).ok();
    let options = parse(std::slice::from_ref(&list));
    // Without quotes, it makes no difference whether words come in one list or in several.
    if !list.contains('"') {
        assert_eq!(options, parse(&list.split(',').map(String::from).collect::<Vec<_>>()));
    }
    options.is_some()
}
