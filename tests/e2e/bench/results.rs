//! What is reported, and how.

use std::process::Stdio;

use super::*;

#[test]
fn with_no_job_it_runs_the_standard_set() {
    let folder = Folder::new();
    let table = folder.bench("--runtime=30ms --ramp_time=0").succeeds();
    assert_mentions(&table, &["scratch image of 256 MiB", "64 MiB", "IOPS", "p99.9", "\nzipf "]);
    assert!(
        table.lines().any(|line| line.starts_with("hits ") && line.contains("100.0%")),
        "{table}"
    );
    assert!(folder.names().is_empty());
}

#[test]
fn a_sweep_runs_each_policy_at_each_size_from_cold_and_then_the_baselines() {
    let options =
        "--size=1m --loops=4 --policy=lru,mru --cache-size=50%,2M --shards=1 --readahead=0";
    let jobs = Folder::new().jobs(&format!("{options} --compare"));
    assert_eq!(column(&jobs, "/policy"), ["lru", "lru", "mru", "mru", "page-cache", "O_DIRECT"]);
    assert_eq!(column(&jobs[..2], "/cache_bytes"), [512 << 10, 2 << 20]);
    assert_eq!(column(&jobs[..4], "/hits"), [0, 768, 384, 768]);
    assert_eq!(column(&jobs, "/read/io_bytes"), [4 << 20; 6]);
    assert!(jobs[4]["hit_ratio"].is_null());
}

#[test]
fn a_loop_larger_than_the_cache_saves_nothing_however_much_is_read_ahead() {
    let (folder, options) = (Folder::new(), "--size=8m --loops=4 --policy=lru --cache-size=1m,16m");
    let jobs = folder.jobs(options);
    assert!(number(&jobs[0]["readahead_hits"]) > 0.9 * number(&jobs[0]["references"]));
    assert_eq!(column(&jobs, "/saved_ratio"), [0.0, 0.75]);
    let jobs = folder.jobs(&format!("{options} --readahead=0 --iodepth=4"));
    assert_eq!(column(&jobs, "/waited_ratio"), [1.0, 0.25]);
    assert_eq!(column(&jobs, "/waiting_reads"), [8192, 2048]);

    let table = folder.bench(options).succeeds();
    let row = |start: &str| table.lines().find(|line| line.starts_with(start)).unwrap();
    assert!(
        row("job  op").contains("cache  saved  waited")
            && row("job  read").contains("1 MiB   0.0%"),
        "{table}"
    );
    let csv = folder.bench("--size=4k --output-format=csv").succeeds();
    assert_mentions(&csv, &[",sync_max_ns,saved_ratio,waited_ratio,waiting_reads,"]);
}

#[test]
fn compare_says_why_it_leaves_out_the_bare_disk() {
    let folder = Folder::new();
    assert_mentions(
        &folder.bench("--size=10k --bs=100 --compare").fails(0),
        &["does not keep to sectors"],
    );
    assert_mentions(
        &folder.bench("--size=8k --direct=off --compare").fails(0),
        &["leaves out O_DIRECT"],
    );
}

#[test]
fn the_figures_agree_with_each_other() {
    let job = Folder::new()
        .job("--size=1m --bs=8k --time_based --runtime=200ms --percentile_list=50:99.9");
    let (read, latency) = (&job["read"], &job["read"]["clat_ns"]);
    let is_near = |one: f64, other: f64| (one / other - 1.0).abs() < 0.02;
    assert!(is_near(
        number(&read["iops"]) * number(&read["runtime"]) / 1e3,
        number(&read["total_ios"])
    ));
    assert!(is_near(number(&read["iops"]) * 8192.0, number(&read["bw_bytes"])));
    assert!(number(&latency["mean"]) * number(&latency["N"]) < 1.02e6 * number(&read["runtime"]));
    let percentiles = &latency["percentile"];
    let rising =
        [&latency["min"], &percentiles["50.000000"], &percentiles["99.900000"], &latency["max"]];
    assert!(rising.map(number).is_sorted() && number(rising[0]) > 0.0);
    assert!(
        is_near(number(&read["bw_mean"]), number(&read["bw"])) || number(&read["runtime"]) > 500.0
    );
    assert!(
        number(&read["iops_min"]) <= number(&read["iops_mean"]) && number(&read["iops_mean"]) > 0.0
    );
    let classes =
        ["latency_ns", "latency_us", "latency_ms"].map(|unit| job[unit].as_object().unwrap());
    assert!(is_near(classes.iter().flat_map(|class| class.values()).map(number).sum(), 100.0));
    assert_eq!(number(&job["references"]), 2.0 * number(&read["total_ios"]));
}

#[test]
fn a_jobs_name_stays_text_in_a_table_and_in_csv() {
    let folder = Folder::new();
    folder.write("job.fio", "[=1+1,\x1b(0]\nsize=64k\nrw=write\n");
    assert_mentions(&folder.bench("job.fio").succeeds(), &["=1+1,\\u{1b}(0  write"]);
    let csv = folder.bench("job.fio --output-format=csv --policy=lru").succeeds();
    assert!(csv.starts_with("jobname,groupid,policy,cache_bytes,references,hits,hit_ratio,"));
    assert_mentions(&csv, &["write_p99_ns", "\n\"'=1+1,\\u{1b}(0\",0,lru,268435456,16,0,"]);
}

#[test]
fn a_closed_pipe_is_quiet() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    assert_eq!(Folder::new().bench("--size=4k").stdout(Stdio::from(writer)).fails(0), "");
}

#[test]
fn a_terminal_shows_the_figures_live_and_then_only_the_table() {
    if !have_tools(&["tmux"]) {
        return;
    }
    let folder = Folder::new();
    let tmux = crate::support::Tmux(folder.path("tmux"));
    let script = r#"trap : INT; "$0" bench --policy lru --size 8k --time_based --runtime 1h \
                    --rate_iops 200 --name one --name two --rw write; echo "status $?"; read line"#;
    let session = ["new-session", "-d", "-x", "100", "-y", "24", "sh", "-c", script];
    tmux.command(&session).arg(crate::support::BINARY).env("TMPDIR", folder.0.path()).succeeds();
    tmux.wait_for(&[
        "lru with 256 MiB, saved 100.0%, waited 0.0%, hit ratio 100.0%",
        "p99.9",
        "\none ",
        "\ntwo ",
        "KiB/s",
    ]);
    tmux.press("C-c");
    let screen = tmux.wait_for(&["two  write", "cut short", "status 1"]);
    assert_eq!(screen.matches("bandwidth").count(), 1, "{screen}");
}
