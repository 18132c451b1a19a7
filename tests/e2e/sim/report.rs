//! `sim --report` and `--plot`, as a real browser shows them.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::{Value, json};

use super::{command, iolog, records};
use crate::support::{Run, assert_mentions, have_tools, scratch};

const WORKLOAD: &str =
    "gen:scan:blocks=2000+loop:blocks=500:passes=12+uniform:blocks=400:refs=2000";

/// The document at `path` once headless Chromium has run its scripts.
fn rendered(path: &Path, flags: &[&str]) -> String {
    let profile = scratch();
    let mut browser = Command::new("chromium");
    browser.args([
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-sync",
    ]);
    browser.args(["--disable-background-networking", "--disable-component-update", "--dump-dom"]);
    browser.args(rustix::process::geteuid().is_root().then_some("--no-sandbox")).args(flags);
    browser.arg(format!("--user-data-dir={}", profile.path().display()));
    browser.arg("--window-size=1100,2400").arg(path).succeeds()
}

/// What `probe.js` finds when it uses the page as a reader would.
fn probe(page: &Path, flags: &[&str]) -> Value {
    let watch = "<head><script>errors = []; onerror = (error) => errors.push(error)</script>";
    let html = fs::read_to_string(page).unwrap().replacen("<head>", watch, 1);
    let probed = page.with_file_name("probed.html");
    fs::write(&probed, format!("{html}<script>{}</script>", include_str!("probe.js"))).unwrap();
    let document = rendered(&probed, flags);
    let findings = document.split_once(r#"<script type="application/json">"#).expect(&document).1;
    serde_json::from_str(findings.split_once("</script>").unwrap().0).unwrap()
}

fn write_report(folder: &Path, sim: &mut Command) -> (PathBuf, Vec<Value>) {
    let page = folder.join("report.html");
    let rows = records(sim.arg("--report").arg(&page));
    (page, rows)
}

#[test]
fn the_page_has_hover_values_and_a_legend_that_toggles() {
    if !have_tools(&["chromium"]) {
        return;
    }
    let folder = scratch();
    let mut sim = command("sim --policy lru,lirs --blocks 100,300,600");
    let (page, rows) = write_report(folder.path(), sim.arg(WORKLOAD));
    let found = probe(&page, &[]);
    let text = |key: &str| found[key].as_str().unwrap();

    assert_eq!((&found["errors"], &found["fetched"]), (&json!([]), &json!([])));
    assert_eq!(found["legend"], json!(["lru", "lirs", "opt"]));
    assert_eq!(rows.len(), 6, "opt is only the page's ceiling");

    let value = |row: &Value| {
        format!(
            "{}{:.2}%",
            row["policy"].as_str().unwrap(),
            100.0 * row["hit_ratio"].as_f64().unwrap()
        )
    };
    assert_mentions(text("hover"), &["300 blocks", &value(&rows[1]), &value(&rows[4])]);
    assert_mentions(text("keyboard"), &["600 blocks", &value(&rows[5])]);
    assert_eq!(
        found["drawn"],
        json!([[true, true, true], [false, true, true], [true, true, true]])
    );
    assert!(!text("hoverWithoutFirst").contains("lru"));

    // The picture's middle lies in the loop, and its first tenth in the scan.
    assert_eq!(found["patterns"], json!(["sequential", "looping"]));
    assert_mentions(text("advice"), &["Use ", "bufcache mount", "With --prefetch sequential"]);
    assert_mentions(text("firstStep"), &["Up to reference 125", "lru0.00%"]);

    // LRU hits exactly the distances up to its size.
    let lru = records(command("sim --policy lru --blocks 256").arg(WORKLOAD));
    let up_to = format!("{:.1}% in all up to 1 MiB", 100.0 * lru[0]["hit_ratio"].as_f64().unwrap());
    assert_mentions(&found["reuse"].to_string(), &[&up_to, "are first uses"]);
}

#[test]
fn the_page_reads_in_light_and_dark() {
    if !have_tools(&["chromium"]) {
        return;
    }
    let folder = scratch();
    let (page, _) =
        write_report(folder.path(), command("sim --policy all --blocks 100,300").arg(WORKLOAD));
    for (scheme, is_dark) in [(1, false), (0, true)] {
        let found = probe(&page, &[&format!("--blink-settings=preferredColorScheme={scheme}")]);
        assert_eq!(found["isDark"], is_dark);
        assert!(found["leastTextContrast"].as_f64().unwrap() >= 4.5, "{found}");
        assert!(found["leastCurveContrast"].as_f64().unwrap() >= 2.8, "{found}");
        assert_eq!(found["shapes"], found["legend"].as_array().unwrap().len(), "without colour");
    }
}

#[test]
fn names_from_a_trace_stay_text_in_the_page_and_the_plot() {
    if !have_tools(&["chromium"]) {
        return;
    }
    let folder = scratch();
    let name = "<img src=x onerror=errors=1>&\"'";
    let trace = folder.path().join(name);
    let requests = "0 </svg><b>\"bold read 0 4096\n1 other read 0 4096\n2 other read 0 4096\n";
    fs::rename(iolog(folder.path(), requests), &trace).unwrap();
    let plot = folder.path().join("plot.svg");
    let (page, _) = write_report(folder.path(), command("sim --plot").args([&plot, &trace]));

    let found = probe(&page, &[]);
    assert_eq!(
        [&found["heading"], &found["errors"], &found["foreign"]],
        [&json!(name), &json!([]), &json!(0)]
    );
    let svg = rendered(&plot, &[]);
    assert!(
        svg.starts_with("<svg") && !svg.contains("parsererror") && !svg.contains("<img"),
        "{svg}"
    );
}

#[test]
fn the_plot_has_a_curve_for_each_policy_of_each_trace_and_nothing_from_outside() {
    let folder = scratch();
    let mut sim = command(
        "sim gen:loop:blocks=50 gen:scan:blocks=1 --policy lru,mru --plot p.svg --report r.html",
    );
    sim.current_dir(&folder).succeeds();
    let [svg, html] =
        ["p.svg", "r.html"].map(|name| fs::read_to_string(folder.path().join(name)).unwrap());
    assert_eq!(svg.matches("data-key=").count(), 6);
    assert_mentions(&svg, &["<title>lru: 90.0% at 200 KiB (50 blocks)</title>"]);
    for text in [svg.replace("http://www.w3.org/2000/svg", ""), html] {
        assert!(["://", "src=", "url(", "NaN"].iter().all(|word| !text.contains(word)), "{text}");
    }
}
