//! The simulator's results as a web page or a plot, each one file that needs no other.

mod advice;
mod curves;
mod file;
mod markup;
mod page;
mod palette;
mod patterns;
mod plot;
mod reuse;
mod timeline;

pub(crate) use self::file::ReportFile;
use crate::analyse::sim::TraceResult;

/// The whole report, as HTML.
pub(crate) fn page(traces: &[TraceResult]) -> String {
    let mut html = String::new();
    page::write(&mut html, traces).expect("writing to a string cannot fail");
    html
}

/// Hit ratio against cache size, as SVG.
pub(crate) fn plot(traces: &[TraceResult]) -> String {
    let mut svg = String::new();
    plot::write(&mut svg, traces).expect("writing to a string cannot fail");
    svg
}
