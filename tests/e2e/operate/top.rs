//! The dashboard, in a real terminal.

use std::path::PathBuf;

use super::*;
use crate::serve::rig::Rig;

/// A tmux server of the test's own.
struct Tmux(PathBuf);

impl Tmux {
    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new("tmux");
        command.args(["-u", "-f", "/dev/null", "-S"]).arg(&self.0).args(arguments);
        command
    }

    fn press(&self, key: &str) {
        self.command(&["send-keys", key]).succeeds();
    }

    #[track_caller]
    fn wait_for(&self, phrases: &[&str]) -> String {
        let mut screen = String::new();
        eventually(&format!("the screen shows {phrases:?}"), || {
            screen = self.command(&["capture-pane", "-p"]).succeeds();
            phrases.iter().all(|phrase| screen.contains(phrase))
        });
        screen
    }
}

impl Drop for Tmux {
    fn drop(&mut self) {
        _ = self.command(&["kill-server"]).output();
    }
}

#[test]
fn top_follows_a_cache_at_80_by_24_and_leaves_the_terminal_as_it_was() {
    if !have_tools(&["tmux"]) {
        return;
    }
    let rig = Rig::sparse(8 << 20);
    let server = rig.serve(&["--policy", "race", "--cache-size", "4M", "--readahead", "0"]);
    assert_mentions(&command("top", &rig.socket(), "").fails(2), &["needs a terminal"]);
    let script = r#"was=$(stty -g); echo before; "$0" top "$1" --interval 0.1
                    echo "status $?"; [ "$was" = "$(stty -g)" ] && echo restored; read line"#;
    let tmux = Tmux(rig.socket_named("tmux"));
    let session = ["new-session", "-d", "-x", "80", "-y", "24", "sh", "-c", script, BINARY];
    tmux.command(&session).arg(rig.socket()).succeeds();
    tmux.wait_for(&["race, 4 MiB, write-back", "no requests yet", "requests/s"]);

    let mut client = server.connect();
    (0..4).for_each(|_| drop(client.read(0, 1 << 20)));
    tmux.press("t");
    tmux.wait_for(&["75.0% (768 hits", "looping", "16 MiB", "disk writes", "since the start"]);
    ctl(&rig.socket(), "--policy arc");
    tmux.command(&["resize-window", "-x", "132", "-y", "50"]).succeeds();
    tmux.wait_for(&["arc, 4 MiB", "clients, peak"]);

    drop(client);
    server.stop();
    tmux.wait_for(&["no answer"]);
    tmux.press("q");
    assert!(!tmux.wait_for(&["before", "status 0", "restored"]).contains("hit ratio"));
}
