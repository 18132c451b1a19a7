//! Why a policy cannot be had, and what to type instead.

use super::{Parameter, PolicyInfo, registry};

/// Text beyond this many characters is neither shown nor compared.
const LONGEST_SHOWN: usize = 40;

/// A policy's name or parameters are wrong. The message gives the valid ones.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SpecError {
    /// No policy has this name.
    #[error("unknown policy {}{}", quoted(name), policy_advice(name))]
    #[non_exhaustive]
    UnknownPolicy {
        /// The name as typed.
        name: String,
    },

    /// The policy has no such parameter.
    #[error("{} has no parameter {}{}", policy.name, quoted(key), parameter_advice(policy, key))]
    #[non_exhaustive]
    UnknownParameter {
        /// The policy.
        policy: &'static PolicyInfo,
        /// The key as typed.
        key: String,
    },

    /// A value is missing, malformed or out of range.
    #[error(
        "{policy}'s {} takes {}, not {}; for example {policy}:{parameter}",
        parameter.name, parameter.accepts(), quoted(value)
    )]
    #[non_exhaustive]
    InvalidValue {
        /// The policy's name.
        policy: &'static str,
        /// The parameter.
        parameter: &'static Parameter,
        /// The value as typed.
        value: String,
    },

    /// Parameters contradict each other.
    #[error("{policy}: {reason}")]
    #[non_exhaustive]
    Conflict {
        /// The policy's name.
        policy: &'static str,
        /// What is wrong.
        reason: String,
    },

    /// The policy must know the future.
    #[error(
        "{policy} needs the whole trace beforehand, so it is simulator-only; \
         choose another policy, such as lirs"
    )]
    #[non_exhaustive]
    SimulatorOnly {
        /// The policy's name.
        policy: &'static str,
    },
}

fn shortened(text: &str) -> String {
    text.chars().take(LONGEST_SHOWN).collect()
}

/// `text` in quotes, with control characters escaped.
fn quoted(text: &str) -> String {
    let shown = shortened(text);
    let rest = if shown.len() < text.len() { "..." } else { "" };
    format!("'{}{rest}'", shown.escape_debug())
}

/// Suggests the one of `names` that is nearest to `typed`, if any is near.
fn suggestion<'a>(typed: &str, names: impl Iterator<Item = &'a str>) -> String {
    let typed = shortened(typed).to_lowercase();
    let likeness = |name: &str| {
        let edits = strsim::damerau_levenshtein(&typed, name) as f64;
        let by_edits = 1.0 - edits / typed.len().max(name.len()) as f64;
        let is_part = typed.len() > 1 && (name.contains(&typed) || typed.contains(name));
        by_edits + strsim::jaro_winkler(&typed, name) / 4.0 + if is_part { 0.25 } else { 0.0 }
    };
    let nearest = names.map(|name| (likeness(name), name)).max_by(|a, b| a.0.total_cmp(&b.0));
    match nearest {
        Some((likeness, name)) if likeness >= 0.5 => format!(" (did you mean {name}?)"),
        _ => String::new(),
    }
}

fn policy_advice(typed: &str) -> String {
    let names: Vec<_> = registry().iter().map(|info| info.name).collect();
    let nearest = match typed.contains('=') {
        true => " (parameters follow a colon, as in lirs:history=4)".to_owned(),
        false => suggestion(typed, names.iter().copied()),
    };
    format!("{nearest}; the policies are {}", names.join(", "))
}

fn parameter_advice(policy: &PolicyInfo, typed: &str) -> String {
    if policy.parameters.is_empty() {
        return "; it takes none".to_owned();
    }
    let nearest = suggestion(typed, policy.parameters.iter().map(|parameter| parameter.name));
    let valid: Vec<_> = policy.parameters.iter().map(ToString::to_string).collect();
    format!("{nearest}; it takes {}", valid.join(", "))
}
