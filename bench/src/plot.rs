//! Ratios as bars on a logarithmic axis: a win points right, and a loss left.

use std::fmt::Write;

use crate::figure::{Figure, Target};

const WIDTH: f64 = 860.0;
const ROW: f64 = 24.0;
/// Where the ratio 1 lies, and how far a doubling moves.
const PAR: f64 = 560.0;
const DOUBLING: f64 = 52.0;
const TICKS: [f64; 7] = [0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0];

fn position(ratio: f64) -> f64 {
    PAR + DOUBLING * ratio.clamp(0.25, 24.0).log2()
}

/// Draws the figures in which more is better, if there are several.
pub fn bars(figures: &[Figure]) -> Option<String> {
    let more_is_better = |figure: &&Figure| matches!(figure.target, Target::AtLeast(_));
    let rows: Vec<_> = figures.iter().filter(more_is_better).collect();
    if rows.len() < 2 {
        return None;
    }

    let (bottom, height) = (ROW * (rows.len() as f64 + 0.5), ROW * (rows.len() as f64 + 2.5));
    let mut svg = format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="12" fill="#222">
<rect width="100%" height="100%" fill="#fff"/>
<text x="{PAR}" y="{:.0}" text-anchor="middle">Times the peer's speed. A line is the range.</text>
"##,
        height - 8.0
    );
    for tick in TICKS {
        let (x, y, stroke) =
            (position(tick), bottom + 16.0, if tick == 1.0 { "#222" } else { "#ddd" });
        _ = writeln!(
            svg,
            r#"<path d="M{x:.0} 6V{bottom}" stroke="{stroke}"/><text x="{x:.0}" y="{y}" text-anchor="middle">{tick}</text>"#
        );
    }
    for (row, figure) in rows.into_iter().enumerate() {
        svg += &bar(figure, ROW * (row as f64 + 0.8));
    }
    Some(svg + "</svg>\n")
}

fn bar(figure: &Figure, y: f64) -> String {
    let Figure { load, peer, ratio, .. } = figure;
    let label = format!("{load}, against {peer}").replace('`', "");
    let colour = if ratio.median >= 1.0 { "#56b4e9" } else { "#e69f00" };
    let [median, least, most] = [ratio.median, ratio.least, ratio.most].map(position);
    format!(
        r##"<g transform="translate(0 {y:.0})"><text x="{:.0}" y="4" text-anchor="end">{label}</text>
<path d="M{PAR} 0H{median:.1}" stroke="{colour}" stroke-width="14"/><path d="M{least:.1} 0H{most:.1}" stroke="#222"/>
<text x="{:.0}" y="4" text-anchor="end">{:.2}</text></g>
"##,
        position(TICKS[0]) - 8.0,
        WIDTH - 8.0,
        ratio.median
    )
}
