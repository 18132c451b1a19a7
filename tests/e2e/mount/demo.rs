use super::*;

/// The shares of reads saved from the disk in the first workload, the loop.
fn loop_ratios(report: &str) -> Vec<f64> {
    let row =
        report.lines().find_map(|line| line.trim().strip_prefix("saved from the disk")).unwrap();
    row.split_whitespace().map(|cell| cell.trim_end_matches('%').parse().unwrap()).collect()
}

#[test]
fn the_demo_compares_policies_with_or_without_fuse_and_cleans_up() {
    if !have_fuse() {
        return;
    }
    let folder = scratch();
    let mounted = bufcache().arg("demo").env("TMPDIR", folder.path()).succeeds();
    assert_mentions(
        &mounted,
        &["mounted through", "waited for it", "hit ratio", "disk reads", "throughput", "Try next"],
    );
    let ratios = loop_ratios(&mounted);
    assert!(ratios[0] == 0.0 && ratios[1] > 50.0, "{mounted}");

    if have_root() && have_tools(&["unshare"]) {
        let script = r#"mount -t tmpfs none /dev; "$0" demo --scratch-dir "$1""#;
        let in_process = in_own_namespace(script, &[&folder.path()]).succeeds();
        assert_mentions(&in_process, &["in-process"]);
        assert_eq!(loop_ratios(&in_process)[..2], ratios[..2]);
    }
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
}
