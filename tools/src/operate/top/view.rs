//! Draws the dashboard. All of it fits 80 by 24; on less, the charts go first.

use std::cmp::Reverse;

use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span, Text};
use ratatui::widgets::{Block, Paragraph, RenderDirection, Sparkline, Wrap};

use super::board::{Board, Moment};
use crate::operate::status::Snapshot;
use crate::operate::status::present::{self, Amounts};
use crate::support::text;

const LABEL_WIDTH: u16 = 13;

/// Five sizes and a border.
const CURVE_HEIGHT: u16 = 7;

pub(super) fn draw(frame: &mut Frame<'_>, board: &Board) {
    let (shown, amounts) = match board.shows_totals {
        true => (&board.totals, Amounts::Totals),
        false => (&board.interval, Amounts::Rates),
    };
    let [title, body, footer] =
        Layout::vertical([Length(1), Fill(1), Length(1)]).areas(frame.area());
    draw_title(frame, title, &board.totals);
    frame.render_widget(footer_line(board, shown), footer);

    // An error stays in sight after its interval.
    let mut facts =
        present::facts(&Snapshot { disk_errors: board.totals.disk_errors, ..shown.clone() });
    facts.retain(|&(label, _)| label != "disk errors" || board.totals.disk_errors > 0);
    let mut traffic = Text::from(present::traffic(shown, amounts).to_string());
    traffic.lines[0].style = Style::new().bold();
    let traffic_height = traffic.height() as u16;
    let room = body.height.saturating_sub(facts.len() as u16 + traffic_height);
    let exports = exports(shown, &board.totals, amounts, room);
    let exports_height = exports.height() as u16;
    let spare = room.saturating_sub(exports_height + CURVE_HEIGHT);
    let rest = draw_facts(frame, body, &facts, spare);

    let [charts, table, list] =
        Layout::vertical([Fill(1), Length(traffic_height), Length(exports_height)]).areas(rest);
    frame.render_widget(traffic, table);
    frame.render_widget(exports, list);
    if charts.height >= CURVE_HEIGHT {
        draw_charts(frame, charts, board);
    }
}

/// A table of at most `room` lines. If not all fit, those with errors and then the busiest are shown.
fn exports(shown: &Snapshot, totals: &Snapshot, amounts: Amounts, room: u16) -> Text<'static> {
    let with_errors = |(shown, total): (&Snapshot, &Snapshot)| Snapshot {
        disk_errors: total.disk_errors,
        ..shown.clone()
    };
    let mut rows: Vec<_> = shown.exports().iter().zip(totals.exports()).map(with_errors).collect();
    if rows.is_empty() || room < 3 {
        return Text::default();
    }
    let (count, room) = (rows.len(), usize::from(room));
    if count >= room {
        rows.sort_by_key(|at| {
            Reverse((at.disk_errors > 0, at.read_bytes.saturating_add(at.write_bytes)))
        });
        rows.truncate(room - 2);
    }
    let mut text = Text::from(present::exports(&rows, amounts).to_string());
    text.lines[0].style = Style::new().bold();
    if rows.len() < count {
        text.push_line(format!("and {} more", count - rows.len()).dim());
    }
    text
}

fn draw_title(frame: &mut Frame<'_>, area: Rect, at: &Snapshot) {
    let clock = format!(" up {} ", present::clock(at.seconds));
    let [name, device, right] =
        Layout::horizontal([Length(LABEL_WIDTH), Fill(1), Length(clock.len() as u16)]).areas(area);
    // The end of a path says more than its start.
    let path = Line::from(text::printable(&at.device));
    let is_cut = path.width() > device.width.into();
    frame.render_widget(Block::new().reversed(), area);
    frame.render_widget("bufcache".bold(), name);
    frame.render_widget(if is_cut { path.right_aligned() } else { path }, device);
    frame.render_widget(Line::from(clock), right);
}

fn footer_line(board: &Board, shown: &Snapshot) -> Line<'static> {
    if let Some(trouble) = &board.trouble {
        return Line::from(format!("q quit   no answer: {}", text::printable(trouble)))
            .red()
            .bold();
    }
    let (other, period) = match board.shows_totals {
        true => ("rates", "since the start".to_owned()),
        false => ("totals", format!("the last {:.1} s", shown.seconds)),
    };
    let state = if board.is_paused { "   PAUSED" } else { "" };
    let keys = format!("q quit   t {other}   space pause   showing {period}");
    Line::from_iter([keys.dim(), state.yellow().bold()])
}

