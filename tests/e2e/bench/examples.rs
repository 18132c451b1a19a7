//! The example job files that come with Debian's fio.

use super::*;
use crate::support::{available, random_bytes};

/// Those that are refused, by the option that we lack. All others must run.
const REFUSED: [(&str, &str); 3] = [
    (
        "ioengine",
        "cpuio e4defrag e4defrag2 exec falloc filecreate-ioengine filedelete-ioengine \
         filestat-ioengine ftruncate gpudirect-rdmaio-client gpudirect-rdmaio-server netio \
         netio_multicast rdmaio-client rdmaio-server",
    ),
    ("sg_write_mode", "sg_verify sg_verify-fail sg_write_same_ndob"),
    (
        "zonemode",
        "libzbc-rand-write libzbc-seq-read uring-cmd-zoned xnvme-zoned zbd-rand-write zbd-seq-read",
    ),
];

/// Makes an example small and short, and leaves its pattern as it is.
const SMALL: &str = "--image=image --destructive --size=2m --offset=0 --offset_increment=0 \
    --runtime=20ms --ramp_time=0 --startdelay=0 --direct=off --cache-size=1m --output-format=json";

#[test]
fn every_example_runs_or_is_refused_with_the_name_of_the_option_that_we_lack() {
    let examples = PathBuf::from("/usr/share/doc/fio/examples");
    if !available("fio-examples", examples.join("zipf.fio").exists()) {
        return;
    }
    let folder = Folder::new();
    folder.write("image", random_bytes(1, 2 << 20));
    let mut ran = 0;
    for path in fs::read_dir(examples).unwrap().map(|entry| entry.unwrap().path()) {
        let Some(name) = path.file_name().unwrap().to_str().unwrap().strip_suffix(".fio") else {
            continue;
        };
        let mut bench = folder.bench(SMALL);
        bench.arg(&path).envs([("FIO_RW", "randread"), ("FIO_IODEPTH", "2"), ("FIO_BS", "4k")]);
        match REFUSED.iter().find(|(_, names)| names.split(' ').any(|known| known == name)) {
            Some((option, _)) => assert_mentions(&bench.fails(1), &[&format!(": {option}=")]),
            None => {
                let jobs = jobs_in(&bench.succeeds());
                let is_busy = |job: &Value| {
                    ["read", "write", "trim"].iter().any(|way| job[way]["total_ios"] != 0)
                };
                assert!(jobs.iter().any(is_busy), "{name}");
                ran += 1;
            }
        }
    }
    assert!(ran >= 62, "{ran}");
}
