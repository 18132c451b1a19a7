//! A real guest, with the command line that the manual gives.

use std::process::Command;
use std::{fs, thread};

use super::{serve, socket};
use crate::guest::Guest;
use crate::serve::rig::{MIB, Rig};
use crate::support::{Run, bufcache, have_tools};

const PAGE: &str = include_str!("../../../docs/vhost-user.md");

/// The value of one of qemu's options in the manual.
fn manuals(option: &str) -> &'static str {
    PAGE.split_once(&format!("    {option} ")).unwrap().1.split_whitespace().next().unwrap()
}

#[test]
fn a_guest_keeps_its_file_system_through_a_new_server_a_larger_image_and_a_reset() {
    let Some(mut guest) = Guest::new().filter(|_| have_tools(&["e2fsck", "debugfs"])) else {
        return;
    };
    // The rig gives qemu the memory, in the same words.
    let memory = manuals("-object").replace("4G", "$memory");
    assert!(include_str!("../../guest/run").contains(&memory));
    let rig = Rig::sparse(96 * MIB);
    let options = ["--cache-size=8M", "--serial=under-test"];
    let server = serve(&rig, &options);
    for option in ["-chardev", "-device"] {
        let value = manuals(option).replace("/run/vm.sock", socket(&rig).to_str().unwrap());
        guest.option("--qemu", option).option("--qemu", value);
    }

    let share = guest.shared("");
    let server = thread::scope(|scope| {
        let script = scope.spawn(|| guest.run(include_str!("guest.sh")));
        let is_asked = |what: &str| {
            while !share.join(what).exists() && !script.is_finished() {
                thread::sleep(std::time::Duration::from_millis(20));
            }
            !script.is_finished()
        };
        assert!(is_asked("restart"));
        server.stop();
        let server = serve(&rig, &options);
        fs::write(share.join("restarted"), "").unwrap();

        assert!(is_asked("grow"));
        let image = fs::File::options().write(true).open(rig.image()).unwrap();
        image.set_len(128 * MIB as u64).unwrap();
        bufcache().arg("ctl").arg(socket(&rig)).arg("--refresh-size").succeeds();
        script.join().map(|_| server).unwrap()
    });
    server.stop();
    Command::new("e2fsck").arg("-fn").arg(rig.image()).succeeds();
    let kept = Command::new("debugfs").args(["-R", "cat last"]).arg(rig.image()).succeeds();
    assert_eq!(kept, "written after the reset\n");
}