/// Long facts are wrapped into at most `spare` more lines. Returns the area that is left.
fn draw_facts(
    frame: &mut Frame<'_>,
    mut area: Rect,
    facts: &[(&str, String)],
    mut spare: u16,
) -> Rect {
    let width = usize::from(area.width.saturating_sub(LABEL_WIDTH).max(1));
    for (label, fact) in facts {
        let is_alarming = label.ends_with(" errors");
        let style = if is_alarming { Style::new().red().bold() } else { Style::new() };
        let fact = Span::styled(text::printable(fact), style);
        let more = (lines_needed(&fact.content, width) - 1).min(spare);
        spare -= more;

        let [row, rest] = Layout::vertical([Length(1 + more), Fill(1)]).areas(area);
        let [left, right] = Layout::horizontal([Length(LABEL_WIDTH), Fill(1)]).areas(row);
        frame.render_widget(label.cyan(), left);
        frame.render_widget(Paragraph::new(fact).wrap(Wrap { trim: true }), right);
        area = rest;
    }
    area
}

fn lines_needed(text: &str, width: usize) -> u16 {
    let (mut lines, mut used) = (1, 0);
    for length in text.split(' ').map(str::len) {
        if used > 0 && used + length > width {
            (lines, used) = (lines + 1, 0);
        }
        used += length + 1;
    }
    lines
}

fn draw_charts(frame: &mut Frame<'_>, area: Rect, board: &Board) {
    let [left, right] = Layout::horizontal([Fill(3), Fill(2)]).areas(area);
    let [saved, front, behind, curve] = if area.height >= 2 * CURVE_HEIGHT {
        let [saved, front, behind] = Layout::vertical([Fill(1); 3]).areas(left);
        [saved, front, behind, right]
    } else {
        let [saved, traffic] = Layout::horizontal([Fill(1); 2]).areas(left);
        let [front, behind] = Layout::vertical([Fill(1); 2]).areas(traffic);
        [saved, front, behind, right]
    };

    let per_mille = |moment: &Moment| (moment.saved_ratio.unwrap_or(0.0) * 1000.0) as u64;
    let title = format!("reads saved {}", present::ratio(board.interval.saved_ratio));
    let ratios = board.history.iter().map(per_mille).collect();
    frame.render_widget(history(title, ratios, Color::Green).max(1000), saved);
    draw_rate(frame, front, "clients", board.history.iter().map(|at| at.front), Color::Cyan);
    draw_rate(frame, behind, "disk", board.history.iter().map(|at| at.behind), Color::Magenta);
    draw_curve(frame, curve, &board.totals);
}

fn draw_rate(
    frame: &mut Frame<'_>,
    area: Rect,
    name: &str,
    rates: impl Iterator<Item = u64>,
    color: Color,
) {
    let rates: Vec<_> = rates.take(area.width.saturating_sub(2).into()).collect();
    let peak = text::bytes(rates.iter().copied().max().unwrap_or(0));
    let title = format!("{name}, peak {peak}/s");
    let fits = title.len() + 2 <= area.width.into();
    let title = if fits { title } else { format!("{name} ≤ {peak}/s") };
    frame.render_widget(history(title, rates, color), area);
}

fn history(title: String, newest_first: Vec<u64>, color: Color) -> Sparkline<'static> {
    Sparkline::default()
        .block(Block::bordered().title(title))
        .direction(RenderDirection::RightToLeft)
        .data(newest_first)
        .style(color)
}

