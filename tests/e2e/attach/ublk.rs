//! ublk, which only the guest is sure to have. The conformance suite runs there too.

use crate::guest::Guest;
use crate::support::*;

/// The commands of the manual's block that begins with `start`.
fn documented(start: &str) -> &'static str {
    let blocks = include_str!("../../../docs/attach.md").split("```sh\n");
    let mut blocks = blocks.map(|rest| rest.split("```").next().unwrap());
    blocks.find(|block| block.starts_with(start)).unwrap()
}

#[test]
fn a_ublk_device_is_a_disk_and_outlives_a_kill_only_if_no_write_is_lost() {
    let Some(mut guest) = Guest::new() else { return };
    guest.option("--timeout", "1500");
    std::fs::write(guest.shared("example"), documented("device=$(sudo")).unwrap();
    let said = guest.run(concat!(
        include_str!("ublk.sh"),
        "via=ublk starts=6 ends=2\n",
        include_str!("../mount/guest/kills.sh")
    ));
    assert_mentions(&said, &["falls back", "is a disk", "takes LUKS and LVM", "is read-only"]);
    assert_mentions(
        &said,
        &["is resumed under fio", "keeps what its tier held", "fails when killed"],
    );
    assert_mentions(&said, &["a mount is resumed", "a lazy unmount drains"]);
    let count = |ending| said.lines().filter(|line| line.ends_with(ending)).count();
    assert_eq!(["the start", "the unmount", "of its own"].map(count), [6, 2, 1], "{said}");
}
