//! The top of a trace's section: the doubts, the recommendation, and where it holds.

use std::fmt::{self, Write};

use super::markup::Escaped;
use crate::analyse::sim::{Advice, DOUBTS_HEADING, STEP_COLUMNS};

pub(super) fn write(out: &mut String, doubts: &[String], advice: &Advice) -> fmt::Result {
    writeln!(out, r#"<div class="advice">"#)?;
    if !doubts.is_empty() {
        writeln!(out, r#"<div class="doubts"><strong>{DOUBTS_HEADING}</strong><ul>"#)?;
        doubts.iter().try_for_each(|doubt| writeln!(out, "<li>{}</li>", Escaped(doubt)))?;
        writeln!(out, "</ul></div>")?;
    }
    write!(out, "<p>{}</p><dl>", Escaped(&advice.sentence))?;
    for one in &advice.uses {
        write!(out, "<dt>{}</dt><dd>{}", one.name, Escaped(one.verdict))?;
        one.recipe.iter().try_for_each(|recipe| write!(out, "<code>{}</code>", Escaped(recipe)))?;
        writeln!(out, "</dd>")?;
    }
    writeln!(out, "</dl></div>")
}

pub(super) fn write_steps(out: &mut String, advice: &Advice) -> fmt::Result {
    if advice.steps.is_empty() {
        return Ok(());
    }
    write!(out, r#"<h3>What each step in size buys</h3><div class="scroll"><table><thead><tr>"#)?;
    STEP_COLUMNS.iter().try_for_each(|name| write!(out, r#"<th scope="col">{name}</th>"#))?;
    writeln!(out, "</tr></thead><tbody>")?;
    for (index, [size, rest @ ..]) in advice.steps.iter().enumerate() {
        // The steps start one below the recommended size, if there is one below.
        let class = if index == advice.size.min(1) { r#" class="best""# } else { "" };
        write!(out, r#"<tr><th scope="row">{size}</th>"#)?;
        rest.iter().try_for_each(|cell| write!(out, "<td{class}>{}</td>", Escaped(cell)))?;
        writeln!(out, "</tr>")?;
    }
    writeln!(out, "</tbody></table></div>")
}
