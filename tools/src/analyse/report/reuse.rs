//! The histogram of reuse distances, drawn as SVG.

use std::fmt::{self, Write};

use super::curves::{BOTTOM, LEFT, PercentAxis, RIGHT, label, title};
use crate::analyse::sim::{Reuse, TraceResult};
use crate::support::text;

/// Keeps the tallest bar short enough for its figure to stand above it.
const HEADROOM: f64 = 1.06;

pub(super) fn draw(out: &mut String, trace: &TraceResult, reuse: &Reuse) -> fmt::Result {
    let total = (reuse.counts.iter().sum::<u64>() + reuse.first_uses).max(1) as f64;
    let size = |bar: usize| text::bytes(trace.bytes(reuse.least << bar));
    let bars = reuse.counts.iter().enumerate().map(|(bar, &count)| (size(bar), count));
    let bars = bars.chain([("first use".to_owned(), reuse.first_uses)]);
    let bars: Vec<_> = bars.map(|(name, count)| (name, count as f64 / total)).collect();

    let axis = PercentAxis::new(bars.iter().map(|(_, share)| (HEADROOM * share).min(1.0)));
    axis.draw(out, "Share of the references")?;
    let (pitch, mut sum) = ((RIGHT - LEFT) / bars.len() as f64, 0.0);
    for (bar, (name, share)) in bars.iter().enumerate() {
        let (x, y, percent) =
            (LEFT + (bar as f64 + 0.5) * pitch, axis.y(*share), text::percent(*share));
        sum += share;
        let (class, tooltip) = match bar < reuse.counts.len() {
            true => ("bar", format!("{percent}; {} in all up to {name}", text::percent(sum))),
            false => ("bar first", format!("{percent} are first uses")),
        };
        writeln!(
            out,
            r#"<path class="{class}" d="M{:.1} {BOTTOM}V{y:.1}h{:.1}V{BOTTOM}z"><title>{tooltip}</title></path>"#,
            x - 0.4 * pitch,
            0.8 * pitch
        )?;
        if *share > 0.0 {
            label(out, (x, y - 4.0), "middle", &percent)?;
        }
        for (line, word) in name.split(' ').enumerate() {
            label(out, (x, BOTTOM + 18.0 + 14.0 * line as f64), "middle", word)?;
        }
    }
    title(out, (LEFT.midpoint(RIGHT), BOTTOM + 56.0), "Reuse distance, up to")
}
