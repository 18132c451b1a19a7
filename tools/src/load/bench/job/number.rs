//! Numbers as fio writes them: `4k`, `0x1000`, `10m`, `500ms`, `(2 * 4k)`.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

/// No size or count is larger, so sums and small products of them cannot overflow.
const MAX_NUMBER: f64 = (1_u64 << 53) as f64;

const MAX_TIME: Duration = Duration::from_secs(366 * 86_400);
const MAX_NESTING: usize = 32;

/// What `k` means, which is fio's `kb_base`. `KiB` means the other of 1000 and 1024.
#[derive(Clone, Copy, Debug)]
pub(super) struct Base(pub(super) u64);

impl Base {
    /// A size or a count.
    pub(super) fn whole(self, text: &str) -> Result<u64> {
        let value = evaluate(text, &|unit| self.scale(unit))
            .context("expected a number such as 100, 4k, 1g or 0x1000")?;
        ensure!(value >= 0.0, "it cannot be negative");
        ensure!(value <= MAX_NUMBER, "the limit of any number is 2^53");
        Ok(value as u64)
    }

    pub(super) fn within(self, text: &str, least: u64, most: u64) -> Result<u64> {
        let value = self.whole(text)?;
        ensure!((least..=most).contains(&value), "it must be from {least} to the limit of {most}");
        Ok(value)
    }

    pub(super) fn percentage(self, text: &str) -> Result<u64> {
        let value = self.whole(text.trim_end_matches('%')).ok().filter(|value| *value <= 100);
        value.context("expected a percentage from 0 to 100")
    }

    /// `LOW-HIGH`, `LOW:HIGH` or one number, with the smaller first.
    pub(super) fn range(self, text: &str) -> Result<(u64, u64)> {
        let (one, other) = split_range(text);
        let (one, other) = (self.whole(one)?, self.whole(other)?);
        Ok((one.min(other), one.max(other)))
    }

    fn scale(self, unit: &str) -> Option<f64> {
        if matches!(unit, "" | "b") {
            return Some(1.0);
        }
        let (prefix, rest) = unit.split_at_checked(1)?;
        let base = match rest {
            "" | "b" | "i" => self.0,
            "ib" => 1000 + 1024 - self.0,
            _ => return None,
        };
        Some((base as f64).powi("kmgtp".find(prefix)? as i32 + 1))
    }
}

pub(super) fn split_range(text: &str) -> (&str, &str) {
    let mut depth = 0;
    let is_separator = |c: char| {
        depth += i32::from(c == '(') - i32::from(c == ')');
        depth == 0 && matches!(c, '-' | ':')
    };
    text.split_once(is_separator).unwrap_or((text, text))
}

/// A time. A bare number counts in `unit`, and in microseconds inside parentheses.
pub(super) fn time(text: &str, unit: Duration) -> Result<Duration> {
    let bare = if text.starts_with('(') { 1.0 } else { unit.as_micros() as f64 };
    let scale = |unit: &str| match unit {
        "" => Some(bare),
        "us" | "usec" => Some(1.0),
        "ms" | "msec" => Some(1e3),
        "s" | "sec" => Some(1e6),
        "m" | "min" => Some(60e6),
        "h" => Some(3600e6),
        "d" => Some(86_400e6),
        _ => None,
    };
    let micros = evaluate(text, &scale).filter(|micros| *micros >= 0.0);
    let micros = micros.context("expected a time such as 30, 500ms or 2m")?;
    let time = Duration::from_micros(micros.round() as u64);
    ensure!(time <= MAX_TIME, "the limit of any time is a year");
    Ok(time)
}

/// An option that stands alone is on.
pub(super) fn switch(text: &str) -> Result<bool> {
    match text {
        "" | "1" | "true" | "yes" | "on" => Ok(true),
        "0" | "false" | "no" | "off" => Ok(false),
        _ => bail!("expected 0 or 1"),
    }
}