fn draw_curve(frame: &mut Frame<'_>, area: Rect, at: &Snapshot) {
    const FIGURES_WIDTH: u16 = 24;

    let block = Block::bordered().title("misses by cache size");
    let inner = block.inner(area);
    let room = f64::from(inner.width.saturating_sub(FIGURES_WIDTH));
    let worst = at.miss_ratio_curve.iter().map(|point| point.miss_ratio).fold(0.01, f64::max);
    let gap = (inner.height / 5).clamp(1, 2) - 1;

    let mut lines = Vec::new();
    for point in &at.miss_ratio_curve {
        let length = if point.too_few_samples { 0.0 } else { point.miss_ratio };
        let is_present = at.scale_of(point) == 1.0;
        let line = Line::from(format!(
            "{}{:>9} {:>12} {}",
            if is_present { '>' } else { ' ' },
            text::bytes(point.capacity_bytes),
            present::estimate(point),
            "■".repeat((room * length / worst).round() as usize)
        ));
        lines.push(if is_present { line.yellow().bold() } else { line });
        lines.extend((0..gap).map(|_| Line::default()));
    }
    if lines.is_empty() {
        lines.push(Line::from("no requests yet").dim());
    }
    frame.render_widget(Paragraph::new(lines).block(block), area);
}

#[cfg(test)]
mod tests {
    use ratatui::Terminal;
    use ratatui::backend::TestBackend;
    use ratatui::buffer::Cell;
    use serde_json::json;

    use super::*;

    fn screen(width: u16, height: u16) -> String {
        let point = |size: u64| json!({"capacity_bytes": size << 20, "miss_ratio": 0.25});
        let snapshot: Snapshot = serde_json::from_value(json!({
            "device": "a\u{1b}[2Jb",
            "capacity_bytes": 4 << 20,
            "explanation": "word ".repeat(25) + "end",
            "partitions": [{"name": "looping", "references": 1, "blocks": 1}],
            "preload": {"planned_blocks": 2, "loaded_blocks": 1, "done": false},
            "miss_ratio_curve": ([1, 2, 4, 8, 16].map(point)),
        }))
        .unwrap();
        screen_of(snapshot, width, height)
    }

    fn screen_of(snapshot: Snapshot, width: u16, height: u16) -> String {
        let mut board = Board::new(snapshot.clone());
        board.take(Ok(snapshot));
        screen_with(&board, width, height)
    }

    fn screen_with(board: &Board, width: u16, height: u16) -> String {
        let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
        terminal.draw(|frame| draw(frame, board)).unwrap();
        let cells = terminal.backend().buffer().content();
        let row = |cells: &[Cell]| cells.iter().map(Cell::symbol).chain(["\n"]).collect::<String>();
        cells.chunks(width.max(1).into()).map(row).collect()
    }

    #[test]
    fn the_fullest_dashboard_fits_80_by_24() {
        let screen = screen(80, 24);
        for part in [r"a\u{1b}[2Jb", "word end", "looping", "running", "16 MiB", "disk writes"] {
            assert!(screen.contains(part), "{part} is missing from\n{screen}");
        }
    }

    #[test]
    fn an_ssd_tier_has_its_lines() {
        let ssd = json!({"mode": "ordered", "dirty_bytes": 12 << 20, "drain_error": "it is away"});
        let screen = screen_of(serde_json::from_value(json!({"ssd": ssd})).unwrap(), 80, 24);
        for part in ["ordered; ", "12 MiB dirty", "cannot drain: it is away"] {
            assert!(screen.contains(part), "{part} is missing from\n{screen}");
        }
    }

    #[test]
    fn of_too_many_exports_the_failing_and_the_busiest_are_shown() {
        let export = |n: u64| json!({"export": format!("disk{n:02}"), "read_bytes": n, "disk_errors": u64::from(n == 3)});
        let mut board = Board::new(
            serde_json::from_value(json!({"exports": Vec::from_iter((0..50).map(export))}))
                .unwrap(),
        );
        board.shows_totals = true;
        let screen = screen_with(&board, 80, 24);
        assert!(
            ["disk03", "disk49", " more", "disk writes"].iter().all(|part| screen.contains(part))
        );
        assert!(!screen.contains("disk04"), "{screen}");
    }

    #[test]
    fn any_terminal_can_be_drawn_on() {
        for width in [0, 1, 2, 13, 14, 40, 300] {
            for height in [0, 1, 2, 9, 23, 24, 31, 90] {
                let has_room = width >= 13 && height >= 2;
                assert!(screen(width, height).contains("q quit") || !has_room);
            }
        }
    }
}
