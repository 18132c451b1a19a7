//! Reading job files, and refusing what cannot be run.

use super::*;

const CLEAN: &str =
    "[global]\nbs=8k\nsize=1m\n\n[first]\nrw=randread\n\n[second]\nstonewall\nrw=write\n";

#[test]
fn a_job_file_means_the_same_however_it_was_saved() {
    let folder = Folder::new();
    let understood = |bytes: &[u8]| {
        folder.write("job.fio", bytes);
        folder.bench("job.fio --parse-only").succeeds()
    };
    let expected = understood(CLEAN.as_bytes());
    assert_mentions(&expected, &["first   randread", "8 KiB", "The image holds 2 MiB"]);

    let windows = format!("\u{feff}{}", CLEAN.replace('\n', "\r\n"));
    let utf16: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let untidy = "My jobs\n ; note\n[ GLOBAL ]\n\tBlockSize = \"8K\" # eight\nSIZE=1024KB\n[first]\n\
                  readwrite=RandRead\n[second]\nwait_for_previous=1\nrw=read\nrw=write";
    let latin1 = [b"; gr\xf6\xdfe\n", CLEAN.as_bytes()].concat();
    folder.write("common.fio", "bs=8k\nsize=(256 * 4k)\n");
    let including = CLEAN.replace("bs=8k\nsize=1m", "include common.fio");
    let old_mac = CLEAN.replace('\n', "\r");
    for bytes in [
        windows.as_bytes(),
        &utf16,
        untidy.as_bytes(),
        &latin1,
        including.as_bytes(),
        old_mac.as_bytes(),
    ] {
        assert_eq!(understood(bytes), expected);
    }

    folder.write("job.fio", CLEAN.replace("1m", "${SIZE}"));
    let mut from_input = folder.bench("- --parse-only");
    from_input.env("SIZE", "1m").stdin(fs::File::open(folder.path("job.fio")).unwrap());
    assert_eq!(from_input.succeeds(), expected);
}

#[test]
fn what_does_not_apply_is_noted_and_no_named_file_is_touched() {
    let folder = Folder::new();
    folder.write("precious", "data");
    folder.write_jobs(
        "[job] ioengine=libaio direct=1 write_bw_log=log write_iolog=log filename=precious rw=write size=64k",
    );
    assert_mentions(
        &folder.bench("job.fio").fails(0),
        &[
            "do not apply here: direct, ioengine, write_bw_log",
            "filename is never opened",
            "write_iolog is ignored",
        ],
    );
    assert_eq!(fs::read(folder.path("precious")).unwrap(), b"data");
    assert_eq!(folder.names().len(), 2);
}

#[test]
fn what_would_change_the_result_or_makes_no_sense_is_refused_by_name() {
    let folder = Folder::new();
    for (jobs, phrase) in [
        ("[a] zonemode=zbd", "job.fio, line 2: zonemode=zbd: zonemode is not supported"),
        ("[a] exec_prerun=true", "no command in a job file is ever run"),
        ("[a] lockfile=exclusive", "lockfile is not supported"),
        ("[a] read_iolog=missing", "read_iolog=missing: there is no file"),
        ("[a] verify_pattern='file'", "a pattern from a file"),
        ("[a] nrfiles=1m numjobs=2", "the limit is 1048576"),
        ("[a] ioengine=cpuio", "ioengine=cpuio"),
        ("[a] iodeph=4", "did you mean iodepth?"),
        ("[a] bs=0", "bs=0"),
        ("[a] size=1k", "less than one request of 4 KiB"),
        ("[a] size=${NO_SUCH_VARIABLE}", "NO_SUCH_VARIABLE is not set"),
        ("[a] random_distribution=zipf:1", "theta"),
        ("[a] size=1m random_distribution=zoned_abs:100/2m", "zones pass its size"),
        ("[a] wait_for=b [b]", "wait_for=b names no job above it"),
        ("[a] numjobs=1000 [b] numjobs=1000", "the limit is 1024"),
        ("[a] bs=256m iodepth=4096", "the limit is 4 GiB"),
        ("[a] size=7p numjobs=9", "pass the limit of 8 PiB"),
        ("[a] size=1p", "is free"),
        ("size=1m [a]", "put [global] above it"),
        ("[global] size=1m", "has no job"),
    ] {
        folder.write_jobs(jobs);
        assert_mentions(&folder.bench("job.fio").fails(1), &[phrase]);
    }
    folder.write("job.fio", "[a]\ninclude job.fio");
    assert_mentions(&folder.bench("job.fio").fails(1), &["include itself"]);
    assert_mentions(&folder.bench("/dev/zero").fails(1), &["--image"]);
    assert_eq!(folder.names(), ["job.fio"]);
}

#[test]
fn a_mistake_on_the_command_line_is_a_wrong_call() {
    let folder = Folder::new();
    folder.write("job.fio", CLEAN);
    for (options, phrase) in [
        ("--rw=sideways", "rw=sideways"),
        ("job.fio --iodepth=0", "iodepth=0"),
        ("--name=a --latency_target=5", "latency_target needs a latency_window"),
        ("--size=1k", "less than one request"),
        ("job.fio --section=third", "--section third"),
        ("--policy=opt", "opt"),
        ("--destructive", "--image"),
    ] {
        assert_mentions(&folder.bench(options).fails(2), &[phrase]);
    }
}

#[test]
fn the_command_line_overrules_job_files_and_adds_jobs() {
    let folder = Folder::new();
    folder.write_jobs("[a] filesize=1t bsrange=1k-2k [b] size=1t");
    let jobs = folder.jobs(
        "job.fio job.fio --section a --section c --size=64k --bs 16k --direct=0 --name=c --loops=2",
    );
    assert_eq!(column(&jobs, "/jobname"), ["a", "a", "c"]);
    assert_eq!(column(&jobs, "/groupid"), [0, 1, 1]);
    assert_eq!(column(&jobs, "/read/total_ios"), [4, 4, 8]);
}
