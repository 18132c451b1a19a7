//! What the commands on traces share.

use anyhow::Result;

use crate::support::progress;
use crate::trace::{Location, Trace, TraceOptions};

/// Opens a trace for `read`, showing progress meanwhile and its warnings afterwards.
pub(super) fn read_trace<T>(
    location: &Location,
    options: &TraceOptions,
    read: impl FnOnce(&mut Trace) -> Result<T>,
) -> Result<T> {
    let mut trace = Trace::open(location, options)?;
    let bar = match location.stored_bytes() {
        Some(total) => progress::bar(&location.name(), total),
        None => progress::counter(&location.name()),
    };
    trace.show_progress(bar);
    let result = read(&mut trace)?;
    trace.print_warnings();
    Ok(result)
}
