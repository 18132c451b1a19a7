//! `bufcache policies`.

use super::{column, command, records};
use crate::support::{Run, assert_mentions};

#[test]
fn the_list_has_each_policy_with_its_summary_and_parameters() {
    let listing = command("policies").succeeds();
    for policy in records(&mut command("policies")) {
        let first_word = policy["summary"].as_str().unwrap().split(' ').next().unwrap();
        let line = listing.lines().find(|line| line.split(' ').next() == policy["name"].as_str());
        assert_mentions(line.unwrap(), &[first_word]);
    }
    assert_mentions(&listing, &["recent=10%", "or auto", "[default]"]);
    assert!(listing.lines().all(|line| line.len() <= 100));
}

#[test]
fn the_listed_defaults_are_the_real_ones() {
    let spelled_out = |policy: &serde_json::Value| {
        let text = |value: &serde_json::Value| value.as_str().unwrap().to_owned();
        let parameters = policy["parameters"].as_array().unwrap().iter();
        parameters.fold(text(&policy["name"]), |spec, one| {
            format!("{spec}:{}={}", text(&one["name"]), text(&one["default"]))
        })
    };
    let specs: Vec<_> = records(&mut command("policies")).iter().map(spelled_out).collect();
    let hits = |policies: &str| {
        column(
            &records(
                command("sim gen:zipf:blocks=900,loop:blocks=99 --blocks 80 --policy")
                    .arg(policies),
            ),
            "hits",
        )
    };
    assert_eq!(hits(&specs.join(",")), hits("all"));
}

#[test]
fn a_name_picks_one_and_a_wrong_name_gets_the_nearest() {
    assert_eq!(records(&mut command("policies ARC")).len(), 1);
    assert_mentions(&command("policies seive").fails(2), &["did you mean sieve?", "clock-pro"]);
}
