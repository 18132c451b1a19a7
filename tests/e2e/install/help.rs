use std::process::Stdio;

use crate::support::*;

fn help(command: &[String]) -> String {
    bufcache().args(command).arg("--help").succeeds()
}

/// `command` and all the commands below it.
pub fn commands(command: Vec<String>) -> Vec<Vec<String>> {
    let help = help(&command);
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let names = listed
        .take_while(|line| !line.is_empty())
        .filter(|line| !line.starts_with("   "))
        .filter_map(|line| line.split_whitespace().next())
        .filter(|name| *name != "help");
    let below = names.flat_map(|name| commands([&command[..], &[name.to_owned()]].concat()));
    [command.clone()].into_iter().chain(below).collect()
}

#[test]
fn every_help_text_ends_with_examples() {
    let commands = commands(Vec::new());
    assert!(commands.contains(&vec!["trace".to_owned(), "info".to_owned()]));
    for command in commands {
        let help = help(&command);
        let last = help.trim_end().rsplit("\n\n").next().unwrap();
        assert!(last.starts_with("Example") && last.contains("bufcache "), "{command:?}: {last}");
    }
}

#[test]
fn a_closed_pipe_is_quiet() {
    for arguments in ["--help", "policies", "completions bash", "sim gen:loop:blocks=9:passes=9"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let mut command = bufcache();
        command.args(arguments.split(' ')).stdout(writer).stderr(Stdio::piped());
        let output = command.output().unwrap();
        let complaint = String::from_utf8_lossy(&output.stderr).to_lowercase();
        assert!(output.status.success() && !complaint.contains("pipe"), "{arguments}: {output:?}");
    }
}
