//! Times that are written as dates or as a time of day: ISO 8601, and what people, logs and
//! spreadsheets make of it. A date such as `3/1/2024` is none, for its month could be either number.

use jiff::civil::Time;
use jiff::fmt::temporal::Pieces;
use jiff::tz::Offset;

use super::problem::Problem;
use super::sink::Sink;

const DAY: i128 = 86_400_000_000_000;

/// Added to every time, so that those before 1970 are positive too.
const BIAS: i128 = 1 << 70;

/// Reads the times of successive records.
#[derive(Default)]
pub(super) struct Timestamps {
    /// The latest time of day, and the midnights before it.
    previous: i128,
    days: i128,
    had_zone: Option<bool>,
}

impl Timestamps {
    /// In nanoseconds, from a start that means nothing.
    pub(super) fn read(&mut self, field: &[u8], sink: &mut Sink) -> Result<u128, Problem> {
        let expected = || Problem::expected("a time such as 2024-03-01T10:00:00Z", field);
        let (mut nanos, has_zone) = parse(field).ok_or_else(expected)?;
        if self.had_zone.replace(has_zone) == Some(!has_zone) {
            sink.warn("only some times have a zone; took the others as UTC");
        }
        if is_time_of_day(field) {
            self.days += i128::from(nanos < self.previous - DAY / 2);
            self.previous = nanos;
            nanos += self.days * DAY;
        }
        Ok((nanos + BIAS) as u128)
    }
}

pub(super) fn is_timestamp(field: &[u8]) -> bool {
    parse(field).is_some()
}

pub(super) fn is_time_of_day(field: &[u8]) -> bool {
    matches!(field, [_, b':', ..] | [_, _, b':', ..])
}

/// The nanoseconds since 1970, and whether a zone was given.
fn parse(field: &[u8]) -> Option<(i128, bool)> {
    let nanos = |text: &[u8]| {
        let pieces = Pieces::parse(text).ok()?;
        let civil = pieces.date().to_datetime(pieces.time().unwrap_or(Time::midnight()));
        let offset = pieces.to_numeric_offset();
        let moment = offset.unwrap_or(Offset::UTC).to_timestamp(civil).ok()?;
        Some((moment.as_nanosecond(), offset.is_some()))
    };
    nanos(field).or_else(|| nanos(to_iso(str::from_utf8(field).ok()?)?.as_bytes()))
}

/// Rewrites such as `2024/3/1 9:05:00 PM UTC` or `01.03.2024, 21:05:00 +0100`.
fn to_iso(text: &str) -> Option<String> {
    let text = text.to_uppercase();
    let (date, rest) = match is_time_of_day(text.as_bytes()) {
        true => ("1970-1-1", &*text),
        false => text.split_once([' ', 'T', '_']).unwrap_or((&text, "0:00")),
    };
    let [year, month, day] =
        match date.trim_end_matches(',').split(['-', '/', '.']).collect::<Vec<_>>()[..] {
            [year, month, day] if year.len() == 4 => [year, month, day],
            [day, month, year] if year.len() == 4 && date.contains('.') => [year, month, day],
            _ => return None,
        };

    let rest = rest.trim_start();
    let is_in_clock = |c: char| c.is_ascii_digit() || ":.,".contains(c);
    let (clock, suffix) = rest.split_at(rest.find(|c| !is_in_clock(c)).unwrap_or(rest.len()));
    let (hour, clock) = clock.split_once(':')?;
    let (hour, suffix) = (hour.parse::<u8>().ok()?, suffix.trim_start());
    let (hour, zone) = match suffix.split_at_checked(2) {
        Some(("AM", zone)) => (hour % 12, zone),
        Some(("PM", zone)) => (hour % 12 + 12, zone),
        _ => (hour, suffix),
    };
    // Digits past the nanoseconds are dropped.
    let clock = &clock[..clock.len().min("00:00.123456789".len())];
    Some(format!("{year}-{month:0>2}-{day:0>2}T{hour:02}:{clock}{}", iso_zone(zone.trim())))
}

/// An offset needs no name beside it, as in `+0100 CET` or `UTC+1`. Other names are left to fail.
fn iso_zone(zone: &str) -> String {
    let offset = zone.trim_start_matches("UTC").trim_start_matches("GMT").trim_start();
    match offset.split_at_checked(1) {
        None if !zone.is_empty() => "Z".to_owned(),
        Some((sign @ ("+" | "-"), rest)) => {
            format!("{sign}{:0>2}", rest.split(' ').next().unwrap_or(rest))
        }
        _ => zone.to_owned(),
    }
}
