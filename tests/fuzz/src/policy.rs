//! The fuzz target for a policy. The input is a line with a specification, a byte for the capacity,
//! and then a byte for each event. Whatever parses must run, and never beat `opt`.
//!
//! Dictionary: bufcache/src/policy

use bufcache::policy::{BlockId, Origin, PolicySpec, registry};
use bufcache::sim::{Event, NextUses, Operation, Simulator};

use crate::Target;

inventory::submit!(Target { module: module_path!(), run, seeds });

fn run(input: &[u8]) -> bool {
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

fn seeds() -> Vec<Vec<u8>> {
    let seeds = registry().iter().map(|info| {
        let parameters: String = info.parameters.iter().map(|each| format!(":{each}")).collect();
        format!("{}{parameters}\n\x04abcabcdefgabcdefgzazbzc", info.name).into_bytes()
    });
    seeds.collect()
}
