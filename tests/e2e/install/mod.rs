//! What a stranger meets first: the README, the help texts and the Debian package.

mod help;
mod package;
mod pages;

use std::path::{Path, PathBuf};

fn project() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap().to_owned()
}
