//! Every option that `bench` accepts, beside the real fio. Both run each row of one table and log
//! their requests, and the logs, the reports and the written bytes are compared.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::panic::catch_unwind;
use std::sync::Mutex;

use super::*;

/// How far the two runs of a row must agree.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Check {
    /// The same requests to the same files and offsets, in the same order.
    Same,
    /// The same, and both take at least so many milliseconds.
    Slow(f64),
    /// The same requests, in an order that comes from a random map.
    Shuffled,
    /// The same requests, from copies of a job that share a log.
    Interleaved,
    /// Random offsets or lengths, with the same statistics.
    Alike,
    /// Time or another job ends it: one list of requests begins with the other, and this field
    /// of the first job is within these bounds in both reports.
    Cut(&'static str, f64, f64),
    /// The same bytes in a real file.
    Bytes,
    /// Random data with the same shares of zeros and of repeated sectors, in a real file.
    Texture,
    /// The same requests, and a real file is made durable by both or by neither.
    Durable,
    /// Both fail, and name this option.
    Fails(&'static str),
    /// The same requests, though `bench` ignores these options. fio gets those that it has without
    /// an engine of their own, and that leave the machine as it is.
    Ignored,
}

use Check::*;

const READS: &str = "/read/total_ios";
const WRITES: &str = "/write/total_ios";
const RUNTIME: &str = "/job_runtime";
const NO_LIMIT: f64 = f64::INFINITY;

/// A row is one job unless `name` starts others. `size` is 256k unless the row gives a size.
#[rustfmt::skip]
const TABLE: &[(Check, &str)] = &[
    // Directions and order
    (Same, "rw=write ioengine=null"),
    (Same, "rw=trim bs=4k,8k,32k"),
    (Same, "rw=trimwrite bs=4k,4k,16k"),
    (Same, "rw=trimwrite number_ios=5"),
    (Same, "rw=read:4k"),
    (Same, "rw=read:4k bs=8k size=1m"),
    (Same, "rw=read:4k bs=8k io_size=600k"),
    (Same, "rw=write:12k offset=16k size=128k"),
    (Same, "rw=write:5k offset=16k size=128k loops=2"),
    (Same, "rw=read:-8k"),
    (Same, "rw=read:-8k offset=64k"),
    (Same, "rw=read:-1k"),
    (Same, "rw=rw rwmixread=0"),
    (Shuffled, "rw=randread"),
    (Shuffled, "rw=randtrim"),
    (Shuffled, "rw=randtrimwrite"),
    (Alike, "rw=randrw rwmixread=70 size=16m"),
    (Alike, "rw=rw rwmixwrite=80 size=16m"),
    (Alike, "rw=randread:4 size=16m"),
    (Alike, "rw=randread:4 rw_sequencer=identical size=16m"),
    (Alike, "rw=randread percentage_random=30 norandommap size=16m"),
    // Lengths
    (Same, "size=70k bs=8k"),
    (Same, "size=100KiB bs=1000"),
    (Same, "kb_base=1000 bs=2k size=50k"),
    (Alike, "rw=randread bsrange=1k-8k size=16m"),
    (Alike, "bssplit=512/10:4k/60:16k/ size=32m"),
    (Alike, "rw=randread ba=1k size=16m"),
    // Amounts and ranges
    (Same, "io_size=20k"),
    (Same, "io_size=20k loops=2"),
    (Same, "io_size=700k"),
    (Same, "number_ios=5 loops=2"),
    (Same, "filesize=64k"),
    (Same, "filesize=1m size=64k offset=8k"),
    (Shuffled, "rw=randread loops=3 iodepth=8"),
    (Interleaved, "numjobs=3 offset_increment=64k size=16k"),
    (Bytes, "rw=write buffer_pattern=1 offset=10% offset_align=16k size=25%"),
    (Bytes, "rw=write buffer_pattern=1 fill_device=1 number_ios=8"),
    (Same, "zonemode=strided zonesize=16k zoneskip=48k io_size=128k"),
    (Same, "zonemode=strided zonesize=24k zonerange=8k zoneskip=4k"),
    (Shuffled, "rw=randread zonemode=strided zonesize=32k zoneskip=32k io_size=128k"),
    // Randomness
    (Shuffled, "rw=randread randseed=7 randrepeat=0"),
    (Shuffled, "rw=randread norandommap random_generator=lfsr"),
    (Alike, "rw=randread norandommap random_generator=tausworthe64 size=16m"),
    (Alike, "rw=randread norandommap size=8m loops=2"),
    (Alike, "rw=randread norandommap size=8m loops=2 randseed=1"),
    (Alike, "rw=randread norandommap size=8m io_size=24m"),
    (Alike, "rw=randwrite norandommap size=8m io_size=24m"),
    (Alike, "rw=randread random_distribution=zipf:0.8 size=16m"),
    // Files
    (Same, "filename=a:b filesize=32k"),
    (Same, "filename=a\\:b:c:d rw=write size=100k"),
    (Same, "filename=a nrfiles=4"),
    (Same, "nrfiles=3 size=100k loops=2"),
    (Same, "nrfiles=3 directory=. filename_format=$jobname-$filenum offset=8k size=48k"),
    (Same, "nrfiles=5 openfiles=2 filesize=16k"),
    (Same, "nrfiles=4 file_service_type=sequential"),
    (Same, "nrfiles=4 file_service_type=roundrobin:3"),
    (Shuffled, "nrfiles=4 rw=randread"),
    (Alike, "nrfiles=8 file_service_type=random:4 size=16m"),
    (Alike, "nrfiles=16 file_service_type=zipf:1.2:0.25 rw=randread norandommap size=16m"),
    (Alike, "nrfiles=16 file_service_type=pareto:0.3:0.5 size=16m"),
    (Alike, "nrfiles=16 file_service_type=normal:10 size=16m"),
    (Alike, "nrfiles=400 filesize=8k-72k"),
    // Logs
    (Slow(200.0), "read_iolog=played replay_time_scale=50"),
    (Same, "read_iolog=played replay_no_stall=1 replay_scale=2 replay_align=4096"),
    (Same, "read_iolog=played replay_redirect=a"),
    // Syncs
    (Same, "rw=write fsync=4"),
    (Same, "rw=write fdatasync=3 fsync=5 loops=2"),
    (Same, "rw=write fsync=2 nrfiles=3 size=48k"),
    (Durable, "rw=write"),
    (Durable, "rw=write end_fsync=1"),
    (Durable, "rw=write fsync_on_close=1"),
    (Durable, "rw=write sync=1 size=16k"),
    // Checking
    (Same, "rw=write verify=crc32c loops=2"),
    (Same, "rw=write:-8k verify=md5 size=64k"),
    (Same, "rw=write verify=crc32c do_verify=0"),
    (Same, "rw=write verify=crc32c verify_backlog=4"),
    (Same, "rw=write verify=crc32c verify_backlog=8 verify_backlog_batch=3"),
    (Same, "rw=write verify_pattern=0xaa"),
    (Shuffled, "rw=randwrite verify=sha1 iodepth=4 serialize_overlap=1"),
    // Data
    (Bytes, "rw=randwrite verify=pattern verify_pattern=0x5a"),
    (Bytes, "rw=write bs=1000 offset=3000 size=50000 verify=pattern verify_pattern=0xabc\"text\"%o-2"),
    (Bytes, "rw=write buffer_pattern=0xdeadface258"),
    (Bytes, "rw=write buffer_pattern=66051 buffer_compress_percentage=100"),
    (Bytes, "rw=write zero_buffers"),
    (Fails("verif"), "rw=read verify=pattern verify_pattern=0x5a ioengine=psync"),
    (Texture, "rw=write"),
    (Texture, "rw=write scramble_buffers=0"),
    (Texture, "rw=write scramble_buffers=0 refill_buffers"),
    (Texture, "rw=write buffer_compress_percentage=30"),
    (Texture, "rw=write buffer_compress_percentage=50 buffer_compress_chunk=4k"),
    (Texture, "rw=write dedupe_percentage=60"),
    (Texture, "rw=write dedupe_percentage=40 dedupe_mode=working_set dedupe_working_set_percentage=20 dedupe_global=1"),
    // Depth and the state of the cache
    (Same, "iodepth=16 iodepth_low=4 iodepth_batch_complete_min=2"),
    (Same, "invalidate=1"),
    (Same, "pre_read=1 ioengine=psync"),
    // Pace
    (Slow(200.0), "size=204k rate_iops=250"),
    (Slow(200.0), "size=204k rw=write rate=1000k rate_min=1k"),
    (Slow(100.0), "rate_iops=200 rate_process=poisson"),
    (Slow(200.0), "size=204k thinktime=40ms thinktime_blocks=10"),
    (Cut(READS, 0.0, 12.0), "runtime=100ms rate_iops=100"),
    (Cut(RUNTIME, 300.0, NO_LIMIT), "size=8k time_based runtime=300ms rate_iops=100"),
    (Cut(READS, 0.0, 15.0), "size=4k time_based runtime=100ms ramp_time=500ms rate_iops=100"),
    (Cut(READS, 20.0, 200.0), "size=1m flow=1 flow_id=1 flow_sleep=100 exitall name=b size=1m flow=8 flow_id=1 flow_sleep=100 rate_iops=500"),
    // Goals
    (Fails("rate_min"), "size=1m thinktime=50ms rate_min=1m rate_cycle=100"),
    (Fails("rate_iops_min"), "size=1m thinktime=50ms rate_iops_min=200 rate_cycle=100"),
    (Fails("latency"), "rw=write sync=1 ioengine=psync max_latency=1us"),
    (Cut("/latency_depth", 4.0, 4.0), "time_based runtime=60 rate_iops=500 iodepth=4 latency_target=50s latency_window=50ms latency_percentile=99"),
    (Cut(RUNTIME, 400.0, NO_LIMIT), "time_based runtime=400ms rate_iops=500 iodepth=2 latency_target=50s latency_window=20ms latency_run=1"),
    (Cut("/steadystate/attained", 1.0, 1.0), "time_based runtime=60 rate_iops=100 steadystate=iops:50% steadystate_duration=2 steadystate_ramp_time=1"),
    // Jobs together
    (Same, "name=b stonewall rw=write name=c new_group name=d wait_for=c startdelay=10ms"),
    (Interleaved, "numjobs=3 size=16k group_reporting percentile_list=50:99.9 bwavgtime=100 iopsavgtime=100"),
    (Cut(WRITES, 0.0, 63.0), "rw=write rate_iops=2 name=b startdelay=200ms exitall"),
    (Cut(WRITES, 0.0, 63.0), "rw=write rate_iops=2 name=b new_group startdelay=200ms exitall exit_what=all"),
    (Cut(WRITES, 64.0, 64.0), "rw=write rate_iops=200 name=b new_group exitall"),
    // Files, memory, clocks and errors
    (Ignored, "rw=write allow_file_create=1 allow_mounted_write=1 create_fsync=0 create_on_open=1 \
        create_serialize=0 fallocate=none overwrite=1 unlink=1 unique_filename=0 fadvise_hint=random \
        write_hint=short buffered=0 direct=1 atomic=0 description=words disk_util=0 softrandommap=1 \
        mem=mmap iomem_align=512 hugepage_size=2m lockmem=4k clocksource=gettimeofday thread \
        continue_on_error=all ignore_error=EIO error_dump=0 exitall_on_error"),
    // Scheduling
    (Ignored, "iodepth=4 iodepth_batch=2 iodepth_batch_complete_max=4 io_submit_mode=inline \
        thinktime_spin=1 nice=1 prio=7 prioclass=2 priohint=0 cpus_allowed_policy=shared cpus_allowed=0 \
        cpumask=1 gtod_cpu=0 numa_cpu_nodes=0 numa_mem_policy=local uid=1 gid=1 ioscheduler=none \
        cgroup=a cgroup_nodelete=1 cgroup_weight=100 flow_watermark=1 gpu_dev_id=0"),
    // Reports and logs
    (Ignored, "clat_percentiles=1 lat_percentiles=0 slat_percentiles=1 disable_slat=1 disable_lat=0 \
        disable_clat=0 disable_bw_measurement=1 gtod_reduce=0 significant_figures=3 stats=1 unit_base=8 \
        unified_rw_reporting=none block_error_percentiles=0 per_job_logs=0 write_bw_log=a write_lat_log=a \
        write_iops_log=a write_hist_log=a log_avg_msec=10 log_hist_msec=10 log_hist_coarseness=1 \
        log_entries=1024 log_max_value=1 log_window_value=max log_offset=1 log_prio=1 log_unix_epoch=1 \
        log_alternate_epoch=0 log_alternate_epoch_clock_id=0 log_compression=1m log_compression_cpus=0 \
        log_store_compressed=0"),
    (Ignored, "read_iolog=played read_iolog_chunked=1"),
    // fio's own ways of checking
    (Ignored, "rw=write verify=crc32c verify_interval=512 verify_offset=64 verify_fatal=1 verify_dump=1 \
        verify_async=0 verify_async_cpus=0 verify_state_save=0 verify_write_sequence=1 \
        verify_header_seed=1 experimental_verify=0 verifysort=1 verifysort_nr=1"),
    // Engines
    (Ignored, "arguments=a bindname=a brick=a busy_poll=1 busy_wait_polling=1 chunk_size=1 clientname=a \
        clustername=a cmd_type=nvme cmdprio=1 cmdprio_bssplit=4k/1 cmdprio_class=1 cmdprio_hint=1 \
        cmdprio_percentage=1 conf=a cont=a cpuchunks=1 cpuload=1 cpumode=noop cuda_io=posix \
        direct_write_to_pmem=1 donorname=a exit_on_io_done=1 fixedbufs force_async=1 gpu_dev_ids=0 \
        grace_time=1 hdfs_use_direct=1 hdfsdirectory=a hipri hipri_percentage=1 hostname=a http_host=a \
        http_mode=s3 http_pass=a http_s3_key=a http_s3_keyid=a http_s3_region=a \
        http_s3_sse_customer_algorithm=a http_s3_sse_customer_key=a http_s3_storage_class=a \
        http_swift_auth_token=a http_user=a http_verbose=0 https=off initiator=a inplace=0 interface=a \
        listen mss=1 namenode=a nfs_url=a no_completion_thread nodelay=1 nonvectored=1 nowait=1 \
        object_class=a pingpong pool=a port=1 program=a protocol=tcp rbdname=a registerfiles serverip=a \
        single_instance=1 skip_bad=1 sqthread_poll sqthread_poll_cpu=0 stat_type=stat std_redirect=0 \
        stream_id=1 svcl=a thp=1 touch_objects=1 ttl=1 uncached=1 uri=a userspace_reap verb=read volume=a \
        window_size=1 xnvme_admin=a xnvme_async=a xnvme_be=a xnvme_dev_nsid=1 xnvme_iovec xnvme_sync=a"),
];

/// With these, fio would change the machine or need a certain kind of it; with `log_compression` it
/// sometimes hangs as it ends.
const NOT_FOR_FIO: &str = "cgroup cgroup_nodelete cgroup_weight cpumask cpus_allowed gid gpu_dev_id \
    gtod_cpu ioscheduler log_compression log_compression_cpus numa_cpu_nodes numa_mem_policy uid \
    verify_async_cpus";

const PLAYED: &str = "fio version 3 iolog\n1 a add\n1 b add\n2 a open\n2 b open\n\
    10 a read 8192 4096\n20 b write 50000 512\n30 b sync 0 0\n60000 a read 0 16384\n\
    120000 b read 4096 4096\n120001 a close\n120001 b close\n";

/// A line of a log.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Request {
    file: String,
    action: String,
    offset: u64,
    length: u64,
}

