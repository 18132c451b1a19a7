//! Remarks on the jobs.

use std::collections::BTreeSet;

use crate::support::message;

/// What the user should know of how the jobs were understood. Each thing is said once.
#[derive(Default)]
pub struct Notes {
    pub(super) inapplicable: BTreeSet<&'static str>,
    remarks: BTreeSet<String>,
}

impl Notes {
    pub(crate) fn remark(&mut self, remark: impl Into<String>) {
        self.remarks.insert(remark.into());
    }

    pub(crate) fn print(&self) {
        if !self.inapplicable.is_empty() {
            let names = Vec::from_iter(self.inapplicable.iter().copied()).join(", ");
            message::note(format_args!("note: ignored, as they do not apply here: {names}"));
        }
        self.remarks.iter().for_each(|remark| message::note(format_args!("note: {remark}")));
    }
}
