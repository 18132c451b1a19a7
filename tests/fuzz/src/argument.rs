//! The fuzz target for an argument that has a syntax: a generator, size, count or time.
//!
//! Dictionary: tools/src/trace/generate tools/src/support

use std::path::Path;

use bufcache_tools::fuzzing::{
    Workload, parse_count, parse_nanos, parse_percentage, parse_seconds, parse_size, show_nanos,
};

use crate::{Target, seeds_of};

inventory::submit!(Target { module: module_path!(), run, seeds });

fn seeds() -> Vec<Vec<u8>> {
    seeds_of(&[
        "zipf:theta=0.5:blocks=5e3:writes=10%,loop:blocks=1K:passes=2:file=1+scan:refs=9",
        "two-pools:hot=2%:share=80%:seed=7+clusters:reuse=50%:span=10,uniform:refs=1_000",
        "1.5 GiB",
        "12.5%",
        "0.5us",
    ])
}

fn run(input: &[u8]) -> bool {
    let text = &*String::from_utf8_lossy(input);
    if let Ok(bytes) = parse_size(text) {
        assert_eq!(parse_size(&bytes.to_string()), Ok(bytes));
    }
    let verdicts = [
        generator(text),
        parse_size(text).is_ok(),
        parse_count(text).is_ok(),
        parse_percentage(text).is_some(),
        parse_nanos(text).map(show_nanos).is_ok(),
        parse_seconds(text).is_ok(),
    ];
    verdicts.contains(&true)
}

fn generator(text: &str) -> bool {
    const MOST: u64 = 100;

    let Ok(Some(workload)) = Workload::named_by(Path::new(&format!("gen:{text}"))) else {
        return false;
    };
    let promised = workload.references();
    assert_eq!(workload.take(MOST as usize).count() as u64, promised.min(MOST));
    true
}
