//! The report as one HTML page, which loads nothing and reads in full without its script.

use std::fmt::{self, Write};

use serde_json::{Value, json};

use super::curves::{self, Chart, Tooltips};
use super::markup::{Escaped, json_attribute};
use super::{advice, palette, patterns, reuse, timeline};
use crate::analyse::sim::{Advice, CLASSES, Curve, Picture, Reuse, TraceResult, details};
use crate::support::text;

const HEAD: &str = r#"<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'">
<link rel="icon" href="data:,">"#;

pub(super) fn write(out: &mut String, traces: &[TraceResult]) -> fmt::Result {
    let subject = match traces {
        [trace] => trace.name.clone(),
        _ => format!("{} traces", traces.len()),
    };
    writeln!(out, "{HEAD}\n<title>Cache report: {}</title>", Escaped(&subject))?;
    write!(out, "<style>\n{}", include_str!("page.css"))?;
    palette::write_dark_rules(out)?;
    writeln!(
        out,
        "\n</style>\n</head>\n<body>\n<main>\n<h1>Which cache suits this workload?</h1>"
    )?;

    if traces.len() > 1 {
        write!(out, "<nav>")?;
        for (index, trace) in traces.iter().enumerate() {
            write!(out, r##"<a href="#trace-{index}">{}</a>"##, Escaped(&trace.name))?;
        }
        writeln!(out, "</nav>")?;
    }
    for (index, trace) in traces.iter().enumerate() {
        writeln!(out, r#"<section id="trace-{index}">"#)?;
        write_trace(out, trace)?;
        writeln!(out, "</section>")?;
    }

    writeln!(
        out,
        "<footer>Simulated by bufcache {}, with {}. \
         <code>bufcache replay</code> measures the same trace with real I/O.</footer>",
        env!("CARGO_PKG_VERSION"),
        traces.first().map(TraceResult::setup).unwrap_or_default()
    )?;
    writeln!(out, "</main>\n<div class=\"tip\" role=\"status\" hidden></div>")?;
    writeln!(out, "<script>\n{}</script>\n</body>\n</html>", include_str!("page.js"))
}

fn write_trace(out: &mut String, trace: &TraceResult) -> fmt::Result {
    writeln!(out, "<h2>{}</h2>", Escaped(&trace.name))?;
    writeln!(out, r#"<p class="note">{}</p>"#, Escaped(&trace.summary()))?;
    let advice = Advice::of(trace);
    advice::write(out, &trace.doubts, &advice, trace.trials.as_ref())?;
    write_curves(out, trace, &advice)?;
    advice::write_steps(out, &advice)?;
    trace.trials.iter().try_for_each(|trials| advice::write_trials(out, trials))?;
    if let Some(picture) = &trace.picture {
        write_picture(out, picture)?;
    }
    write_timeline(out, trace, advice.size)?;
    trace.reuse.iter().try_for_each(|reuse| write_reuse(out, trace, reuse))?;
    write_hit_ratios(out, trace)?;
    write_details(out, trace, advice.size)
}

fn heading(out: &mut String, title: &str, note: &str) -> fmt::Result {
    writeln!(out, r#"<h3>{title}</h3><p class="note">{}</p>"#, Escaped(note))
}

fn write_curves(out: &mut String, trace: &TraceResult, advice: &Advice) -> fmt::Result {
    let title = "Hit ratio against cache size";
    let note = "opt knows the future, so no policy can enter the shade above it. The ring marks the \
                recommendation. Click a name to hide its curve, or double-click to see it alone.";
    heading(out, title, note)?;

    let chart = Chart::new(trace);
    let percents = |curve: &Curve| -> Vec<f64> {
        curve.runs.iter().map(|run| (1e6 * run.hit_ratio()).round() / 1e4).collect()
    };
    let data = json!({
        "xs": chart.xs.iter().map(|x| (10.0 * x).round() / 10.0).collect::<Vec<_>>(),
        "sizes": trace.sizes.iter().map(|&size| trace.describe_size(size)).collect::<Vec<_>>(),
        "percents": trace.curves.iter().map(percents).collect::<Vec<_>>(),
    });
    open_curves(out, trace, &data, title)?;
    chart.draw(out, Tooltips::Scripted)?;
    if let Some(hit_ratio) = advice.hit_ratio {
        chart.draw_recommendation(out, advice.size, hit_ratio)?;
    }
    writeln!(out, "</svg></div></figure>")
}

fn write_picture(out: &mut String, picture: &Picture) -> fmt::Result {
    let title = "Block against time";
    let note = "A scan is one rising line, a loop is the same line again and again, and hot blocks \
                are level bands. Blocks that the trace never touches are left out.";
    heading(out, title, note)?;

    let rows: Vec<_> =
        picture.rows.iter().map(|row| json!([row.file, text::count(row.block)])).collect();
    let files: Vec<_> = picture.files.iter().map(|name| text::printable(name)).collect();
    let data = json!({
        "references": picture.references,
        "columns": picture.columns,
        "rows": rows,
        "files": files,
    });
    writeln!(out, r#"<figure data-patterns="{}"><div class="legend">"#, json_attribute(&data))?;
    for (name, count) in CLASSES.iter().zip(picture.class_counts) {
        let label = format!("{name} {}", text::percent(count as f64 / picture.references as f64));
        let swatch = format!(r#"<path class="{name}" stroke-width="12" d="M1 7h12"/>"#);
        legend_button(out, name, &label, (14, &swatch))?;
    }
    open_drawing(out, patterns::HEIGHT, title)?;
    patterns::draw(out, picture)?;
    writeln!(out, "</svg></div></figure>")
}

fn write_timeline(out: &mut String, trace: &TraceResult, size: usize) -> fmt::Result {
    if trace.times.len() < 2 {
        return Ok(());
    }
    let title = "Hit ratio over time";
    let note = format!(
        "In a cache of {}. Each point covers the references since the one before. A dip is a change \
         of phase, and its width shows how long a policy takes to adapt.",
        trace.describe_size(trace.sizes[size])
    );
    heading(out, title, &note)?;

    let percents = |curve: &Curve| -> Vec<f64> {
        curve.timelines[size].iter().map(|ratio| (1e4 * ratio).round() / 1e2).collect()
    };
    let name = |&time: &u64| format!("Up to reference {}", text::count(time));
    let data = json!({
        "xs": timeline::xs(trace).iter().map(|x| (10.0 * x).round() / 10.0).collect::<Vec<_>>(),
        "sizes": trace.times.iter().map(name).collect::<Vec<_>>(),
        "percents": trace.curves.iter().map(percents).collect::<Vec<_>>(),
    });
    open_curves(out, trace, &data, title)?;
    timeline::draw(out, trace, size)?;
    writeln!(out, "</svg></div></figure>")
}

fn write_reuse(out: &mut String, trace: &TraceResult, reuse: &Reuse) -> fmt::Result {
    let title = "Reuse distances";
    let note = format!(
        "A reference's reuse distance is how much data was used since the last use of its block, \
         that block included. An LRU cache of some size hits the bars up to that size.{}",
        if reuse.least > 1 { " They are estimated from a sample of the blocks." } else { "" }
    );
    heading(out, title, &note)?;
    write!(out, r#"<figure><div class="legend">"#)?;
    open_drawing(out, curves::HEIGHT, title)?;
    reuse::draw(out, trace, reuse)?;
    writeln!(out, "</svg></div></figure>")
}

/// Opens a figure with a curve for each policy, whose script shows `data`.
fn open_curves(out: &mut String, trace: &TraceResult, data: &Value, title: &str) -> fmt::Result {
    writeln!(out, r#"<figure data-curves="{}"><div class="legend">"#, json_attribute(data))?;
    for (curve, look) in curves::looks(trace) {
        legend_button(out, &curve.label, &curve.label, (28, &look.sample(0.0, 7.0)))?;
    }
    open_drawing(out, curves::HEIGHT, title)
}

fn legend_button(
    out: &mut String,
    name: &str,
    label: &str,
    (width, sample): (u32, &str),
) -> fmt::Result {
    writeln!(
        out,
        r#"<button type="button" aria-pressed="true" data-name="{}"><svg width="{width}" height="14" aria-hidden="true">{sample}</svg>{}</button>"#,
        Escaped(name),
        Escaped(label)
    )
}

/// Closes the legend and opens the drawing below it.
fn open_drawing(out: &mut String, height: f64, title: &str) -> fmt::Result {
    writeln!(
        out,
        r#"</div><div class="scroll"><svg class="drawing" viewBox="0 0 {} {height}" role="img" aria-label="{title}" tabindex="0">"#,
        curves::WIDTH
    )
}

fn write_hit_ratios(out: &mut String, trace: &TraceResult) -> fmt::Result {
    heading(out, "Hit ratios", "In percent. The best at each size is in bold.")?;
    open_table(out)?;
    for &size in &trace.sizes {
        let (bytes, in_full) = (text::bytes(trace.bytes(size)), trace.describe_size(size));
        let (number, unit) = bytes.split_once(' ').unwrap_or((&bytes, ""));
        write!(out, r#"<th scope="col" title="{in_full}">{number} <small>{unit}</small></th>"#)?;
    }
    writeln!(out, "</tr></thead><tbody>")?;
    for curve in &trace.curves {
        open_row(out, curve)?;
        for (size, run) in curve.runs.iter().enumerate() {
            cell(out, &format!("{:.2}", 100.0 * run.hit_ratio()), trace.is_best(curve, size))?;
        }
        writeln!(out, "</tr>")?;
    }
    writeln!(out, "</tbody></table></div>")
}

/// The figures at the size in focus, and folded away, at the others.
fn write_details(out: &mut String, trace: &TraceResult, focus: usize) -> fmt::Result {
    let title = format!("In detail at {}", trace.describe_size(trace.sizes[focus]));
    heading(out, &title, &details::note(trace))?;
    write_detail_table(out, trace, focus)?;
    if trace.sizes.len() == 1 {
        return Ok(());
    }
    writeln!(out, "<details><summary>The other sizes</summary>")?;
    for size in (0..trace.sizes.len()).filter(|&size| size != focus) {
        writeln!(out, "<h3>{}</h3>", trace.describe_size(trace.sizes[size]))?;
        write_detail_table(out, trace, size)?;
    }
    writeln!(out, "</details>")
}

fn write_detail_table(out: &mut String, trace: &TraceResult, size: usize) -> fmt::Result {
    open_table(out)?;
    for column in details::header(trace) {
        write!(out, r#"<th scope="col">{column}</th>"#)?;
    }
    writeln!(out, "</tr></thead><tbody>")?;
    for curve in &trace.curves {
        open_row(out, curve)?;
        for (column, text) in details::cells(trace, curve, size).iter().enumerate() {
            cell(out, text, column == 0 && trace.is_best(curve, size))?;
        }
        writeln!(out, "</tr>")?;
    }
    writeln!(out, "</tbody></table></div>")?;
    for line in details::partitions(trace, size) {
        writeln!(out, r#"<p class="note">{}</p>"#, Escaped(&line))?;
    }
    Ok(())
}

fn open_table(out: &mut String) -> fmt::Result {
    write!(out, r#"<div class="scroll"><table><thead><tr><th scope="col">policy</th>"#)
}

fn open_row(out: &mut String, curve: &Curve) -> fmt::Result {
    let class = if curve.is_opt { r#" class="ceiling""# } else { "" };
    write!(out, r#"<tr{class}><th scope="row">{}</th>"#, Escaped(&curve.label))
}

fn cell(out: &mut String, text: &str, is_best: bool) -> fmt::Result {
    let class = if is_best { r#" class="best""# } else { "" };
    write!(out, "<td{class}>{}</td>", Escaped(text))
}
