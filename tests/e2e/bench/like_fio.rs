//! Options mean what they mean to the real fio, which runs the same jobs on its null engine.

use std::collections::HashMap;

use super::*;

fn fio(folder: &Folder, options: &str) -> Vec<Value> {
    let mut fio = Command::new("fio");
    fio.args([
        "--ioengine=null",
        "--thread",
        "--clocksource=clock_gettime",
        "--output-format=json",
    ]);
    jobs_in(&fio.args(options.split_whitespace()).current_dir(&folder.0).succeeds())
}

#[test]
fn every_job_makes_as_many_requests_and_moves_as_many_bytes_as_in_fio() {
    if !have_tools(&["fio"]) {
        return;
    }
    let folder = Folder::new();
    folder.write_jobs(
        "[global] size=256k
         [plain]
         [ragged-end] size=70k bs=8k
         [ragged-end-without-a-map] size=70k bs=8k rw=randread norandommap
         [decimal] size=100KiB bs=1000
         [hexadecimal] bs=0x2000
         [offset] offset=12k rw=write
         [more-than-its-size] io_size=700k rw=randwrite
         [less-than-its-size] io_size=20k
         [larger-file] filesize=1m rw=randread
         [smaller-file] filesize=64k
         [loops] loops=3 rw=randread iodepth=8
         [counted] number_ios=5 loops=2
         [holes] rw=write:4k
         [backwards] rw=read:-8k
         [runs] rw=randread:4
         [sizes-apart] rw=write bs=4k,16k
         [only-writes] rw=randrw rwmixread=0
         [zipf] rw=randread random_distribution=zipf:1.2
         [syncs] rw=write fsync=4
         [thinks] thinktime=10 thinktime_blocks=16
         [copies] numjobs=3 offset_increment=64k
         [global] size=128k bs=16k
         [later] stonewall rw=randwrite
         [as-one] new_group group_reporting numjobs=4
         [with-them] group_reporting rw=write
         [any-lengths] stonewall rw=randread bsrange=1k-32k
         [any-lengths-in-order] bssplit=4k/50:8k/:32k/",
    );
    let (ours, theirs) = (folder.jobs("job.fio"), fio(&folder, "job.fio"));
    assert_eq!(column(&ours, "/jobname"), column(&theirs, "/jobname"));
    for (ours, theirs) in ours.iter().zip(&theirs) {
        let name = ours["jobname"].as_str().unwrap();
        let exact = ["/groupid", "/read/io_bytes", "/write/io_bytes", "/write/io_kbytes"];
        let counts = ["/read/total_ios", "/write/total_ios", "/sync/total_ios"];
        for field in exact.iter().chain(counts.iter().filter(|_| !name.starts_with("any-"))) {
            assert_eq!(ours.pointer(field), theirs.pointer(field), "{name}: {field}");
        }
    }
}

#[test]
fn verify_reads_back_as_much_as_in_fio() {
    if !have_tools(&["fio"]) {
        return;
    }
    let folder = Folder::new();
    folder.write_jobs(
        "[global] size=128k verify=crc32c verify_state_save=0
         [twice] rw=write loops=2
         [random] rw=randwrite bsrange=4k-16k
         [as-it-goes] rw=write verify_backlog=4
         [not-now] rw=write do_verify=0",
    );
    let (ours, theirs) = (folder.jobs("job.fio"), fio(&folder, "job.fio"));
    for field in ["/read/io_bytes", "/write/io_bytes"] {
        assert_eq!(column(&ours, field), column(&theirs, field), "{field}");
    }
    assert_eq!(column(&ours, "/verified_bytes"), column(&theirs, "/read/io_bytes"));
}

#[test]
fn mixes_and_request_sizes_have_fios_averages() {
    if !have_tools(&["fio"]) {
        return;
    }
    let folder = Folder::new();
    folder.write_jobs(
        "[global] filename=one size=4m io_size=1g number_ios=8000 norandommap
         [mix] rw=randrw rwmixread=70
         [by-writes] rw=randrw rwmixwrite=80
         [range] rw=randread bsrange=1k-8k
         [odd-range] rw=randread bsrange=3k-11k
         [split] rw=randread bssplit=512/10:4k/60:16k/",
    );
    for (ours, theirs) in folder.jobs("job.fio").iter().zip(fio(&folder, "job.fio")) {
        let ratio = number(&ours["read"]["io_bytes"]) / number(&theirs["read"]["io_bytes"]);
        assert!((0.93..1.07).contains(&ratio), "{}: {ratio}", ours["jobname"]);
    }
}