type Scale<'a> = &'a dyn Fn(&str) -> Option<f64>;

fn evaluate(text: &str, scale: Scale) -> Option<f64> {
    let mut expression = Expression { rest: text, scale };
    let value = expression.above(0, 0)?;
    (expression.rest.trim().is_empty() && value.is_finite()).then_some(value)
}

struct Expression<'a> {
    rest: &'a str,
    scale: Scale<'a>,
}

impl<'a> Expression<'a> {
    /// Reads on while operators bind more tightly than `binding`.
    fn above(&mut self, binding: u8, depth: usize) -> Option<f64> {
        let mut value = self.operand(depth)?;
        loop {
            self.rest = self.rest.trim_start();
            let (strength, apply): (u8, fn(f64, f64) -> f64) = match self.rest.bytes().next() {
                Some(b'+') => (1, |a, b| a + b),
                // Outside parentheses, `4k-8k` is a range where none belongs.
                Some(b'-') if depth > 0 => (1, |a, b| a - b),
                Some(b'*') => (2, |a, b| a * b),
                Some(b'/') => (2, |a, b| a / b),
                Some(b'%') => (2, |a, b| a % b),
                Some(b'^') => (3, f64::powf),
                _ => return Some(value),
            };
            if strength <= binding {
                return Some(value);
            }
            self.rest = &self.rest[1..];
            value = apply(value, self.above(strength, depth)?);
        }
    }

    fn operand(&mut self, depth: usize) -> Option<f64> {
        self.rest = self.rest.trim_start();
        if depth < MAX_NESTING && self.skip("(") {
            let value = self.above(0, depth + 1)?;
            return self.skip(")").then_some(value);
        }
        let sign = if self.skip("-") { -1.0 } else { 1.0 };
        let number = if self.skip("0x") {
            u64::from_str_radix(self.take(|c| c.is_ascii_hexdigit()), 16).ok()? as f64
        } else {
            self.take(|c| c.is_ascii_digit() || c == '.').parse().ok()?
        };
        self.rest = self.rest.trim_start();
        Some(sign * number * (self.scale)(self.take(char::is_alphabetic))?)
    }

    fn skip(&mut self, prefix: &str) -> bool {
        self.rest.strip_prefix(prefix).inspect(|rest| self.rest = rest).is_some()
    }

    fn take(&mut self, belongs: fn(char) -> bool) -> &'a str {
        let end = self.rest.find(|c| !belongs(c)).unwrap_or(self.rest.len());
        let (taken, rest) = self.rest.split_at(end);
        self.rest = rest;
        taken
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_mean_what_they_mean_to_fio() {
        for text in ["4096", "4k", "4kb", "4 k", "0x1000", "(2^12)", "(1k + 3*1k)", "(5k-1k)"] {
            assert_eq!(Base(1024).whole(text).unwrap(), 4096, "{text}");
        }
        assert_eq!(["4kib", "4k"].map(|text| Base(1024).whole(text).unwrap()), [4000, 4096]);
        assert_eq!(["4kib", "4k"].map(|text| Base(1000).whole(text).unwrap()), [4096, 4000]);
        assert_eq!(Base(1024).range("(9-1):2").unwrap(), (2, 8));
    }

    #[test]
    fn what_is_no_number_is_refused() {
        let nested = "(".repeat(5000);
        for text in ["", "k", "-1", "4x", "4é", "8k-4k", "(1/0)", "(1", "1 2", "99p", &nested] {
            assert!(Base(1024).whole(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_bare_time_counts_in_the_unit_of_its_option() {
        for text in ["120", "120s", "2m", "120000ms", "(120*1000000)"] {
            assert_eq!(time(text, Duration::from_secs(1)).unwrap().as_secs(), 120, "{text}");
        }
        assert_eq!(time("50", Duration::from_micros(1)).unwrap().as_micros(), 50);
        assert!(time("9999d", Duration::from_secs(1)).is_err());
    }
}
