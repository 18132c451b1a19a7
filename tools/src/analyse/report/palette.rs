//! How curves are told apart: by colour, and for readers who cannot rely on it, by marker and dash.
//!
//! The colours follow Okabe and Ito's set for colour-blind readers, adjusted for contrast. The light
//! theme is written into attributes, so that viewers without CSS show it; style rules add the dark.

use std::fmt::{self, Write};

pub(super) const PAPER: &str = r##"class="paper" fill="#ffffff""##;
pub(super) const INK: &str = r##"class="ink" color="#1b1f24""##;
pub(super) const MUTED: &str = r##"class="muted" color="#57606a""##;
pub(super) const GRID: &str = r##"class="grid" color="#e3e6ea""##;

/// Each colour on a light and on a dark background.
const COLOURS: [(&str, &str); 8] = [
    ("#0072b2", "#4da3e8"),
    ("#d55e00", "#ff8240"),
    ("#009e73", "#2fcf9f"),
    ("#c2619a", "#eb9bc8"),
    ("#c98a00", "#f0d442"),
    ("#3aa0d8", "#a8e0ff"),
    ("#5b3a9e", "#a78bfa"),
    ("#7a7f87", "#a5abb3"),
];

/// Outlines relative to their centre. Their number shares no factor with that of the colours.
const MARKERS: [&str; 7] = [
    "m-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0",
    "m-3.5-3.5h7v7h-7z",
    "m0-5 4.8 8.4h-9.6z",
    "m0-5 5 5-5 5-5-5z",
    "m0 5 4.8-8.4h-9.6z",
    "m-1.5-5h3v3.5h3.5v3h-3.5v3.5h-3v-3.5h-3.5v-3h3.5z",
    "m0-2 3-3 2 2-3 3 3 3-2 2-3-3-3 3-2-2 3-3-3-3 2-2z",
];

const DASHES: [&str; 5] = ["none", "9 3", "2 3", "9 3 2 3", "5 6"];

/// The look of one curve.
#[derive(Clone, Copy)]
pub(super) enum Look {
    Ceiling,
    Nth(usize),
}

impl Look {
    /// The attributes of the group that holds the curve.
    pub(super) fn attributes(self) -> String {
        match self {
            Self::Ceiling => INK.to_owned(),
            Self::Nth(n) => {
                let colour = n % COLOURS.len();
                format!(r#"class="c{colour}" color="{}""#, COLOURS[colour].0)
            }
        }
    }

    pub(super) fn line(self, path: &str) -> String {
        let (width, dash) = match self {
            Self::Ceiling => (1.5, "5 4"),
            Self::Nth(n) => (2.0, DASHES[n / MARKERS.len() % DASHES.len()]),
        };
        format!(
            r#"<path d="{path}" fill="none" stroke="currentColor" stroke-width="{width}" stroke-dasharray="{dash}" stroke-linejoin="round"/>"#
        )
    }

    /// A marker at a point. `inner` is markup for the element's content.
    pub(super) fn marker(self, x: f64, y: f64, inner: &str) -> String {
        let outline = match self {
            Self::Ceiling => "m-2 0a2 2 0 1 0 4 0a2 2 0 1 0-4 0",
            Self::Nth(n) => MARKERS[n % MARKERS.len()],
        };
        format!(r#"<path d="M{x:.1} {y:.1}{outline}" fill="currentColor">{inner}</path>"#)
    }

    /// A piece of the curve, 28 wide, for a legend.
    pub(super) fn sample(self, x: f64, y: f64) -> String {
        let (line, marker) = (self.line(&format!("M{x} {y}h28")), self.marker(x + 14.0, y, ""));
        format!("<g {}>{line}{marker}</g>", self.attributes())
    }
}

/// The rules that turn every drawing dark when the reader's system is.
pub(super) fn write_dark_rules(out: &mut impl Write) -> fmt::Result {
    out.write_str("@media screen and (prefers-color-scheme:dark){")?;
    out.write_str("svg .paper{fill:#161b22}svg .ink{color:#e6edf3}")?;
    out.write_str("svg .muted{color:#9aa4af}svg .grid{color:#2d343d}")?;
    for (index, (_, dark)) in COLOURS.iter().enumerate() {
        write!(out, "svg .c{index}{{color:{dark}}}")?;
    }
    out.write_str("}")
}
