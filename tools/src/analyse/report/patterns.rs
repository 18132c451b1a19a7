//! Block against time, coloured by access pattern, drawn as SVG.

use std::fmt::{self, Write};

use super::curves::{self, WIDTH};
use super::markup::{round_step, shortened};
use super::palette::MUTED;
use crate::analyse::sim::{CLASSES, Picture};
use crate::support::text;

pub(super) const HEIGHT: f64 = BOTTOM + 46.0;

const LEFT: f64 = 64.0;
const RIGHT: f64 = WIDTH - 16.0;
const TOP: f64 = 8.0;
const BOTTOM: f64 = TOP + 340.0;

/// A file is named in the picture if its band has room for a line of text.
const NAMED_BAND: f64 = 24.0;

/// Writes the content of an `svg` element of [`WIDTH`] by [`HEIGHT`].
pub(super) fn draw(out: &mut String, picture: &Picture) -> fmt::Result {
    let (width, height) = (RIGHT - LEFT, BOTTOM - TOP);
    let (x_scale, y_scale) = (width / picture.columns as f64, height / picture.rows.len() as f64);
    writeln!(
        out,
        r#"<g transform="translate({LEFT} {TOP}) scale({x_scale:.5} {y_scale:.5})" fill="none">"#
    )?;
    for (class, name) in CLASSES.iter().enumerate() {
        let path = cells_of(picture, class as u8)?;
        writeln!(out, r#"<path data-key="{class}" class="{name}" d="{path}"/>"#)?;
    }
    writeln!(out, "</g>")?;
    writeln!(
        out,
        r#"<rect class="frame" x="{LEFT}" y="{TOP}" width="{width}" height="{height}"/>"#
    )?;
    draw_files(out, picture, y_scale)?;
    draw_axes(out, picture)
}

/// A path with one stroke for each horizontal run of cells of `class`.
fn cells_of(picture: &Picture, class: u8) -> Result<String, fmt::Error> {
    let mut path = String::new();
    for (y, row) in picture.cells.chunks(picture.columns).rev().enumerate() {
        let (mut x, mut pen) = (0, None);
        for run in row.chunk_by(|a, b| a == b) {
            if run[0] == Some(class) {
                match pen {
                    None => write!(path, "M{x} {y}.5h{}", run.len())?,
                    Some(pen) => write!(path, "m{} 0h{}", x - pen, run.len())?,
                }
                pen = Some(x + run.len());
            }
            x += run.len();
        }
    }
    Ok(path)
}

fn draw_files(out: &mut String, picture: &Picture, row_height: f64) -> fmt::Result {
    let mut bottom = BOTTOM;
    for band in picture.rows.chunk_by(|a, b| a.file == b.file) {
        let top = bottom - band.len() as f64 * row_height;
        let name = &picture.files[band[0].file];
        if bottom - top >= NAMED_BAND && !name.is_empty() {
            writeln!(
                out,
                r#"<path class="frame" d="M{LEFT} {top:.1}H{RIGHT}M{LEFT} {bottom:.1}H{RIGHT}"/>"#
            )?;
            write!(out, r#"<g class="halo">"#)?;
            curves::label(out, (LEFT + 7.0, top + 16.0), "start", &shortened(name, 48))?;
            writeln!(out, "</g>")?;
        }
        bottom = top;
    }
    Ok(())
}

fn draw_axes(out: &mut String, picture: &Picture) -> fmt::Result {
    let mut marks = String::new();
    for (value, share) in ticks(picture.references) {
        let x = LEFT + share * (RIGHT - LEFT);
        write!(marks, "M{x:.1} {BOTTOM}v5")?;
        curves::label(out, (x, BOTTOM + 19.0), "middle", &brief(value))?;
    }
    for (value, share) in ticks(picture.blocks) {
        let y = BOTTOM - share * (BOTTOM - TOP);
        write!(marks, "M{LEFT} {y:.1}h-5")?;
        curves::label(out, (LEFT - 8.0, y + 4.0), "end", &brief(value))?;
    }
    writeln!(out, r#"<path {MUTED} stroke="currentColor" d="{marks}"/>"#)?;
    curves::title(out, ((LEFT + RIGHT) / 2.0, HEIGHT - 6.0), "Time, in references")?;
    curves::upright_title(out, (TOP + BOTTOM) / 2.0, "Blocks, in order of file and address")
}

/// Round numbers up to `total`, each with its share of it.
fn ticks(total: u64) -> impl Iterator<Item = (u64, f64)> {
    let step = round_step(total as f64, 8.0).max(1.0) as usize;
    (0..=total).step_by(step).map(move |value| (value, value as f64 / total as f64))
}

/// A round number such as `500`, `20k` or `1.5M`.
fn brief(value: u64) -> String {
    [(1e9, "G"), (1e6, "M"), (1e3, "k")]
        .into_iter()
        .find(|(unit, _)| value as f64 >= *unit)
        .map_or_else(
            || text::count(value),
            |(unit, suffix)| format!("{}{suffix}", value as f64 / unit),
        )
}
