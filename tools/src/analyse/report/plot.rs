//! The curves alone, as an SVG file: a panel for each trace, each with its title and legend.

use std::fmt::{self, Write};

use super::curves::{self, Chart, Tooltips};
use super::markup::shortened;
use super::palette::{self, INK, PAPER};
use crate::analyse::sim::TraceResult;
use crate::support::output::hanging;
use crate::support::text::printable;

const MARGIN: f64 = 12.0;
const TITLE_HEIGHT: f64 = 52.0;
const LEGEND_LEFT: f64 = 64.0;
const LEGEND_ROW: f64 = 22.0;

/// A generous width for a character of the legend, since the viewer chooses the font.
const CHARACTER_WIDTH: f64 = 7.4;

pub(super) fn write(out: &mut String, traces: &[TraceResult]) -> fmt::Result {
    let mut panels = String::new();
    let mut height = MARGIN;
    for trace in traces {
        writeln!(panels, r#"<g transform="translate({MARGIN} {height})">"#)?;
        height += write_panel(&mut panels, trace)? + 2.0 * MARGIN;
        writeln!(panels, "</g>")?;
    }

    let (width, height) = (curves::WIDTH + 2.0 * MARGIN, height - MARGIN);
    writeln!(
        out,
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="system-ui, sans-serif" role="img" aria-label="Hit ratio against cache size">"#
    )?;
    write!(out, "<style>")?;
    palette::write_dark_rules(out)?;
    writeln!(out, "</style>")?;
    writeln!(out, r#"<rect {PAPER} width="{width}" height="{height}"/>"#)?;
    writeln!(out, "{panels}</svg>")
}

/// Returns the panel's height.
fn write_panel(out: &mut String, trace: &TraceResult) -> Result<f64, fmt::Error> {
    let heading = format!(r#"{INK} font-size="17" font-weight="600""#);
    curves::write_text(out, (LEGEND_LEFT, 16.0), &heading, &shortened(&trace.name, 72))?;
    curves::label(out, (LEGEND_LEFT, 35.0), "start", &trace.summary())?;

    let mut top = TITLE_HEIGHT;
    let doubts: String =
        trace.doubts.iter().map(|doubt| hanging("In doubt: ", &printable(doubt))).collect();
    for line in doubts.lines() {
        curves::label(out, (LEGEND_LEFT, top), "start", line)?;
        top += 17.0;
    }

    let top = write_legend(out, trace, top)?;
    writeln!(out, r#"<g transform="translate(0 {top})">"#)?;
    Chart::new(trace).draw(out, Tooltips::Native)?;
    writeln!(out, "</g>")?;
    Ok(top + curves::HEIGHT)
}

/// Returns where the legend ends.
fn write_legend(out: &mut String, trace: &TraceResult, top: f64) -> Result<f64, fmt::Error> {
    let (mut x, mut y) = (LEGEND_LEFT, top + 6.0);
    for (curve, look) in curves::looks(trace) {
        let name = shortened(&curve.label, 60);
        let width = 50.0 + (CHARACTER_WIDTH * name.chars().count() as f64).ceil();
        if x + width > curves::WIDTH {
            (x, y) = (LEGEND_LEFT, y + LEGEND_ROW);
        }
        out.push_str(&look.sample(x, y));
        curves::write_text(out, (x + 34.0, y + 4.0), &format!(r#"{INK} font-size="13""#), &name)?;
        x += width;
    }
    Ok(y + LEGEND_ROW / 2.0)
}
