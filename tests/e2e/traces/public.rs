//! Public traces, held to the counts of programs that share no code with ours.

use super::{Bench, numbers};
use crate::support::{Run, have_tools, public_trace};

/// Simulates `file` for each of libCacheSim's rows on `trace` with one of `policies`.
fn assert_reference_rows(trace: &str, file: &str, format: &str, policies: &str) {
    let Some(reference) = public_trace("reference.csv") else { return };
    let reference = std::fs::read_to_string(reference).unwrap();
    let rows = reference.lines().map(|line| line.split(',').collect::<Vec<_>>());
    let is_wanted = |row: &Vec<&str>| {
        row[0] == trace && row[3] == "libCacheSim" && policies.split(',').any(|name| name == row[2])
    };
    let mut expected: Vec<_> = rows.filter(is_wanted).collect();
    assert!(!expected.is_empty(), "no rows for {trace}");
    let sizes = expected.iter().map(|row| row[1]).collect::<Vec<_>>().join(",");

    let path = public_trace(file).unwrap();
    let found = Bench::new()
        .json(&format!("sim '{}' --policy {policies} --blocks {sizes}", path.display()));
    let found = found.as_array().unwrap().iter().map(|row| {
        assert_eq!(row["format"], format);
        let [blocks, references, hits] = numbers(row, ["cache_blocks", "references", "hits"]);
        let policy = row["policy"].as_str().unwrap();
        format!("{trace},{blocks},{policy},libCacheSim,{references},{hits}")
    });
    let mut found: Vec<_> = found.collect();
    found.sort();
    expected.sort();
    assert_eq!(found, expected.iter().map(|row| row.join(",")).collect::<Vec<_>>());
}

#[test]
fn cloudphysics_has_the_reference_hits_from_the_csv_and_from_vscsi() {
    for format in ["csv", "vscsi"] {
        let file = format!("cloudphysics/cloudPhysicsIO.{format}.zst");
        assert_reference_rows("cloudPhysicsIO", &file, format, "lru,opt");
    }
}

#[test]
fn postmark_has_the_reference_hits() {
    assert_reference_rows("postmark", "disksim/postmark.trace.zst", "disksim", "lru");
}

/// `reference.csv` has no rows for this one, so awk turns it into block numbers.
#[test]
fn tpcc_small_has_the_hits_of_its_blocks_as_awk_finds_them() {
    let Some(path) = public_trace("disksim/tpcc-small.trace.zst") else { return };
    if !have_tools(&["zstd", "awk"]) {
        return;
    }
    let (bench, path) = (Bench::new(), path.display());
    let awk = r#"{ for (b = int($3 / 8); b * 8 < $3 + $4; b++) printf "%.0f\n", $2 * 2^40 + b }"#;
    bench.sh(&format!("zstd -dc '{path}' | awk '{awk}' > blocks")).succeeds();
    let [ours, awks] = [&format!("'{path}'"), "blocks"].map(|trace| {
        let rows = bench.json(&format!("sim {trace} --policy lru,opt --blocks 1000"));
        [0, 1].map(|row| numbers(&rows[row], ["references", "hits", "footprint_blocks"]))
    });
    assert_eq!(ours, awks);
}

#[test]
fn an_arc_trace_has_the_reference_hits() {
    assert_reference_rows("OLTP", "arc/OLTP.lis.zst", "arc", "lru");
}

#[test]
fn the_blkparse_log_has_its_own_totals() {
    let Some(path) = public_trace("blkparse/wiscsee.txt") else { return };
    let info = Bench::new().json(&format!("trace info '{}'", path.display()));
    let totals = numbers(&info, ["reads", "read_bytes", "writes", "write_bytes"]);
    assert_eq!(totals, [161, 644 << 10, 512, 128 << 20]);
}

#[test]
fn oracle_general_has_one_block_for_each_request_and_says_so() {
    let Some(path) = public_trace("cloudphysics/cloudPhysicsIO.oracleGeneral.bin.zst") else {
        return;
    };
    let info = Bench::new().json(&format!("trace info '{}'", path.display()));
    assert_eq!(numbers(&info, ["references", "footprint_blocks"]), [113_872, 48_974]);
    assert!(info["warnings"][0].as_str().unwrap().contains("sizes are ignored"));
}