/// What one program made of a row.
struct Outcome {
    status: Option<i32>,
    messages: String,
    jobs: Vec<Value>,
    /// Those of each job.
    requests: Vec<Vec<Request>>,
    image: Vec<u8>,
    is_durable: bool,
}

fn name_of(option: &str) -> &str {
    option.split('=').next().unwrap()
}

fn run(check: Check, row: &str, fios_options: Option<&BTreeSet<String>>) -> Outcome {
    let folder = Folder::new();
    let has_file = matches!(check, Bytes | Texture | Durable) || row.contains("psync");
    let size = if check == Texture { 4 << 20 } else { 256 << 10 };
    folder.write("image", vec![0xff; if has_file { size } else { 0 }]);
    folder.write("played", PLAYED);

    let mut command = folder.bench("--direct=off --cache-size=1m --policy=lru");
    if fios_options.is_some() {
        // The limit only turns a hang into a failure.
        command = Command::new("timeout");
        command.args(["--signal=KILL", "180"]);
        if check == Durable {
            command.args(["strace", "-f", "-o", "calls", "-e", "trace=openat,fsync,fdatasync"]);
        }
        command.arg("fio").current_dir(&folder.0).args(["--thread", "--clocksource=clock_gettime"]);
        command.args(["--verify_state_save=0", "--disk_util=0"]);
        command.args(if has_file {
            ["--ioengine=psync", "--filename=image"]
        } else {
            ["--ioengine=null"; 2]
        });
    } else if has_file {
        command.args(["--image=image", "--destructive", "--filename=image"]);
    }
    command.args(["--output-format=json", "--output=report"]);
    if !row.contains("filesize") {
        command.arg(format!("--size={size}"));
    }
    let mut logs = Vec::new();
    for option in ["name=a"].into_iter().chain(row.split_whitespace()) {
        let is_withheld = |known: &BTreeSet<String>| {
            !known.contains(name_of(option))
                || NOT_FOR_FIO.split(' ').any(|name| name == name_of(option))
        };
        if check != Ignored || !fios_options.is_some_and(is_withheld) {
            command.arg(format!("--{}", option.replace("hugepage_", "hugepage-")));
        }
        if let Some(name) = option.strip_prefix("name=") {
            command.arg(format!("--write_iolog={name}.log"));
            logs.push(format!("{name}.log"));
        }
    }
    // fio writes no log while it plays one, but it can tell of each request.
    let is_told = fios_options.is_some() && row.contains("read_iolog");
    let output = command.args(is_told.then_some("--debug=io")).output().unwrap();

    let read = |name: &str| fs::read_to_string(folder.path(name)).unwrap_or_default();
    let told = String::from_utf8_lossy(&output.stdout).into_owned() + &read("report");
    let report =
        told.lines().filter(|line| !line.starts_with("io ")).collect::<Vec<_>>().join("\n");
    let jobs = if output.status.success() { jobs_in(&report) } else { Vec::new() };
    let mut requests: Vec<Vec<_>> = match is_told {
        true => vec![told.lines().filter_map(debugged_request).collect()],
        false => {
            logs.iter().map(|log| read(log).lines().filter_map(logged_request).collect()).collect()
        }
    };
    // fio logs a request again when its queue was too full to take it.
    if fios_options.is_some() && row.contains("iodepth") {
        requests.iter_mut().for_each(Vec::dedup);
    }
    let is_synced = |job: &Value| {
        job["sync"]["total_ios"] != 0 || job["disk_write_bytes"] == job["write"]["io_bytes"]
    };
    let is_durable = match fios_options {
        Some(_) => ["fsync(", "O_SYNC"].iter().any(|call| read("calls").contains(call)),
        None => jobs.iter().all(is_synced),
    };
    let messages = String::from_utf8_lossy(&output.stderr).into_owned() + &report;
    let image = fs::read(folder.path("image")).unwrap();
    Outcome { status: output.status.code(), messages, jobs, requests, image, is_durable }
}

