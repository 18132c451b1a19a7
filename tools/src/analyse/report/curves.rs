//! Hit ratio against cache size, drawn as SVG.

use std::fmt::{self, Write};

use super::markup::{Escaped, round_step};
use super::palette::{GRID, INK, Look, MUTED};
use crate::analyse::sim::{Curve, TraceResult};
use crate::support::text;

pub(super) const WIDTH: f64 = 920.0;
pub(super) const HEIGHT: f64 = 430.0;

pub(super) const LEFT: f64 = 64.0;
pub(super) const RIGHT: f64 = WIDTH - 16.0;
pub(super) const TOP: f64 = 14.0;
pub(super) const BOTTOM: f64 = HEIGHT - 66.0;

/// Keeps the outermost markers and labels inside the frame.
const INSET: f64 = 28.0;
const LABEL_WIDTH: f64 = 68.0;

/// Whether markers name their values themselves, for want of a script that does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Tooltips {
    Native,
    Scripted,
}

/// The curves of one trace, scaled to the frame.
pub(super) struct Chart<'a> {
    trace: &'a TraceResult,
    is_logarithmic: bool,
    /// Where each size lies.
    pub(super) xs: Vec<f64>,
    axis: PercentAxis,
}

/// An upright axis from zero.
pub(super) struct PercentAxis {
    step: f64,
    top: f64,
}

impl PercentAxis {
    /// One with room for all `shares`.
    pub(super) fn new(shares: impl Iterator<Item = f64>) -> Self {
        let highest = shares.map(|share| 100.0 * share).fold(1.0, f64::max);
        let step = round_step(highest, 7.0);
        Self { step, top: (highest / step).ceil() * step }
    }

    pub(super) fn y(&self, share: f64) -> f64 {
        BOTTOM - 100.0 * share / self.top * (BOTTOM - TOP)
    }

    pub(super) fn draw(&self, out: &mut String, name: &str) -> fmt::Result {
        let decimals = usize::from(self.step < 1.0);
        for tick in 0..=(self.top / self.step).round() as u32 {
            let percent = f64::from(tick) * self.step;
            let y = self.y(percent / 100.0);
            let colour = if tick == 0 { MUTED } else { GRID };
            writeln!(out, r#"<path {colour} stroke="currentColor" d="M{LEFT} {y:.1}H{RIGHT}"/>"#)?;
            label(out, (LEFT - 8.0, y + 4.0), "end", &format!("{percent:.decimals$}%"))?;
        }
        upright_title(out, (TOP + BOTTOM) / 2.0, name)
    }
}

/// Each curve with its look, which depends only on its place among the policies.
pub(super) fn looks(trace: &TraceResult) -> impl Iterator<Item = (&Curve, Look)> {
    trace.curves.iter().scan(0, |seen, curve| {
        let look = if curve.is_opt { Look::Ceiling } else { Look::Nth(*seen) };
        *seen += usize::from(!curve.is_opt);
        Some((curve, look))
    })
}

impl<'a> Chart<'a> {
    pub(super) fn new(trace: &'a TraceResult) -> Self {
        let sizes: Vec<f64> = trace.sizes.iter().map(|&size| size as f64).collect();
        let (least, most) = (sizes[0], sizes[sizes.len() - 1]);
        let is_logarithmic = sizes.len() > 2 && sizes[sizes.len() / 2] < (least + most) / 3.5;
        let scale = |size: f64| if is_logarithmic { size.ln() } else { size };
        let span = scale(most) - scale(least);
        let place = |&size: &f64| {
            let share = if span > 0.0 { (scale(size) - scale(least)) / span } else { 0.5 };
            LEFT + INSET + share * (RIGHT - LEFT - 2.0 * INSET)
        };

        let runs = trace.curves.iter().flat_map(|curve| &curve.runs);
        let axis = PercentAxis::new(runs.map(|run| run.hit_ratio()));
        Self { trace, is_logarithmic, xs: sizes.iter().map(place).collect(), axis }
    }

