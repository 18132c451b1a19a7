use std::ops::Range;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::load::bench::job::{self, Notes};
use crate::load::bench::plan::Plan;

fn plan(options: &str) -> anyhow::Result<Plan> {
    let text = format!("[job]\n{}", options.replace(' ', "\n"));
    Plan::new(job::parse(text.as_bytes(), "test", &mut Notes::default())?, None, 4096)
}

fn requests_of(task: &Task) -> impl Iterator<Item = Request> {
    let mut requests = Requests::new(task);
    std::iter::from_fn(move || requests.next(|direction| direction))
}

fn offsets(options: &str) -> Vec<u64> {
    requests_of(&plan(options).unwrap().tasks[0]).map(|request| request.offset).collect()
}

#[test]
fn a_random_map_covers_each_byte_once_whatever_the_lengths() {
    for options in ["rw=randread", "rw=randrw bsrange=1k-64k", "rw=randwrite bssplit=512/:8k/"] {
        let plan = plan(&format!("size=3m offset=8k {options}")).unwrap();
        let mut all: Vec<_> = requests_of(&plan.tasks[0]).map(|request| request.bytes()).collect();
        assert!(!all.is_sorted_by_key(|bytes| bytes.start));
        all.sort_by_key(|bytes| bytes.start);
        let end = all.iter().try_fold(8192, |end, bytes| (bytes.start == end).then_some(bytes.end));
        assert_eq!(end, Some((3 << 20) + 8192), "{options}");
    }
}

#[test]
fn the_seed_alone_decides_the_order() {
    let order = |options: &str| offsets(&format!("rw=randread size=1m {options}"));
    assert_eq!(order(""), order(""));
    assert_eq!(order("randseed=7 randrepeat=0"), order("randseed=7"));
    assert_ne!(order("randseed=7"), order("randseed=8"));
    assert_ne!(order("randrepeat=0"), order("randrepeat=0"));
    assert_eq!(order("loops=2"), order("").repeat(2));

    let copies = plan("rw=randread size=1m numjobs=2 filename=shared").unwrap().tasks;
    assert!(requests_of(&copies[0]).ne(requests_of(&copies[1])));
}

#[test]
fn any_mix_of_options_stays_in_its_range_and_in_whole_sectors_when_it_says_so() {
    let choices: [&[&str]; 9] = [
        &[
            "rw=read",
            "rw=rw:3k",
            "rw=write:-9k",
            "rw=read:-1k",
            "rw=randrw",
            "rw=randwrite:3",
            "rw=randtrimwrite",
            "rw=trimwrite",
        ],
        &[
            "",
            "bs=1k,12k",
            "bs=5000,3",
            "bsrange=1k-9k",
            "bsrange=3k-7k,2k-4k",
            "bssplit=1k/9:5k/9",
        ],
        &["size=12k", "size=70001", "size=1m offset=33%", "filesize=99k offset=512", "size=4k"],
        &["", "norandommap", "ba=512", "ba=64k", "percentage_random=50", "rw_sequencer=identical"],
        &[
            "",
            "",
            "",
            "random_distribution=zipf:0.3",
            "random_distribution=pareto:0.9:1",
            "random_distribution=normal:99:0",
            "random_distribution=zoned:50/0:50/100",
        ],
        &["", "loops=3", "io_size=300%", "time_based runtime=1", "io_size=1"],
        &["", "verify=md5", "verify=md5 verify_backlog=2 fsync=3"],
        &["", "", "random_generator=lfsr", "zonesize=8k zoneskip=3k", "zonesize=30k zonerange=13k"],
        &["", "", "nrfiles=3", "nrfiles=5 openfiles=2 file_service_type=zipf:2 fsync_on_close=1"],
    ];
    let (mut rng, mut planned) = (Xoshiro256PlusPlus::seed_from_u64(1), 0);
    for _ in 0..3000 {
        let options = choices.map(|options| *options.choose(&mut rng).unwrap()).join(" ");
        let Ok(plan) = plan(&format!("{options} randseed={}", rng.random::<u64>())) else {
            continue;
        };
        let (task, is_aligned) = (&plan.tasks[0], plan.misaligned(512).is_none());
        let transfers = requests_of(task).take(300).filter(|request| request.length > 0);
        let checked = transfers.inspect(|request| {
            let Range { start, end } = request.bytes();
            let range = &task.region(request).range;
            assert!(range.start <= start && start < end && end <= range.end, "{options}");
            assert!(request.length as u64 <= task.job.longest(), "{options}");
            assert!(!is_aligned || (start | end).is_multiple_of(512), "{options}");
        });
        planned += usize::from(checked.count() > 0);
    }
    assert!(planned > 1500);
}
