//! What users type: policies, generators, sizes and the like.

use std::path::Path;

use bufcache::policy::{BlockId, Origin, PolicySpec, registry};
use bufcache::sim::{Event, NextUses, Operation, Simulator};

use super::{Target, seeds_of};
use crate::support::duration;
use crate::support::options::{cache, count, size};
use crate::trace::generate::Workload;

/// A line with a specification, a byte for the capacity, and then a byte for each event.
pub(super) const POLICY: Target = Target { name: "policy", run: policy, seeds: policy_seeds };

/// Any one of the other arguments that have a syntax.
pub(super) const ARGUMENT: Target = Target {
    name: "argument",
    run: argument,
    seeds: || {
        seeds_of(&[
            "zipf:theta=0.5:blocks=5e3:writes=10%,loop:blocks=1K:passes=2:file=1+scan:refs=9",
            "two-pools:hot=2%:share=80%:seed=7+clusters:reuse=50%:span=10,uniform:refs=1_000",
            "1.5 GiB",
            "12.5%",
            "0.5us",
        ])
    },
};

fn policy(input: &[u8]) -> bool {
    let mut parts = input.splitn(2, |&byte| byte == b'\n');
    let text = String::from_utf8_lossy(parts.next().unwrap_or_default());
    let policy = match text.parse::<PolicySpec>() {
        Ok(policy) => policy,
        Err(error) => {
            assert!(!error.to_string().is_empty());
            return false;
        }
    };
    assert_eq!(policy.to_string().parse::<PolicySpec>().unwrap().name(), policy.name());

    // Whatever parses must also work.
    let (&capacity, bytes) = parts.next().and_then(<[u8]>::split_first).unwrap_or((&0, &[]));
    let events: Vec<_> = bytes.iter().map(|&byte| event(byte)).collect();
    let future = NextUses::of(&events);
    let [hits, most] = [policy, "opt".parse().unwrap()].map(|policy| {
        let mut simulator =
            Simulator::with_future(&policy, u64::from(capacity) + 1, &future).unwrap();
        simulator.feed(&events);
        simulator.report().hits
    });
    let has_discards = events.iter().any(|event| matches!(event, Event::Discard { .. }));
    assert!(has_discards || hits <= most, "{hits} hits, where opt has {most}");
    true
}

fn event(byte: u8) -> Event {
    let (block, origin) = (BlockId(byte.into()), Origin::new(1, u32::from(byte >> 6)));
    match byte {
        0xff => Event::Flush,
        0xf0.. => Event::Discard { first: BlockId(u64::from(byte & 15) * 16), count: 5 },
        0xc0.. => Event::reference(block, Operation::Write, origin),
        _ => Event::reference(block, Operation::Read, origin),
    }
}

fn policy_seeds() -> Vec<Vec<u8>> {
    let seeds = registry().iter().map(|info| {
        let parameters: String = info.parameters.iter().map(|each| format!(":{each}")).collect();
        format!("{}{parameters}\n\x04abcabcdefgabcdefgzazbzc", info.name).into_bytes()
    });
    seeds.collect()
}

fn argument(input: &[u8]) -> bool {
    let text = &*String::from_utf8_lossy(input);
    if let Ok(bytes) = size::parse(text) {
        assert_eq!(size::parse(&bytes.to_string()), Ok(bytes));
    }
    let verdicts = [
        generator(text),
        size::parse(text).is_ok(),
        count::parse(text).is_ok(),
        count::parse_percentage(text).is_some(),
        duration::parse_nanos(text).map(duration::show).is_ok(),
        cache::parse_seconds(text).is_ok(),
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
