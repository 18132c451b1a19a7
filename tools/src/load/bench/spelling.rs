//! fio's command line as people type it, rewritten into what clap reads.
//!
//! fio takes `-name=x` for `--name=x`, any unambiguous start of an option's name for the whole, and
//! `--invalidate 1` for `--invalidate=1`. Only fio's own options may be shortened, so that none of
//! ours makes a command ambiguous that was not, and `--destructive` is always spelt out.

use std::ffi::OsString;

use clap::error::ErrorKind;
use clap::{Arg, Command};

use super::job::is_general;

/// The options of the program fio, as opposed to those of a job, that `bench` takes.
const PROGRAM_OPTIONS: &str = "alloc-size append-terse aux-path bandwidth-log cmdhelp debug eta \
    eta-interval eta-newline max-jobs minimal output output-format parse-only readonly section \
    status-interval terse-version version warnings-fatal";

/// Rewrites the `words` that follow the name of `command`.
pub(crate) fn respell(command: &Command, words: &[OsString]) -> Result<Vec<OsString>, clap::Error> {
    let is_fios = |option: &Arg| {
        let name = option.get_long().unwrap_or_default();
        is_general(name) || PROGRAM_OPTIONS.split(' ').any(|known| known == name)
    };
    let (mut respelt, mut words) = (Vec::new(), words.iter().peekable());
    while let Some(word) = words.next() {
        if word == "--" {
            respelt.extend(std::iter::once(word).chain(words).cloned());
            break;
        }
        let Some((name, value)) = word.to_str().and_then(split) else {
            respelt.push(word.clone());
            continue;
        };
        let exact = command.get_arguments().find(|option| spellings(option).any(|one| one == name));
        let starts = |option: &&Arg| spellings(option).any(|one| one.starts_with(name));
        let found = match exact {
            Some(option) => vec![option],
            None => {
                command.get_arguments().filter(starts).filter(|option| is_fios(option)).collect()
            }
        };
        let names: Vec<_> = found.iter().filter_map(|option| option.get_long()).collect();
        let [option] = found[..] else {
            if !found.is_empty() {
                let problem =
                    format!("--{name} is ambiguous: it may be --{}\n", names.join(" or --"));
                return Err(clap::Error::raw(ErrorKind::UnknownArgument, problem));
            }
            respelt.push(format!("--{name}{value}").into());
            continue;
        };
        let mut long = OsString::from(format!("--{}{value}", names[0]));
        let is_value = |next: &&OsString| match option.is_require_equals_set() {
            true => *next == "0" || *next == "1",
            false => {
                option.get_action().takes_values() && !next.as_encoded_bytes().starts_with(b"--")
            }
        };
        if let Some(next) = words.next_if(|next| value.is_empty() && is_value(next)) {
            long.push("=");
            long.push(next);
        }
        respelt.push(long);
    }
    Ok(respelt)
}

/// The name of a long option, and its `=` and value. Short ones such as `-h` and `-vv` are none.
fn split(word: &str) -> Option<(&str, &str)> {
    let rest = word.strip_prefix("--").or_else(|| word.strip_prefix('-'))?;
    let (name, value) = rest.split_at(rest.find('=').unwrap_or(rest.len()));
    let is_short = !word.starts_with("--") && name.chars().all(|letter| "hvV".contains(letter));
    (!is_short && !name.is_empty()).then_some((name, value))
}

fn spellings(option: &Arg) -> impl Iterator<Item = &str> {
    option.get_long().into_iter().chain(option.get_all_aliases().into_iter().flatten())
}
