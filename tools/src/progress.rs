//! Progress on standard error. It shows only on a terminal, and clears itself when dropped.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::text;

/// A bar that fills as the position nears `total`.
pub(crate) fn bar(message: &str, total: u64) -> ProgressBar {
    styled(ProgressBar::new(total), message, "{msg} [{wide_bar}] {percent:>3}% {eta}")
}

/// A bar whose position counts bytes.
pub(crate) fn bytes_bar(message: &str, total: u64) -> ProgressBar {
    styled(ProgressBar::new(total), message, "{msg} [{wide_bar}] {bytes} of {total_bytes}")
}

/// A running count, for work of unknown length.
pub(crate) fn counter(message: &str) -> ProgressBar {
    styled(ProgressBar::no_length(), message, "{spinner} {msg} {human_pos}")
}

fn styled(bar: ProgressBar, message: &str, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).expect("the templates above are valid");
    bar.with_style(style.progress_chars("=> "))
        .with_message(text::printable(message).into_owned())
        .with_finish(ProgressFinish::AndClear)
}
