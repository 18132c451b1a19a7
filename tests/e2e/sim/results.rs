//! What `sim` counts and how it prints it.

use super::{column, command, iolog, plain_trace, records};
use crate::support::{Run, assert_mentions, public_trace, scratch};

/// The textbook string on which FIFO does worse with four frames than with three.
const BELADY: [u64; 12] = [1, 2, 3, 4, 1, 2, 5, 1, 2, 3, 4, 5];

#[test]
fn csv_starts_with_the_fixed_columns_and_names_things_as_typed() {
    let folder = scratch();
    let trace = plain_trace(folder.path(), "belady.v2.txt", BELADY);
    let csv =
        command("sim --policy FIFO,opt --blocks 4,3 --output-format csv").arg(trace).succeeds();
    let starts: Vec<_> =
        csv.lines().map(|line| line.split(',').take(6).collect::<Vec<_>>().join(",")).collect();
    let expected = [
        "trace,policy,cache_blocks,references,hits,hit_ratio",
        "belady,FIFO,3,12,3,0.25",
        "belady,FIFO,4,12,2,0.166667",
        "belady,opt,3,12,5,0.416667",
        "belady,opt,4,12,6,0.5",
    ];
    assert_eq!(starts, expected);
}

#[test]
fn public_traces_have_the_reference_hits() {
    let Some(reference) = public_trace("reference.csv") else { return };
    let reference = std::fs::read_to_string(reference).unwrap();
    let traces = ["lirs/cpp.trace.gz", "lirs/ps.trace.gz"].map(|name| public_trace(name).unwrap());
    let rows =
        records(command("sim --policy lru,sieve,opt --blocks 20,50,100,350,1000").args(traces));
    let mut compared = 0;
    for row in &rows {
        let text = |field: &str| row[field].as_str().unwrap();
        let key =
            format!("{},{},{},libCacheSim,", text("trace"), row["cache_blocks"], text("policy"));
        if let Some(expected) = reference.lines().find_map(|line| line.strip_prefix(&key)) {
            assert_eq!(format!("{},{}", row["references"], row["hits"]), expected, "{key}");
            compared += 1;
        }
    }
    assert!(compared >= 12, "{compared}");
}

#[test]
fn hits_do_not_depend_on_how_the_work_is_divided() {
    let trace = "gen:zipf:blocks=2000:writes=20%,loop:blocks=300:passes=30";
    let run = |options: &str| {
        let rows = records(&mut command(&format!(
            "sim {trace} --policy lru,lirs,race --warmup 500 {options}"
        )));
        ["references", "hits", "disk_reads", "write_backs"].map(|field| column(&rows, field))
    };
    let in_turn = run("--blocks 50,400 --jobs 1");
    assert_eq!(run("--blocks 50,400 --jobs 4"), in_turn);
    // A drawing needs opt, so the trace is spooled.
    assert_eq!(run("--blocks 50,400 --jobs 3 --plot /dev/null"), in_turn);
}

#[test]
fn several_traces_come_out_in_the_order_given() {
    let traces = ["gen:loop:blocks=9000", "gen:scan:blocks=5", "gen:loop:blocks=7"];
    let rows = records(command("sim --policy lru --blocks 10 --jobs 3").args(traces));
    assert!(rows.iter().map(|row| &row["trace"]).eq(traces));
    assert_eq!(column(&rows, "hits"), [0, 0, 63]);
}

#[test]
fn sizes_are_blocks_bytes_or_shares_of_the_footprint() {
    let sizes = "--blocks 7 --cache-size 1M,10%,0.01% --block-size 16k";
    let rows = records(&mut command(&format!("sim gen:loop:blocks=500 --policy lru {sizes}")));
    assert_eq!(column(&rows, "cache_blocks"), [1, 7, 50, 64]);
    assert_eq!(column(&rows, "footprint_blocks"), [500; 4]);
}

#[test]
fn a_cache_far_larger_than_memory_can_be_simulated() {
    let rows = records(&mut command("sim gen:loop:blocks=100 --policy all --cache-size 4T"));
    assert!(column(&rows, "hits").iter().all(|&hits| hits == 900), "{rows:?}");
}

#[test]
fn all_is_every_policy_and_none_beats_opt() {
    let listed = records(&mut command("policies"));
    let rows =
        records(&mut command("sim gen:clusters:blocks=900:span=90 --policy all,lru --blocks 40"));
    assert!(rows.iter().map(|row| &row["policy"]).eq(listed.iter().map(|policy| &policy["name"])));
    assert!(rows.iter().all(|row| row["gap_to_opt"].as_f64().unwrap() >= 0.0));
}

#[test]
fn warmup_fills_the_cache_without_being_counted() {
    for warmup in ["100", "10%"] {
        let rows = records(
            command("sim gen:loop:blocks=100 --policy lru --blocks 100 --warmup").arg(warmup),
        );
        assert_eq!([column(&rows, "references"), column(&rows, "hits")], [[900], [900]]);
    }
}

