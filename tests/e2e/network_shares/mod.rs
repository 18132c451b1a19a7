//! Images on NFS and SMB, whose locks differ from those of a local file system.

use crate::guest::Guest;

#[test]
fn an_image_on_nfs_or_smb_has_one_writer_or_many_readers() {
    let Some(mut guest) = Guest::new() else { return };
    let output = guest.run(include_str!("script.sh"));
    let on_each_share = [
        "writer:writer exclude",
        "writer:reader exclude",
        "writer:flock exclude",
        "reader:writer exclude",
        "reader:reader share",
        "flock:writer exclude",
        "keeps the data",
    ];
    let lines = ["nfs", "smb"].map(|share| on_each_share.map(|line| format!("{share} {line}")));
    let last = ["cannot use direct I/O: on SMB", "direct with nobrl"].map(String::from);
    assert_eq!(output.lines().collect::<Vec<_>>(), [lines.as_flattened(), &last].concat());
}
