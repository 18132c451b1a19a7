//! The dashboard, in a real terminal.

use super::*;
use crate::serve::rig::Rig;
use crate::support::Tmux;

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