fn request(file: &str, action: &str, offset: u64, length: u64) -> Request {
    let offset = if action.ends_with("sync") { 0 } else { offset };
    Request { file: file.to_owned(), action: action.to_owned(), offset, length }
}

fn logged_request(line: &str) -> Option<Request> {
    let [_, file, action, offset, length] = line.split(' ').collect::<Vec<_>>()[..] else {
        return None;
    };
    Some(request(file, action, offset.parse().ok()?, length.parse().ok()?))
}

/// From `io 7 queue: io_u 0x1: off=0x2000,len=0x1000,ddir=0,file=a`.
fn debugged_request(line: &str) -> Option<Request> {
    let fields = line.split_once("queue: ")?.1.split_once("off=")?.1;
    let values: Vec<_> = fields.split(',').map(|field| field.rsplit('=').next().unwrap()).collect();
    let number = |text: &str| u64::from_str_radix(text.trim_start_matches("0x"), 16).unwrap();
    let action = ["read", "write", "trim", "sync"][number(values[2]) as usize];
    Some(request(values[3], action, number(values[0]), number(values[1])))
}

/// The number and the mean length of random requests, and the shares of them that are of some kinds.
fn statistics(requests: &[Request]) -> ([f64; 2], [f64; 7]) {
    let count = requests.len() as f64;
    let pairs = |is_so: fn(&Request, &Request) -> bool| {
        requests.windows(2).filter(|two| is_so(&two[0], &two[1])).count()
    };
    let mut by_file = BTreeMap::new();
    requests.iter().for_each(|request| *by_file.entry(&request.file).or_insert(0) += 1);
    let mut by_file: Vec<usize> = by_file.into_values().collect();
    by_file.sort_unstable();
    let kinds = [
        requests.iter().filter(|request| request.action == "read").count(),
        requests.iter().filter(|request| request.offset % 4096 == 0).count(),
        requests.iter().map(|one| (&one.file, one.offset)).collect::<HashSet<_>>().len(),
        pairs(|one, next| one.offset + one.length == next.offset),
        pairs(|one, next| one.offset == next.offset && one.file == next.file),
        pairs(|one, next| one.file == next.file),
        by_file.iter().rev().take(4).sum(),
    ];
    let bytes: u64 = requests.iter().map(|request| request.length).sum();
    ([count, bytes as f64 / count], kinds.map(|part| part as f64 / count))
}

