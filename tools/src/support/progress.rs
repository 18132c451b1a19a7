//! Progress on standard error. It shows only on a terminal, and clears itself when dropped.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::support::text;

/// A bar that fills as the position nears `total`.
pub(crate) fn bar(message: &str, total: u64) -> ProgressBar {
    styled(ProgressBar::new(total), message, "{msg} [{wide_bar}] {percent:>3}% {eta}")
}

/// A bar whose position counts bytes.
pub(crate) fn bytes_bar(message: &str, total: u64) -> ProgressBar {
    styled(ProgressBar::new(total), message, "{msg} [{wide_bar}] {bytes} of {total_bytes}")
}

/// A bar for write-back. It is told how many bytes are still dirty.
pub(crate) fn write_back() -> impl FnMut(u64) {
    let bar = bytes_bar("writing back", 0);
    move |dirty_bytes| {
        let total = bar.length().unwrap_or(0).max(dirty_bytes);
        bar.set_length(total);
        bar.set_position(total - dirty_bytes);
    }
}

/// A running count, for work of unknown length.
pub(crate) fn counter(message: &str) -> ProgressBar {
    styled(ProgressBar::no_length(), message, "{spinner} {msg} {human_pos}")
}

/// A spinner, for a wait that cannot be counted.
pub(crate) fn notice(message: &str) -> ProgressBar {
    let spinner = styled(ProgressBar::no_length(), message, "{spinner} {msg}");
    spinner.enable_steady_tick(std::time::Duration::from_millis(200));
    spinner
}

fn styled(bar: ProgressBar, message: &str, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).expect("the templates above are valid");
    bar.with_style(style.progress_chars("=> "))
        .with_message(text::printable(message).into_owned())
        .with_finish(ProgressFinish::AndClear)
}
