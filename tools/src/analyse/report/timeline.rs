//! Hit ratio over time, drawn as SVG.

use std::fmt::{self, Write};

use super::curves::{BOTTOM, LEFT, PercentAxis, RIGHT, TOP, label, looks, title};
use super::markup::round_step;
use super::palette::MUTED;
use crate::analyse::sim::TraceResult;
use crate::support::text;

/// Leaves room for half of the last label.
const END: f64 = RIGHT - 28.0;

/// A curve has a marker at one point in this many, and the next curve at the next ones.
const MARKER_GAP: usize = 10;

fn x(trace: &TraceResult, time: u64) -> f64 {
    LEFT + time as f64 / trace.references as f64 * (END - LEFT)
}

/// Where each step of time ends.
pub(super) fn xs(trace: &TraceResult) -> Vec<f64> {
    trace.times.iter().map(|&time| x(trace, time)).collect()
}

/// Draws every policy at one `size`.
pub(super) fn draw(out: &mut String, trace: &TraceResult, size: usize) -> fmt::Result {
    let ratios = trace.curves.iter().flat_map(|curve| &curve.timelines[size]);
    let (axis, xs) = (PercentAxis::new(ratios.copied()), xs(trace));
    axis.draw(out, "Hit ratio")?;
    let step = round_step(trace.references as f64, 8.0).max(1.0) as usize;
    for time in (0..=trace.references).step_by(step) {
        let x = x(trace, time);
        writeln!(out, r#"<path {MUTED} stroke="currentColor" d="M{x:.1} {BOTTOM}v6"/>"#)?;
        label(out, (x, BOTTOM + 21.0), "middle", &text::count(time))?;
    }
    title(out, (LEFT.midpoint(RIGHT), BOTTOM + 44.0), "References")?;

    writeln!(out, r#"<path class="cursor" d="M0 {TOP}V{BOTTOM}"/>"#)?;
    for (index, (curve, look)) in looks(trace).enumerate() {
        let points = xs.iter().zip(curve.timelines[size].iter().map(|&ratio| axis.y(ratio)));
        let path: Vec<_> = points.clone().map(|(x, y)| format!("{x:.1} {y:.1}")).collect();
        writeln!(out, r#"<g data-key="{index}" {}>"#, look.attributes())?;
        writeln!(out, "{}", look.line(&format!("M{}", path.join("L"))))?;
        for (&x, y) in points.skip(index % MARKER_GAP.min(xs.len())).step_by(MARKER_GAP) {
            writeln!(out, "{}", look.marker(x, y, ""))?;
        }
        writeln!(out, "</g>")?;
    }
    Ok(())
}
