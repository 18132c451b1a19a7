//! Text for people: sizes, counts, and names that cannot control a terminal.

use std::borrow::Cow;

/// Escapes control characters, and those that reorder text, so that a name shows as what it is.
pub(crate) fn printable(text: &str) -> Cow<'_, str> {
    let is_unsafe =
        |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(is_unsafe) {
        return text.into();
    }
    let mut escaped = String::new();
    for c in text.chars() {
        if is_unsafe(c) {
            escaped.extend(c.escape_default());
        } else {
            escaped.push(c);
        }
    }
    escaped.into()
}

/// A size such as `512 B`, `64 MiB` or `1.5 GiB`.
pub(crate) fn bytes(size: u64) -> String {
    const UNITS: [&str; 7] = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];

    let power = size.max(1).ilog2() as usize / 10;
    let value = format!("{:.1}", size as f64 / (1_u64 << (10 * power)) as f64);
    format!("{} {}", value.trim_end_matches(".0"), UNITS[power])
}

/// A count such as `1,048,576`.
pub(crate) fn count(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

/// A share of 1 as a percentage, such as `66.7%`.
pub(crate) fn percent(share: f64) -> String {
    format!("{:.1}%", 100.0 * share)
}

/// A file as text: UTF-16 if it has that mark or begins with an ASCII character in it, or else UTF-8.
pub(crate) fn decode(bytes: &[u8]) -> String {
    let unit = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => u16::from_be_bytes,
        _ => return String::from_utf8_lossy(bytes).into_owned(),
    };
    let units: Vec<_> = bytes.as_chunks().0.iter().copied().map(unit).collect();
    String::from_utf16_lossy(&units)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_cannot_control_a_terminal() {
        assert_eq!(printable("größe.img"), "größe.img");
        assert_eq!(printable("a\x1b[2J\n\u{202e}"), "a\\u{1b}[2J\\n\\u{202e}");
    }

    #[test]
    fn sizes_take_the_largest_unit_that_fits() {
        let shown = [0, 1023, 100 << 10, 3 << 29].map(bytes);
        assert_eq!(shown, ["0 B", "1023 B", "100 KiB", "1.5 GiB"]);
    }
}
