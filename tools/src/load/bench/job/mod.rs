//! Jobs as fio describes them: from a file or the command line to checked settings.
//!
//! Every option either works as in fio, is noted as having no effect, or is refused by name.

mod apply;
pub(crate) mod arguments;
pub(crate) mod file;
mod iolog;
mod names;
mod notes;
mod number;
mod section;
mod setters;
mod settings;
mod values;

pub(crate) use self::iolog::Iolog;
pub(crate) use self::names::{is_general, listing};
pub use self::notes::Notes;
pub(crate) use self::section::{MAX_JOBS, Section};
pub(crate) use self::settings::{Job, READ, TRIM, WRITE};
pub(crate) use self::values::{Amount, Distribution, ExitScope, FileService, Lengths, SteadyState};

/// The checked jobs of a file's `bytes`. It opens no file and prints nothing.
#[cfg(any(test, feature = "fuzzing"))]
pub fn parse(bytes: &[u8], name: &str, notes: &mut Notes) -> anyhow::Result<Vec<Job>> {
    file::parse(bytes, name)?.iter().map(|section| Job::new(section, notes)).collect()
}