/// LRU's hit ratios at several sizes show a distribution's shape, wherever its hot blocks are.
#[test]
fn each_distribution_gives_the_hit_ratios_of_fios_own_requests() {
    if !have_tools(&["fio"]) {
        return;
    }
    let folder = Folder::new();
    let caches = "--policy=lru --block-size=4k --blocks=16,128,400 --output-format=json";
    for pattern in [
        "--norandommap",
        "--random_distribution=zipf:1.2",
        "--random_distribution=zipf:0.6:0.25",
        "--random_distribution=pareto:0.2",
        "--random_distribution=pareto:0.7",
        "--random_distribution=normal:5",
        "--random_distribution=normal:45",
        "--random_distribution=zoned:60/5:30/15:10/",
    ] {
        let job = format!("--name=job --rw=randread --size=4000k --io_size=24m {pattern}");
        _ = fs::remove_file(folder.path("log"));
        fio(&folder, &format!("{job} --write_iolog=log"));
        let theirs =
            bufcache().arg("sim").arg(folder.path("log")).args(caches.split(' ')).succeeds();
        let theirs: Vec<Value> = serde_json::from_str(&theirs).unwrap();
        let options = format!("{job} {caches} --shards=1 --readahead=0 --direct=off");
        let ours = jobs_in(&folder.bench(&options).succeeds());
        assert_eq!(column(&ours, "/references"), column(&theirs, "/references"));
        for (ours, theirs) in ours.iter().zip(&theirs) {
            let [ours, theirs] = [ours, theirs].map(|row| number(&row["hit_ratio"]));
            assert!((ours - theirs).abs() < 0.025, "{pattern}: {ours} against {theirs}");
        }
    }
}

#[test]
fn writes_land_on_the_same_blocks_as_fios() {
    if !have_tools(&["fio"]) {
        return;
    }
    let folder = Folder::new();
    for pattern in [
        "--rw=write:12k --offset=16k --size=128k",
        "--rw=write:-8k --size=64k --io_size=20k",
        "--rw=randwrite --offset=25% --size=25%",
        "--rw=write --size=16k --numjobs=3 --offset_increment=40k",
        "--rw=randwrite --io_size=2m --random_distribution=zoned:100/25:0/75",
        "--rw=randwrite --io_size=8k --random_distribution=zipf:50:0.25",
    ] {
        let written = |run: &dyn Fn(&str)| {
            folder.write("image", [0; 256 << 10]);
            run(&format!("--name=job {pattern}"));
            let image = fs::read(folder.path("image")).unwrap();
            image.chunks(4096).map(|block| u8::from(block != [0; 4096])).collect::<Vec<_>>()
        };
        let ours = written(&|job| drop(folder.jobs(&format!("{job} --image=image --destructive"))));
        let theirs =
            written(&|job| drop(fio(&folder, &format!("--ioengine=psync --filename=image {job}"))));
        assert!(ours.contains(&1));
        assert_eq!(ours, theirs, "{pattern}");
    }
}

#[test]
fn json_has_fios_fields_with_fios_types() {
    fn fields(value: &Value, path: &str, all: &mut HashMap<String, bool>) {
        match value.as_object() {
            Some(object) => object
                .iter()
                .for_each(|(name, inner)| fields(inner, &format!("{path}/{name}"), all)),
            None => drop(all.insert(path.to_owned(), value.is_f64())),
        }
    }

    if !have_tools(&["fio"]) {
        return;
    }
    let (folder, job) = (Folder::new(), "--name=job --rw=rw --size=1m --fsync=8");
    let [mut ours, mut theirs] = [HashMap::new(), HashMap::new()];
    fields(&folder.job(job), "", &mut ours);
    fields(&fio(&folder, job)[0], "", &mut theirs);
    assert_eq!(
        Vec::from_iter(
            theirs
                .keys()
                .filter(|path| !ours.contains_key(*path) && !path.starts_with("/job options"))
        ),
        [""; 0]
    );
    ours.retain(|path, _| path.matches('/').count() > 1 && !path.contains("/lat_ns/percentile"));
    assert!(
        ours.contains_key("/read/clat_ns/percentile/99.900000") && ours.contains_key("/write/bw")
    );
    for (path, is_float) in &ours {
        assert_eq!(theirs.get(path), Some(is_float), "{path}");
    }
}