#[test]
fn access_time_and_gain_are_those_of_the_ncr_paper() {
    let options = "--policy lru --blocks 6 --hit-time 15ns --miss-time 0.1us";
    let mut sim = command(&format!("sim gen:loop:blocks=6:refs=27 {options}"));
    assert_mentions(&sim.succeeds(), &["37.2 ns", "62.8%"]);
    assert_eq!(records(&mut sim)[0]["total_access_ns"], 1005.0);
}

#[test]
fn disk_traffic_follows_what_a_write_back_cache_must_do() {
    let folder = scratch();
    // A whole block, part of one, the first again, a sync, and then a write that stays dirty.
    let requests = "0 a write 0 4096\n1 a write 4100 10\n2 a write 0 4096\n3 a sync 0 0\n4 b read 0 1\n5 a write 0 1\n";
    let rows = records(command("sim --policy lru --blocks 8").arg(iolog(folder.path(), requests)));
    let counts =
        ["references", "hits", "disk_reads", "write_backs"].map(|field| column(&rows, field)[0]);
    assert_eq!(counts, [5, 2, 2, 3]);
    assert_eq!(rows[0]["format"], "fio");
}

#[test]
fn race_and_ncr_report_their_partitions() {
    let mut sim = command("sim gen:loop:blocks=600 --policy race,ncr,lru --blocks 300");
    assert_mentions(&sim.succeeds(), &["race, share of references/frames", "ncr, share of"]);
    let shares: Vec<_> =
        records(&mut sim).iter().map(|row| row["looping_reference_share"].as_f64()).collect();
    assert!(shares[0] > Some(0.7) && shares[1] > Some(0.7) && shares[2].is_none(), "{shares:?}");
}

#[test]
fn with_no_options_the_main_policies_meet_opt_at_sizes_up_to_the_footprint() {
    let table = command("sim gen:loop:blocks=700").succeeds();
    let summary = "generated format, 7,000 references to 700 blocks";
    assert_mentions(
        &table,
        &[summary, "\nlirs ", "\nopt ", "gap to opt", " 512 ", " 700\n", "bufcache mount"],
    );
}

#[test]
fn the_table_marks_and_recommends_the_best_real_policy() {
    let table = command("sim gen:loop:blocks=100 --policy lru,mru,opt --blocks 50").succeeds();
    let marked: Vec<_> = table.lines().filter(|line| line.contains("%*")).collect();
    assert!(marked.len() == 1 && marked[0].starts_with("mru"), "{table}");
    assert_mentions(&table, &["Use mru with 200 KiB", "--policy mru --cache-size 200K"]);
    assert_mentions(&command("sim gen:scan").succeeds(), &["No cache helps"]);
}

#[test]
fn a_traces_name_stays_text() {
    let folder = scratch();
    let trace = plain_trace(folder.path(), "=1+1\x1b[2J.txt", BELADY);
    for format in ["table", "csv"] {
        let output = command("sim --blocks 2 --output-format").arg(format).arg(&trace).succeeds();
        assert!(!output.contains('\x1b') && !output.contains("\n=1"), "{output}");
    }
}

#[test]
fn traces_whose_names_collide_get_as_much_of_their_paths_as_tells_them_apart() {
    let folder = scratch();
    let paths = ["run.1", "run.2", "x/a/t.txt", "x/b/t.txt", "other.txt", "twice.txt", "twice.txt"];
    let names = ["run.1", "run.2", "a/t.txt", "b/t.txt", "other", "twice", "twice (2)"];
    for path in paths {
        std::fs::create_dir_all(folder.path().join(path).parent().unwrap()).unwrap();
        plain_trace(folder.path(), path, [1]);
    }
    for words in
        ["sim --policy lru --blocks 2", "sim --policy lru --blocks 2 --explain", "trace info"]
    {
        let mut run = command(&format!("{words} --output-format csv"));
        let csv = run.args(paths).current_dir(&folder).succeeds();
        assert!(csv.lines().skip(1).map(|row| row.split(',').next().unwrap()).eq(names), "{csv}");
    }
}

#[test]
fn the_advice_is_the_knee_and_shows_what_each_further_step_buys() {
    let advice = |trace: &str| {
        let table = command(&format!("sim {trace}")).succeeds();
        table.split_whitespace().collect::<Vec<_>>().join(" ")
    };
    // Two loops: the small one has half of the references, and fits into 128 blocks.
    let loops = "gen:loop:blocks=128:passes=80+loop:blocks=2048:passes=5 --policy lru";
    let last_step = "8.5 MiB lru 89.4% +4.5 MiB +40.0 points -79.0%";
    assert_mentions(
        &advice(loops),
        &["Use lru with 512 KiB: it hits 49.4%", "the knee", last_step],
    );
    let straight = advice("gen:loop:blocks=1024 --policy mru");
    assert_mentions(&straight, &["Use mru with 2 MiB", "no knee: hits grow in step"]);
    let cliff = advice("gen:loop:blocks=1024 --policy lru");
    assert_mentions(&cliff, &["Use lru with 4 MiB", "only when every block fits"]);
}
