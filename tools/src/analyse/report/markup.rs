//! Writing HTML and SVG in which a user's text stays text.

use std::fmt::{self, Display, Write};

use crate::support::text;

/// Shows its text escaped for an element's content or a quoted attribute.
pub(super) struct Escaped<'a>(pub(super) &'a str);

impl Display for Escaped<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        text::printable(self.0).chars().try_for_each(|c| match c {
            '&' => out.write_str("&amp;"),
            '<' => out.write_str("&lt;"),
            '>' => out.write_str("&gt;"),
            '"' => out.write_str("&quot;"),
            '\'' => out.write_str("&#39;"),
            // XML has no way to write these two.
            '\u{fffe}' | '\u{ffff}' => out.write_char('\u{fffd}'),
            _ => out.write_char(c),
        })
    }
}

/// `value` as JSON, escaped for a quoted attribute.
pub(super) fn json_attribute(value: &serde_json::Value) -> String {
    Escaped(&value.to_string()).to_string()
}

/// `name`, cut in the middle if it has more than `limit` characters.
pub(super) fn shortened(name: &str, limit: usize) -> String {
    let characters: Vec<char> = name.chars().collect();
    if characters.len() <= limit {
        return name.to_owned();
    }
    let (head, tail) = (limit / 3, limit - limit / 3 - 1);
    characters[..head].iter().chain(&['…']).chain(&characters[characters.len() - tail..]).collect()
}

/// The least of 1, 2 and 5 times a power of ten that divides `span` into at most `steps`.
pub(super) fn round_step(span: f64, steps: f64) -> f64 {
    let least = span / steps;
    let power = 10_f64.powf(least.log10().floor());
    [1.0, 2.0, 5.0].into_iter().map(|m| m * power).find(|&s| s >= least).unwrap_or(10.0 * power)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_cannot_leave_its_element_or_attribute() {
        let escaped = Escaped("</svg>\"'&\u{1}").to_string();
        assert_eq!(escaped, "&lt;/svg&gt;&quot;&#39;&amp;\\u{1}");
    }

    #[test]
    fn long_names_keep_both_ends() {
        assert_eq!(shortened("/var/lib/größe/data.db", 12), "/var…data.db");
        assert_eq!(shortened("data.db", 12), "data.db");
    }
}
