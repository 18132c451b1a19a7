//! `sim --explain`.

use super::{command, iolog, plain_trace, records};
use crate::support::{Run, assert_mentions, scratch};

fn squeezed(table: &str) -> Vec<String> {
    table.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect()
}

#[test]
fn each_step_shows_hit_or_miss_the_victim_and_the_cache() {
    let folder = scratch();
    let trace = plain_trace(folder.path(), "t.txt", [7, 8, 7, 9]);
    let table = command("sim --explain --policy lru --blocks 2").arg(trace).succeeds();
    let steps =
        ["1 read 7 miss 7", "2 read 8 miss 7 8", "3 read 7 hit 7 8", "4 read 9 miss, evicts 8 7 9"];
    assert_eq!(squeezed(&table)[2..6], steps);
    assert_mentions(&table, &["plain format", "lru: 1 hit in 4 references"]);
}

#[test]
fn policies_stand_side_by_side() {
    let folder = scratch();
    let trace = plain_trace(folder.path(), "t.txt", [7, 8, 7, 9, 8]);
    let mut sim = command("sim --explain --policy lru,fifo,opt --blocks 2");
    let table = sim.arg(trace).succeeds();
    assert_eq!(squeezed(&table)[5], "4 read 9 miss, evicts 8 miss, evicts 7 miss, evicts 7");
    let evictions = records(&mut sim).into_iter().filter(|step| step["step"] == 4);
    assert!(evictions.map(|step| step["victim"].clone()).eq([8, 7, 7]));
}

#[test]
fn blocks_are_named_by_their_file_and_dirty_victims_are_marked() {
    let folder = scratch();
    let trace = iolog(folder.path(), "0 a write 8192 10\n1 b read 0 10\n");
    let table = command("sim --explain --policy lru --blocks 1").arg(trace).succeeds();
    assert_eq!(squeezed(&table)[3], "2 read b:0 miss, evicts a:2 (dirty) b:0");
}

#[test]
fn a_long_trace_is_refused_at_once() {
    let error = command("sim gen:scan:blocks=4G --explain --policy lru --blocks 2").fails(1);
    assert_mentions(&error, &["too long for --explain", "250,000 steps"]);
}
