//! The top of a trace's section: the doubts, the recommendation, and where it holds.

use std::fmt::{self, Write};

use super::markup::Escaped;
use crate::analyse::sim::{Advice, DOUBTS_HEADING, STEP_COLUMNS, TRIAL_COLUMNS, Trials};

pub(super) fn write(
    out: &mut String,
    doubts: &[String],
    advice: &Advice,
    trials: Option<&Trials>,
) -> fmt::Result {
    writeln!(out, r#"<div class="advice">"#)?;
    if !doubts.is_empty() {
        writeln!(out, r#"<div class="doubts"><strong>{DOUBTS_HEADING}</strong><ul>"#)?;
        doubts.iter().try_for_each(|doubt| writeln!(out, "<li>{}</li>", Escaped(doubt)))?;
        writeln!(out, "</ul></div>")?;
    }
    write!(out, "<p>{}</p>", Escaped(&advice.sentence))?;
    trials.iter().try_for_each(|trials| write!(out, "<p>{}</p>", Escaped(&trials.advice)))?;
    write!(out, "<dl>")?;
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
    open_table(out, "What each step in size buys", &STEP_COLUMNS)?;
    for (index, [size, rest @ ..]) in advice.steps.iter().enumerate() {
        // The steps start one below the recommended size, if there is one below.
        let class = if index == advice.size.min(1) { r#" class="best""# } else { "" };
        write!(out, r#"<tr><th scope="row">{size}</th>"#)?;
        rest.iter().try_for_each(|cell| write!(out, "<td{class}>{}</td>", Escaped(cell)))?;
        writeln!(out, "</tr>")?;
    }
    writeln!(out, "</tbody></table></div>")
}

pub(super) fn write_trials(out: &mut String, trials: &Trials) -> fmt::Result {
    open_table(out, &format!("What other options do to {}", trials.subject), &TRIAL_COLUMNS)?;
    for [option, rest @ ..] in &trials.rows {
        write!(out, r#"<tr><th scope="row">{option}</th>"#)?;
        rest.iter().try_for_each(|cell| write!(out, "<td>{cell}</td>"))?;
        writeln!(out, "</tr>")?;
    }
    writeln!(out, "</tbody></table></div>")
}

fn open_table(out: &mut String, title: &str, columns: &[&str]) -> fmt::Result {
    write!(out, r#"<h3>{}</h3><div class="scroll"><table><thead><tr>"#, Escaped(title))?;
    columns.iter().try_for_each(|name| write!(out, r#"<th scope="col">{name}</th>"#))?;
    writeln!(out, "</tr></thead><tbody>")
}
