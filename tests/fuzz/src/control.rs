//! The fuzz target for the control socket. Each line is a request to one cache, or a reply to show.
//!
//! Dictionary: tools/src/operate/control bufcache/src/policy

use std::path::Path;

use bufcache::Cache;
use bufcache::blockdev::MemoryDevice;
use bufcache_tools::fuzzing::{
    Change, Daemon, OperatingOptions, Reply, Request, Snapshot, interval_line, receive, report,
    settings,
};
use clap::{Args, Command, FromArgMatches};

use crate::{Target, seeds_of};

inventory::submit!(Target { module: module_path!(), run, seeds });

/// Sizes that a machine might grant, and that would rightly take much memory and time.
const COSTLY: std::ops::Range<u64> = 1 << 26..1 << 50;

fn seeds() -> Vec<Vec<u8>> {
    seeds_of(&[
        r#"{"request":"stats"}
{"request":"unmount","force":false}
{"reply":"progress","dirty_bytes":1}
{"reply":"failed","message":"no"}"#,
        r#"{"request":"change","to":{"policy":"2q","capacity_bytes":8192,"write_mode":"around"}}
{"request":"change","to":{"policy":"lirs:history=4","flush":true,"drop_clean":true}}
{"request":"change","to":{"export":"","refresh_size":true}}
{"request":"add_export","name":"a","image":"a.img"}
{"reply":"stats","exports":[{"export":"a","hits":1},{"export":"b"}]}"#,
        concat!(
            r#"{"reply":"stats","seconds":1.5,"hits":18446744073709551615,"block_size":512,"#,
            r#""misses":18446744073709551615,"miss_ratio_curve":[{"capacity_bytes":1,"miss_ratio":0.5}],"#,
            r#""read_latency":{"sum_ns":9,"buckets":[[5,18446744073709551615],[9,18446744073709551615]]}}"#,
            "\n",
            r#"{"reply":"stats","seconds":2,"partitions":[{"name":"a","references":1,"blocks":2}]}"#,
        ),
    ])
}

fn run(mut input: &[u8]) -> bool {
    let (mut daemon, mut earlier) = (None, Snapshot::default());
    while !input.is_empty() {
        match (receive(&mut { input }), receive(&mut input)) {
            (Ok(Request::Change { to }), _) => change(daemon.get_or_insert_with(start), &to),
            (_, Ok(Reply::Stats(snapshot))) => {
                let interval = snapshot.since(&earlier);
                assert!(report(&snapshot).contains("hit ratio"));
                assert_eq!(interval_line(&interval).lines().count(), 1);
                earlier = *snapshot;
            }
            (Err(_), Err(_)) => return false,
            _ => {}
        }
    }
    true
}

fn start() -> Daemon {
    let cache = Cache::builder().capacity(16 << 10).build(MemoryDevice::new(1 << 20)).unwrap();
    let matches = OperatingOptions::augment_args(Command::new("serve")).get_matches_from(["serve"]);
    let options = OperatingOptions::from_arg_matches(&matches).unwrap();
    Daemon::start(&options, &cache, Path::new("memory"), None, false).unwrap()
}

/// No change loses data, and one that is refused changes nothing.
fn change(daemon: &Daemon, change: &Change) {
    if change.capacity_bytes.is_some_and(|bytes| COSTLY.contains(&bytes)) {
        return;
    }
    let (subject, written, mut read) = (&daemon.subject, [7; 9000], [0; 9000]);
    daemon.export.cache().write_at(&written, 100).unwrap();
    let before = settings(&subject.snapshot());
    if change.apply(subject).is_err() {
        assert_eq!(settings(&subject.snapshot()), before);
    }
    daemon.export.cache().read_at(&mut read, 100).unwrap();
    assert!(read == written);
}