/// The shares of runs of zeros, of distinct sectors, and of blocks that equal the one before.
fn texture(image: &[u8]) -> [f64; 3] {
    let blocks: Vec<_> = image.chunks(4096).collect();
    [
        image.chunks(32).filter(|bytes| **bytes == [0; 32]).count() as f64
            / (image.len() / 32) as f64,
        image.chunks(512).collect::<HashSet<_>>().len() as f64 / (image.len() / 512) as f64,
        blocks.windows(2).filter(|two| two[0] == two[1]).count() as f64 / blocks.len() as f64,
    ]
}

#[track_caller]
fn assert_close<const N: usize>(ours: [f64; N], theirs: [f64; N]) {
    let is_close = ours.iter().zip(theirs).all(|(ours, theirs)| (ours - theirs).abs() < 0.06);
    assert!(is_close, "{ours:.3?} against fio's {theirs:.3?}");
}

#[track_caller]
fn assert_same(ours: &[Request], theirs: &[Request]) {
    let same = ours.iter().zip(theirs).take_while(|(ours, theirs)| ours == theirs).count();
    assert_eq!(
        ours.get(same),
        theirs.get(same),
        "request {same} of {} and {}",
        ours.len(),
        theirs.len()
    );
}

fn compare(check: Check, mut ours: Outcome, mut theirs: Outcome) {
    if let Fails(option) = check {
        for Outcome { status, messages, .. } in [ours, theirs] {
            assert!(status == Some(1) && messages.contains(option), "{status:?}: {messages}");
        }
        return;
    }
    assert_eq!(
        [ours.status, theirs.status],
        [Some(0); 2],
        "{}\n{}",
        ours.messages,
        theirs.messages
    );
    let same_fields = |fields: &[&str]| {
        for field in fields {
            assert_eq!(column(&ours.jobs, field), column(&theirs.jobs, field), "{field}");
        }
    };
    same_fields(&["/jobname", "/groupid"]);
    if !matches!(check, Alike | Cut(..)) {
        same_fields(&[
            READS,
            WRITES,
            "/trim/total_ios",
            "/read/io_bytes",
            "/write/io_bytes",
            "/trim/io_bytes",
        ]);
        let percentiles = |job: &Value| {
            Some(
                job["read"]["clat_ns"]["percentile"]
                    .as_object()?
                    .keys()
                    .cloned()
                    .collect::<Vec<_>>(),
            )
        };
        assert_eq!(percentiles(&ours.jobs[0]), percentiles(&theirs.jobs[0]));
    }
    match check {
        Bytes => {
            return assert!(
                ours.image == theirs.image && ours.image.iter().any(|byte| *byte != 0xff)
            );
        }
        Texture => return assert_close(texture(&ours.image), texture(&theirs.image)),
        Durable => return assert_eq!(ours.is_durable, theirs.is_durable),
        _ => {}
    }
    for job in [&ours.jobs[0], &theirs.jobs[0]] {
        let (field, least, most) = match check {
            Slow(least) => (RUNTIME, least, NO_LIMIT),
            Cut(field, least, most) => (field, least, most),
            _ => break,
        };
        let value = number(job.pointer(field).unwrap());
        assert!((0.98 * least..=most).contains(&value), "{field} is {value} for {}", job["policy"]);
    }
    for (ours, theirs) in ours.requests.iter_mut().zip(&mut theirs.requests) {
        match check {
            Alike => {
                let [(our_sizes, our_shares), (sizes, shares)] =
                    [ours, theirs].map(|all| statistics(all));
                assert_close([our_sizes[0] / sizes[0], our_sizes[1] / sizes[1]], [1.0; 2]);
                assert_close(our_shares, shares);
            }
            Cut(..) => {
                let shorter = ours.len().min(theirs.len());
                assert_same(&ours[..shorter], &theirs[..shorter]);
            }
            _ => {
                if check == Shuffled {
                    assert_eq!(
                        ours.is_sorted(),
                        theirs.is_sorted() || ours.is_sorted() && ours.len() < 20
                    );
                }
                if matches!(check, Shuffled | Interleaved) {
                    ours.sort();
                    theirs.sort();
                }
                assert!(!theirs.is_empty());
                assert_same(ours, theirs);
            }
        }
    }
}

