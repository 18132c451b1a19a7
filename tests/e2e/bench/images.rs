//! Scratch images and given ones.

use std::os::unix::fs::FileExt;
use std::process::Stdio;

use rustix::process::{Pid, Signal, kill_process};

use super::*;
use crate::support::random_bytes;

fn folder_with_image() -> (Folder, Vec<u8>) {
    let (folder, bytes) = (Folder::new(), random_bytes(1, 1 << 20));
    folder.write("image", &bytes);
    (folder, bytes)
}

#[test]
fn a_given_image_is_read_whole_and_never_written_without_destructive() {
    let (folder, bytes) = folder_with_image();
    let jobs = folder.jobs("--image=image --rw=randread --verify=md5 --compare");
    assert_eq!(column(&jobs, "/verified_bytes"), [1 << 20; 3]);
    for writes in ["--rw=write", "--rw=randrw --rwmixread=99", "--name=a --name=b --rw=randwrite"] {
        assert_mentions(
            &folder.bench(&format!("--image=image {writes}")).fails(2),
            &["--destructive"],
        );
    }
    let too_large = folder.bench("--image=image --destructive --rw=write --size=2m").fails(2);
    assert_mentions(&too_large, &["the image holds 1 MiB"]);
    assert!(fs::read(folder.path("image")).unwrap() == bytes);

    folder.write_jobs("[a] rw=write bs=1");
    assert_mentions(
        &folder.bench("job.fio --image=job.fio --destructive").fails(2),
        &["is the job file"],
    );
}

#[test]
fn destructive_changes_only_the_jobs_range() {
    let (folder, before) = folder_with_image();
    folder.jobs(
        "--image=image --destructive --rw=randwrite --bs=1000 --offset=5000 --size=50000 --compare",
    );
    let after = fs::read(folder.path("image")).unwrap();
    assert!(after[..5000] == before[..5000] && after[55_000..] == before[55_000..]);
    assert!((5..55).all(|n| after[n * 1000..][..1000] != before[n * 1000..][..1000]));
}

#[test]
fn verify_catches_data_that_changes_behind_its_back() {
    let (folder, _) = folder_with_image();
    folder.write_jobs("[global] verify=crc32c [write] rw=write do_verify=0 end_fsync=1 [read] stonewall time_based runtime=60");
    // The kernel fails a later sync if a buffered write meets a direct one.
    let mut bench = folder
        .bench("job.fio --image=image --destructive --cache-size=64k --policy=lru --direct=off");
    let mut child = bench.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let image = fs::File::options().write(true).open(folder.path("image")).unwrap();
    eventually("the damage is found", || {
        image.write_all_at(&[0; 4096], 40_960).unwrap();
        child.try_wait().unwrap().is_some()
    });
    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert_mentions(&String::from_utf8_lossy(&output.stderr), &["verification failed: byte 4096"]);
}

#[test]
fn ctrl_c_prints_what_was_measured_and_leaves_nothing_behind() {
    let folder = Folder::new();
    let mut bench = folder.bench(
        "--output-format=json --size=1m --name=quick --name=slow --stonewall --rw=randwrite \
         --rate_iops=1 --name=late --startdelay=1h --name=never --stonewall",
    );
    let child = bench.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    eventually("two jobs run together", || {
        let threads = fs::read_dir(format!("/proc/{}/task", child.id())).unwrap();
        let names = threads.filter_map(|thread| fs::read(thread.ok()?.path().join("comm")).ok());
        names.filter(|name| name == b"bench\n").count() == 2
    });
    assert!(folder.names().is_empty());
    kill_process(Pid::from_child(&child), Signal::INT).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert_mentions(&String::from_utf8_lossy(&output.stderr), &["interrupted"]);
    let jobs = jobs_in(&String::from_utf8_lossy(&output.stdout));
    assert_eq!(jobs[0]["read"]["total_ios"], 256);
    assert!(jobs.iter().all(|job| job["jobname"] != "never"));
}
