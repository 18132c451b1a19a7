//! What `stats` tells.

use super::*;
use crate::mount::{MIB, Site, have_fuse};
use crate::serve::rig::Rig;

#[test]
fn stats_count_what_clients_and_the_disk_did() {
    if !have_fuse() {
        return;
    }
    let site = Site::new(16 * MIB);
    site.mount("--raw --cache-size 4M --readahead 0 --policy race --dirty-age 3600");
    assert_eq!(stats(&site.folder)["hit_ratio"], Value::Null);
    let disk = site.open_disk();
    read_blocks(&disk, (0..100).chain(0..100));
    disk.write_all_at(&[1; 8192], 8 * MIB).unwrap();

    let now = stats(&site.disk());
    for (name, expected) in [
        ("hits", 100),
        ("misses", 102),
        ("reads", 200),
        ("write_bytes", 8192),
        ("disk_read_bytes", 100 * BLOCK),
        ("disk_write_bytes", 0),
        ("dirty_blocks", 2),
    ] {
        assert_eq!(now[name], expected, "{name}");
    }
    assert!(now["read_latency"]["p50_ns"].as_u64() <= now["read_latency"]["p99_ns"].as_u64());
    assert_eq!(now["disk_read_latency"]["count"], 100);
    let table = command("stats", &site.folder, "").succeeds();
    assert_mentions(&table, &["race, 4 MiB, write-back", "49.5%", "8 KiB dirty", "looping", "x 2"]);
    assert_mentions(&table, &["50.0% of reads from the disk; 50.0% waited", "too few samples"]);
}

#[test]
fn the_curve_foretells_what_other_sizes_give() {
    if !have_fuse() {
        return;
    }
    let (site, load) = (Site::new(256 * MIB), zipf(1, 1 << 16, 60_000));
    site.mount("--raw --cache-size 16M --readahead 0 --policy lirs");
    read_blocks(&site.open_disk(), load.iter().copied());
    let trace = site.scratch.path().join("load.trace");
    std::fs::write(&trace, load.iter().map(|block| format!("{block}\n")).collect::<String>())
        .unwrap();

    let curve = stats(&site.folder)["miss_ratio_curve"].as_array().unwrap().clone();
    let options = "--policy lirs --cache-size 4M,8M,16M,32M,64M --output-format csv";
    let simulated = command("sim", &trace, options).succeeds();
    assert_mentions(&command("stats", &site.folder, "").succeeds(), &["% ± "]);
    assert_eq!((curve.len(), simulated.lines().count()), (5, 6));
    for (point, row) in curve.iter().zip(simulated.lines().skip(1)) {
        let column = |place| row.split(',').nth(place).unwrap().parse::<f64>().unwrap();
        assert_eq!(point["capacity_bytes"], column(2) as u64 * BLOCK);
        let error = point["miss_ratio"].as_f64().unwrap() - (1.0 - column(4) / column(3));
        assert!(error.abs() < 0.02, "{point} against {row}");
    }
}

#[test]
fn an_interval_gives_a_line_for_each_sample_in_every_format() {
    let rig = Rig::sparse(1 << 20);
    let server = rig.serve(&[]);
    server.connect().read(0, 4096);
    let lines = |format: &str| {
        let options = format!("--interval 0.02 --count 3 --output-format {format}");
        let text = command("stats", &rig.socket(), &options).succeeds();
        text.lines().map(str::to_owned).collect::<Vec<_>>()
    };

    let table = lines("table");
    assert!(table.len() == 4 && table.iter().all(|line| line.len() == table[0].len()));
    let csv = lines("csv");
    assert!(csv.len() == 4 && csv[0].starts_with("policy,capacity_bytes,hits,misses,"));
    assert_mentions(&csv[0], &["read_latency_p99_ns", "miss_ratio_at_twice"]);
    let json = lines("json");
    let last: Value = serde_json::from_str(&json[2]).unwrap();
    assert_eq!((&last["misses"], &last["interval"]["misses"]), (&1.into(), &0.into()));
    assert_eq!(last["interval"]["read_latency"]["p50_ns"], Value::Null);
    command("stats", &rig.socket(), "--interval 0").fails(2);
}

#[test]
fn the_leading_figure_tells_that_a_loop_came_from_the_disk() {
    let rig = Rig::sparse(64 << 20);
    let server = rig.serve(&["--cache-size", "8M", "--policy", "lru"]);
    let mut client = server.connect();
    (0..3 * 1024).for_each(|step| drop(client.read((step % 1024) << 16, 1 << 16)));

    let table = command("stats", &rig.socket(), "").succeeds();
    let leading = table.split('%').next().unwrap().rsplit(' ').next().unwrap();
    assert!(leading.parse::<f64>().unwrap() < 10.0, "{table}");
    let now = stats(&rig.socket());
    let share = |name: &str| now[name].as_f64().unwrap();
    assert!(share("saved_ratio") < 0.1 && share("hit_ratio") > 0.9, "{now}");
    assert_eq!(share("readahead_hit_ratio"), share("hit_ratio"));
}