/// The options of a job that this fio has, whatever the engine.
fn fios_options() -> BTreeSet<String> {
    let help = Command::new("fio").arg("--cmdhelp=all").succeeds();
    let names =
        help.lines().filter_map(|line| Some(line.split_once(':')?.0.trim().replace('-', "_")));
    names.filter(|name| !name.contains(' ')).collect()
}

/// Each of our options, and whether it is `honoured`, `ignored` or `refused`.
fn our_options() -> BTreeMap<String, String> {
    let help = Folder::new().bench("--cmdhelp").succeeds();
    let rows = help.lines().skip(1).map(|line| line.split_whitespace().map(str::to_owned));
    rows.map(|mut words| (words.next().unwrap(), words.next().unwrap())).collect()
}

#[test]
fn every_option_that_is_accepted_has_a_row() {
    let in_rows = |is_ignored: bool| -> BTreeSet<_> {
        let rows = TABLE.iter().filter(|(check, _)| (*check == Ignored) == is_ignored);
        rows.flat_map(|(_, row)| row.split_whitespace().map(name_of)).collect()
    };
    let (honoured, ignored) = (in_rows(false), in_rows(true));
    let lacks_row = |(name, state): &(String, String)| match &**state {
        // Every row is run with it.
        "honoured" => name != "write_iolog" && !honoured.contains(&**name),
        "ignored" => !ignored.contains(&**name),
        _ => false,
    };
    let options = our_options();
    assert!(options.len() > 300);
    assert_eq!(Vec::from_iter(options.into_iter().filter(lacks_row)), []);
}

