//! Short times, from nanoseconds to seconds, as options take them and tables show them.

const UNITS: [(&str, f64); 4] = [("s", 1e9), ("ms", 1e6), ("us", 1e3), ("ns", 1.0)];

/// An hour.
const MAX_NANOS: f64 = 3.6e12;

/// Parses `15ns`, `0.5us`, `8 ms` or `1s` into nanoseconds, which a bare number is too.
pub fn parse_nanos(text: &str) -> Result<f64, String> {
    let text = text.trim().to_lowercase().replace(['µ', 'μ'], "u");
    let with_unit =
        UNITS.iter().rev().find_map(|(unit, nanos)| Some((text.strip_suffix(unit)?, *nanos)));
    let (number, unit) = with_unit.unwrap_or((&text, 1.0));
    let nanos = number.trim_end().parse().map(|number: f64| number * unit);
    nanos
        .ok()
        .filter(|nanos| (0.0..=MAX_NANOS).contains(nanos))
        .ok_or_else(|| "expected a time of up to an hour, such as 15ns, 80us or 5ms".to_owned())
}

/// A time to three figures, such as `37.2 ns` or `1.25 ms`.
pub fn show(nanos: f64) -> String {
    let (unit, scale) = UNITS.into_iter().find(|(_, scale)| nanos >= *scale).unwrap_or(UNITS[3]);
    let value = nanos / scale;
    let decimals = if value < 10.0 { 2 } else { usize::from(value < 100.0) };
    format!("{value:.decimals$} {unit}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_read_in_any_unit() {
        for text in ["1500", "1500ns", "1.5us", "1.5 µs", "0.0015MS", "1.5e-6s"] {
            assert_eq!(parse_nanos(text).map(f64::round), Ok(1500.0), "{text}");
        }
        for text in ["", "ms", "-1ns", "nan", "2h", "9999s"] {
            assert!(parse_nanos(text).is_err(), "{text}");
        }
    }

    #[test]
    fn times_are_shown_in_the_largest_unit_that_fits() {
        assert_eq!([0.5, 37.22, 1e5, 2.5e9].map(show), ["0.50 ns", "37.2 ns", "100 us", "2.50 s"]);
    }
}
