//! What happens while jobs run. No test here sets an upper bound on a time.

use super::*;

#[test]
fn misses_are_in_flight_together_up_to_iodepth_and_no_further() {
    let folder = Folder::new();
    folder.write("image", crate::support::random_bytes(1, 1 << 20));
    if !have_tools(&["nbdkit"]) {
        return;
    }
    let bench = "\"$BENCH\" bench --image \"$uri\" --rw=randread --iodepth=8 --number_ios=32 \
                 --readahead=0 --compare --output-format=json";
    let mut nbdkit = Command::new("nbdkit");
    nbdkit.args(["-U", "-", "--filter=delay", "file", "image", "rdelay=50ms", "--run", bench]);
    let jobs =
        jobs_in(&nbdkit.env("BENCH", crate::support::BINARY).current_dir(&folder.0).succeeds());
    assert_eq!(column(&jobs, "/policy")[1], "none");
    for job in jobs {
        assert!(number(&job["iodepth_level"]["8"]) > 0.0 && job["iodepth_level"]["16"] == 0.0);
        assert!(number(&job["read"]["clat_ns"]["min"]) > 49e6);
        assert!(number(&job["read"]["runtime"]) >= 200.0);
    }
}

#[test]
fn a_full_queue_drains_to_iodepth_low_and_a_synchronous_engine_has_none() {
    if !have_tools(&["nbdkit"]) {
        return;
    }
    let folder = Folder::new();
    folder.write_jobs(
        "[global] rw=randread iodepth=8 number_ios=36 stonewall invalidate=1
         [low] iodepth_low=1 [batch] iodepth_batch_complete=7 [synchronous] ioengine=psync number_ios=4",
    );
    let bench = "\"$BENCH\" bench job.fio --image \"$uri\" --readahead=0 --output-format=json";
    let mut nbdkit = Command::new("nbdkit");
    nbdkit.args(["-U", "-", "--filter=delay", "pattern", "1M", "rdelay=20ms", "--run", bench]);
    let jobs =
        jobs_in(&nbdkit.env("BENCH", crate::support::BINARY).current_dir(&folder.0).succeeds());
    for job in &jobs[..2] {
        // After a request at depth 8, the next six or seven are at less.
        assert!(number(&job["iodepth_level"]["8"]) < 15.0, "{job}");
    }
    assert_eq!(jobs[2]["iodepth_level"]["1"], 100.0);
}

#[test]
fn overlapping_jobs_verify_at_depth_in_every_mode() {
    let folder = Folder::new();
    folder.write_jobs(
        "[global] filename=one size=1m io_size=2m iodepth=16 bsrange=4k-24k norandommap
         [mixed] rw=randrw verify=crc32c numjobs=2 fsync=100
         [hot] rw=randwrite random_distribution=zipf:1.2 verify=crc32c verify_backlog=5
         [unverified] rw=write iodepth=1
         [patterns] rw=randwrite verify_pattern=0xab%o
         [compressible] rw=randwrite buffer_compress_percentage=40 dedupe_percentage=30
         [trims] rw=randtrim io_size=128k
         [durable] rw=randwrite sync=1 io_size=64k
         [afterwards] stonewall rw=read verify=crc32c",
    );
    for options in ["--compare", "--write-mode=through --io=sync", "--write-mode=around --io=mmap"]
    {
        let jobs = folder.jobs(&format!("job.fio --cache-size=256k {options}"));
        assert_eq!(column(&jobs, "/verified_bytes"), column(&jobs, "/read/io_bytes"));
        assert!(number(&jobs[8]["verified_bytes"]) >= f64::from(2 << 20));
    }
}

#[test]
fn the_cache_stays_warm_across_a_stonewall_unless_invalidated() {
    let folder = Folder::new();
    folder.write_jobs(
        "[global] filename=one size=1m rw=randread stonewall
         [cold] [warm] [dropped] invalidate=1 [other-file] filename=two
         [read-first] filename=three pre_read
         [written] filename=four rw=write end_fsync=1 [found] filename=four",
    );
    let jobs = folder.jobs("job.fio --readahead=0");
    assert_eq!(column(&jobs, "/hits"), [0, 256, 0, 0, 256, 0, 256]);
    assert_eq!(column(&jobs, "/references"), [256; 7]);
    assert_eq!(jobs[0]["disk_read_bytes"], 1 << 20);
    assert_eq!(jobs[5]["disk_write_bytes"], 1 << 20);
}

#[test]
fn a_ramp_warms_the_cache_and_is_not_counted() {
    let folder = Folder::new();
    let job =
        folder.job("--size=4k --ramp_time=300ms --time_based --runtime=100ms --rate_iops=100");
    assert_eq!([&job["hits"], &job["misses"]], [&job["read"]["total_ios"], &0.into()]);
    assert!((1.0..=11.0).contains(&number(&job["hits"])), "{job}");
    assert_mentions(
        &folder.bench("--size=4k --ramp_time=1h").fails(0),
        &["ended within its ramp_time"],
    );
}

#[test]
fn rates_and_pauses_hold_a_job_back() {
    let folder = Folder::new();
    folder.write_jobs(
        "[global] size=204k
         [requests] rate_iops=250
         [bytes] rw=write rate=1000k iodepth=4
         [pauses] thinktime=40ms thinktime_blocks=10
         [random-gaps] rate_iops=100 rate_process=poisson
         [each-way] rw=randrw rwmixread=90 rate_iops=125",
    );
    let jobs = folder.jobs("job.fio");
    for job in &jobs[..4] {
        assert!(number(&job["job_runtime"]) >= 200.0, "{job}");
    }
    let mixed = ["read", "write"].map(|way| number(&jobs[4][way]["total_ios"]));
    assert!(mixed[0].max(mixed[1]) <= 1.0 + number(&jobs[4]["job_runtime"]) / 8.0, "{mixed:?}");
}

#[test]
fn runtime_cuts_a_job_short_and_time_based_repeats_it() {
    let folder = Folder::new();
    folder.write_jobs(
        "[global] size=8k runtime=300ms
         [cut-short] loops=1000 rate_iops=10 [repeated] time_based rw=randread pre_read
         [ends-early] runtime=1h",
    );
    let jobs = folder.jobs("job.fio");
    let requests = column(&jobs, "/read/total_ios").iter().map(number).collect::<Vec<_>>();
    assert!(requests[0] <= 4.0 && requests[1] > 2.0 && requests[2] == 2.0, "{requests:?}");
    assert!(number(&jobs[1]["job_runtime"]) >= 300.0);
}

#[test]
fn jobs_wait_for_and_stop_each_other() {
    let folder = Folder::new();
    folder.write_jobs(
        "[global] size=256k filename=one
         [first] startdelay=100ms rw=write
         [second] new_group wait_for=first exitall
         [endless] filename=two wait_for=second time_based runtime=1h
         [next] stonewall",
    );
    let jobs = folder.jobs("job.fio");
    assert_eq!(column(&jobs, "/read/total_ios"), [0, 64, 0, 64]);
    assert_eq!(jobs[1]["hits"], 64);
}
