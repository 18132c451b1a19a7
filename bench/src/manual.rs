//! Puts results into the pages under `docs/`.

use std::fs;

use anyhow::{Context, Result};

use crate::rig::Rig;

/// Prints `text`, and puts it between `<!-- NAME: start -->` and `<!-- NAME: end -->` in `page`.
pub fn replace(rig: &Rig, page: &str, name: &str, text: &str) -> Result<()> {
    println!("{text}");
    if rig.options.dry_run {
        return Ok(());
    }
    let (start, end) = (format!("<!-- {name}: start -->\n"), format!("<!-- {name}: end -->"));
    let path = rig.options.docs.join(page);
    let old =
        fs::read_to_string(&path).with_context(|| format!("cannot read {}", path.display()))?;
    let around =
        old.split_once(&start).and_then(|(before, rest)| Some((before, rest.split_once(&end)?.1)));
    let (before, after) =
        around.with_context(|| format!("{} has no place marked {end}", path.display()))?;
    Ok(fs::write(&path, format!("{before}{start}{text}{end}{after}"))?)
}

pub fn save_image(rig: &Rig, name: &str, svg: Option<String>) -> Result<()> {
    match svg {
        Some(svg) if !rig.options.dry_run => {
            Ok(fs::write(rig.options.docs.join("images").join(name), svg)?)
        }
        _ => Ok(()),
    }
}
