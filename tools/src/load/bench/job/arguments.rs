//! fio's options on the command line, where their order matters: `--name` starts a job.

use clap::{Arg, ArgAction, ArgMatches, Command};

use super::names;
use super::section::{COMMAND_LINE, Entry, Section};

/// The cache has an option of this name.
const TAKEN: &str = "direct";

#[derive(Debug, Default)]
pub(crate) struct JobArguments {
    /// The options before any `--name`.
    pub(crate) common: Section,
    /// Each starts with the common options.
    pub(crate) named: Vec<Section>,
}

fn options() -> impl Iterator<Item = &'static str> {
    names::all().map(|(name, _)| name).filter(|name| *name != TAKEN)
}

fn argument(name: &'static str) -> Arg {
    // Clap keeps names for good, and this runs once.
    let dashed = name.contains('_').then(|| &*name.replace('_', "-").leak());
    let argument = Arg::new(name)
        .long(name)
        .aliases(names::aliases(name).chain(dashed))
        .action(ArgAction::Append)
        .help_heading("Jobs, as in fio (docs/bench.md lists more)");
    let argument = match names::SUPPORTED.iter().find(|(known, ..)| *known == name) {
        Some(&(_, "", help)) => argument.value_name("0|1").help(help),
        Some(&(_, value, help)) => argument.value_name(value).help(help),
        None => argument.hide(true),
    };
    if names::is_switch(name) {
        return argument.num_args(0..=1).require_equals(true).default_missing_value("1");
    }
    argument.allow_negative_numbers(true)
}

impl clap::Args for JobArguments {
    fn augment_args(command: Command) -> Command {
        command.args(options().map(argument))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for JobArguments {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut given = Vec::new();
        for name in options() {
            let values = matches.get_many::<String>(name).into_iter().flatten();
            let positions = matches.indices_of(name).into_iter().flatten();
            given.extend(positions.zip(values).map(|(position, value)| (position, name, value)));
        }
        given.sort_unstable();

        let (mut arguments, mut is_in_job) = (Self::default(), false);
        for (_, name, value) in given {
            if name == "name" {
                if value != "global" {
                    let entries = arguments.common.entries.clone();
                    arguments.named.push(Section { name: value.clone(), entries });
                }
                is_in_job = value != "global";
                continue;
            }
            let entry = Entry { name, value: value.clone(), place: COMMAND_LINE.into() };
            let job = arguments.named.last_mut().filter(|_| is_in_job);
            job.unwrap_or(&mut arguments.common).set(entry);
        }
        Ok(arguments)
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|arguments| *self = arguments)
    }
}
