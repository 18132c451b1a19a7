//! Counts of blocks or references, and percentages.

use super::size;

/// Parses `5000`, `5_000`, `5e3`, or `64K` in powers of 1024 as in a size.
pub fn parse(text: &str) -> Result<u64, String> {
    let text = text.trim().replace('_', "");
    let scientific = || {
        let (digits, exponent) = text.split_once(['e', 'E'])?;
        digits.parse::<u64>().ok()?.checked_mul(10_u64.checked_pow(exponent.parse().ok()?)?)
    };
    let is_in_bytes = text.ends_with(['b', 'B']);
    scientific()
        .or_else(|| size::parse(&text).ok().filter(|_| !is_in_bytes))
        .ok_or_else(|| "expected a whole number such as 5000, 1e6 or 64K".to_owned())
}

/// Parses a percentage such as `2.5%` into a share of 1.
pub fn parse_percentage(text: &str) -> Option<f64> {
    let percent: f64 = text.trim().strip_suffix('%')?.trim_end().parse().ok()?;
    (percent.is_finite() && percent >= 0.0).then_some(percent / 100.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_are_whole_numbers_and_not_bytes() {
        assert_eq!(["2000", "2_000", "2e3", "2k"].map(parse), [2000, 2000, 2000, 2048].map(Ok));
        for text in ["", "-1", "1.5", "1e30", "4KiB", "many"] {
            assert!(parse(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_percentage_needs_its_sign() {
        assert_eq!(parse_percentage("12.5%"), Some(0.125));
        assert_eq!(["12", "-1%", "inf%", "%"].map(parse_percentage), [None; 4]);
    }
}
