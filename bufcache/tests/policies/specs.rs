//! Naming policies and their parameters.

use bufcache::policy::{PolicySpec, Setup, registry};

use crate::support::{mixed_blocks, reads, simulate, spec};

fn error(text: &str) -> String {
    text.parse::<PolicySpec>().unwrap_err().to_string()
}

#[test]
fn a_spec_displays_as_typed_and_knows_its_plain_name() {
    for (text, name) in
        [("LIRS:History=4", "lirs"), ("S3FIFO", "s3-fifo"), ("clock_pro", "clock-pro")]
    {
        assert_eq!((spec(text).to_string().as_str(), spec(text).name()), (text, name));
    }
    assert_eq!(PolicySpec::default().to_string(), "auto");
}

#[test]
fn spelling_out_the_defaults_changes_nothing() {
    let trace = reads(mixed_blocks(1, 200, 5000));
    for info in registry() {
        let settings: String = info.parameters.iter().map(|it| format!(":{it}")).collect();
        let spelled = format!("{}{settings}", info.name);
        assert_eq!(simulate(&spelled, 60, &trace), simulate(info.name, 60, &trace), "{spelled}");
    }
}

#[test]
fn parameters_take_effect() {
    let trace = reads(mixed_blocks(1, 200, 20_000));
    for text in [
        "lirs:hir=30%",
        "lirs:history=0",
        "clock-pro:cold=50%",
        "2q:in=60%",
        "2q:out=200%",
        "s3-fifo:small=0.5",
        "s3-fifo:ghost=10%",
        "s3-fifo:promote=1",
        "w-tinylfu:window=50%",
        "w-tinylfu:protected=10%",
        "w-tinylfu:sample=2",
    ] {
        let default = simulate(spec(text).name(), 60, &trace);
        assert_ne!(simulate(text, 60, &trace).hits, default.hits, "{text}");
    }
}

#[test]
fn a_wrong_name_gets_the_nearest_and_all_valid_ones() {
    for (typed, meant) in [("lris", "lirs"), ("tinylfu", "w-tinylfu"), ("seive", "sieve")] {
        let message = error(typed);
        assert!(message.contains(&format!("did you mean {meant}?")), "{message}");
        assert!(registry().iter().all(|info| message.contains(info.name)), "{message}");
    }
    assert!(!error("zzzzzz").contains("did you mean"));
    assert!(error("").starts_with("unknown policy ''"));
    assert!(error("history=4").contains("follow a colon"));
}

#[test]
fn a_wrong_parameter_gets_the_nearest_and_all_valid_ones() {
    let message = error("s3-fifo:smal=5%");
    assert!(message.contains("did you mean small?"), "{message}");
    assert!(message.ends_with("small=10%, ghost=90%, promote=2"), "{message}");
    assert_eq!(error("lru:size=3"), "lru has no parameter 'size'; it takes none");
    assert_eq!(error("2q:in=5%:IN=6%"), "2q: in is given twice");
}

#[test]
fn a_wrong_value_gets_the_valid_range() {
    for value in ["", "=", "=5", "=101%", "=-1%", "=NaN%", "=inf", "=5%%", "=automatic"] {
        let message = error(&format!("clock-pro:cold{value}"));
        assert!(message.contains("takes 0% to 100% or auto"), "{message}");
    }
    assert!(error("s3-fifo:promote=1.5").contains("a whole number from 1 to 3"));
}

#[test]
fn messages_are_short_and_free_of_control_characters() {
    let message = error(&format!("\x1b[2J{}", "x".repeat(1 << 20)));
    assert!(message.len() < 400 && !message.contains('\x1b'), "{message}");
}

#[test]
fn only_opt_cannot_be_built_for_a_live_cache() {
    for info in registry() {
        match spec(info.name).build(Setup::new(10)) {
            Ok(_) => assert!(!info.is_simulator_only()),
            Err(error) => {
                assert!(info.name == "opt" && error.to_string().contains("simulator-only"))
            }
        }
    }
}