    /// Writes the content of an `svg` element of [`WIDTH`] by [`HEIGHT`].
    pub(super) fn draw(&self, out: &mut String, tooltips: Tooltips) -> fmt::Result {
        self.axis.draw(out, "Hit ratio")?;
        self.draw_size_axis(out)?;
        if tooltips == Tooltips::Scripted {
            writeln!(out, r#"<path class="cursor" d="M0 {TOP}V{BOTTOM}"/>"#)?;
        }
        for (index, (curve, look)) in looks(self.trace).enumerate() {
            writeln!(out, r#"<g data-key="{index}" {}>"#, look.attributes())?;
            self.draw_curve(out, curve, look, tooltips)?;
            writeln!(out, "</g>")?;
        }
        Ok(())
    }

    /// Rings a point.
    pub(super) fn draw_recommendation(
        &self,
        out: &mut String,
        size: usize,
        hit_ratio: f64,
    ) -> fmt::Result {
        let (x, y) = (self.xs[size], self.axis.y(hit_ratio));
        writeln!(out, r#"<circle class="ring" cx="{x:.1}" cy="{y:.1}" r="10"/>"#)
    }

    /// The sizes that have room for a label. The largest comes first, and then the roundest.
    fn labelled_sizes(&self) -> Vec<usize> {
        let sizes = &self.trace.sizes;
        let mut by_merit: Vec<usize> = (0..sizes.len()).collect();
        by_merit.sort_by_key(|&size| (size + 1 != sizes.len(), !sizes[size].is_power_of_two()));
        let mut labelled: Vec<usize> = Vec::new();
        for size in by_merit {
            if labelled.iter().all(|&other| (self.xs[other] - self.xs[size]).abs() >= LABEL_WIDTH) {
                labelled.push(size);
            }
        }
        labelled
    }

    fn draw_size_axis(&self, out: &mut String) -> fmt::Result {
        let labelled = self.labelled_sizes();
        for (index, (&size, &x)) in self.trace.sizes.iter().zip(&self.xs).enumerate() {
            let has_label = labelled.contains(&index);
            let length = if has_label { 6 } else { 3 };
            writeln!(
                out,
                r#"<path {MUTED} stroke="currentColor" d="M{x:.1} {BOTTOM}v{length}"/>"#
            )?;
            if has_label {
                title(out, (x, BOTTOM + 21.0), &text::bytes(self.trace.bytes(size)))?;
                label(out, (x, BOTTOM + 37.0), "middle", &text::count(size))?;
            }
        }
        let scale = if self.is_logarithmic { " (log scale)" } else { "" };
        let name = format!("Cache size, in bytes and in blocks{scale}");
        title(out, ((LEFT + RIGHT) / 2.0, HEIGHT - 6.0), &name)
    }

    fn draw_curve(
        &self,
        out: &mut String,
        curve: &Curve,
        look: Look,
        tooltips: Tooltips,
    ) -> fmt::Result {
        let ys = curve.runs.iter().map(|run| self.axis.y(run.hit_ratio()));
        let points: Vec<(f64, f64)> = self.xs.iter().copied().zip(ys).collect();
        let path: Vec<_> = points.iter().map(|(x, y)| format!("{x:.1} {y:.1}")).collect();
        let path = format!("M{}", path.join("L"));
        if curve.is_opt {
            let out_of_reach = format!("{path}V{TOP}H{:.1}z", points[0].0);
            writeln!(out, r#"<path d="{out_of_reach}" fill="currentColor" fill-opacity=".05"/>"#)?;
        }
        writeln!(out, "{}", look.line(&path))?;

        for ((&(x, y), run), &size) in points.iter().zip(&curve.runs).zip(&self.trace.sizes) {
            let tooltip = match tooltips {
                Tooltips::Scripted => String::new(),
                Tooltips::Native => format!(
                    "<title>{}: {} at {}</title>",
                    Escaped(&curve.label),
                    text::percent(run.hit_ratio()),
                    self.trace.describe_size(size)
                ),
            };
            writeln!(out, "{}", look.marker(x, y, &tooltip))?;
        }
        Ok(())
    }
}

/// Writes text with more `attributes`.
pub(super) fn write_text(
    out: &mut String,
    (x, y): (f64, f64),
    attributes: &str,
    text: &str,
) -> fmt::Result {
    let text = Escaped(text);
    writeln!(out, r#"<text {attributes} fill="currentColor" x="{x:.1}" y="{y:.1}">{text}</text>"#)
}

/// Writes small print, whose `anchor` is `start`, `middle` or `end`.
pub(super) fn label(out: &mut String, at: (f64, f64), anchor: &str, text: &str) -> fmt::Result {
    write_text(out, at, &format!(r#"{MUTED} font-size="12" text-anchor="{anchor}""#), text)
}

/// Writes centred text.
pub(super) fn title(out: &mut String, at: (f64, f64), text: &str) -> fmt::Result {
    write_text(out, at, &format!(r#"{INK} font-size="13" text-anchor="middle""#), text)
}

/// Writes text that runs up the left edge, centred on `y`.
pub(super) fn upright_title(out: &mut String, y: f64, text: &str) -> fmt::Result {
    write!(out, r#"<g transform="translate(14 {y}) rotate(-90)">"#)?;
    title(out, (0.0, 0.0), text)?;
    writeln!(out, "</g>")
}