#[test]
fn every_option_of_fio_is_honoured_or_ignored_or_refused_by_name() {
    if !have_tools(&["fio"]) {
        return;
    }
    let (ours, theirs, folder) = (our_options(), fios_options(), Folder::new());
    assert!(theirs.len() > 200);
    for alias in theirs.iter().filter(|name| !ours.contains_key(*name)) {
        folder.bench(&format!("--{alias}=1 --parse-only")).succeeds();
    }
    for (name, _) in ours.iter().filter(|(_, state)| *state == "refused") {
        assert_mentions(
            &folder.bench(&format!("--{name}=1")).fails(2),
            &[&format!("{name} is not supported")],
        );
    }
}

/// Whether a stall of the machine, in either program, can spoil a run of the row.
fn depends_on_timing(check: Check, row: &str) -> bool {
    matches!(check, Cut(..) | Fails(_) | Interleaved) || row.contains("iodepth")
}

#[test]
fn every_row_runs_as_in_fio() {
    if !have_tools(&["fio", "strace"]) {
        return;
    }
    let (known, rows, failed) = (fios_options(), Mutex::new(TABLE.iter()), Mutex::new(Vec::new()));
    let next_row = || rows.lock().unwrap().next();
    // fio sleeps for most of its time, so several rows run at once.
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                while let Some(&(check, row)) = next_row() {
                    let try_row =
                        || compare(check, run(check, row, None), run(check, row, Some(&known)));
                    let tries = if depends_on_timing(check, row) { 3 } else { 1 };
                    let retry = |last: Result<(), _>, _| last.or_else(|_| catch_unwind(try_row));
                    if let Err(panic) = (1..tries).fold(catch_unwind(try_row), retry) {
                        let problem = panic.downcast_ref::<String>().map_or("", String::as_str);
                        failed.lock().unwrap().push(format!("{row}\n    {problem}"));
                    }
                }
            });
        }
    });
    let failed = failed.into_inner().unwrap();
    assert!(failed.is_empty(), "these rows differ:\n{}", failed.join("\n"));
}
