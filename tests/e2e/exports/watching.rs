//! `stats`, `top`, `ctl` and metrics, for each export and in total.

use super::*;

/// `a` has read two blocks twice, and `b` has written three.
fn busy_server(rig: &Rig, options: &str) -> Server {
    ["a", "b"].into_iter().for_each(|name| drop(image(rig, name, MIB)));
    let server = serve(rig, &format!("--export a=a.img --export b=b.img --readahead 0 {options}"));
    (0..2).for_each(|_| drop(connect(&server, "a").read(0, 8192)));
    connect(&server, "b").write(0, &[1; 3 * 4096]);
    server
}

#[test]
fn stats_and_metrics_have_each_export_and_the_total() {
    if !have_tools(&["curl"]) {
        return;
    }
    let rig = Rig::sparse(0);
    let server = busy_server(&rig, "--metrics 0");
    let total = stats(&rig, "");
    let figures = |at: &Value| {
        ["hits", "dirty_blocks", "resident_blocks"].map(|name| at[name].as_u64().unwrap())
    };
    let all = [&total, &total["exports"][0], &total["exports"][1]].map(figures);
    assert_eq!(all, [[2, 3, 5], [2, 0, 2], [0, 3, 3]]);

    let table = ask(&rig, "stats", "").succeeds();
    let row = table.lines().find(|line| line.starts_with("b ")).unwrap();
    assert_eq!(
        row.split_whitespace().collect::<Vec<_>>().join(" "),
        "b 12 KiB 12 KiB - 0 B 12 KiB 0"
    );
    let csv = ask(&rig, "stats", "--output-format csv").succeeds();
    let columns =
        csv.lines().map(|line| (line.split(',').nth(2).unwrap(), line.rsplit(',').next().unwrap()));
    assert!(columns.eq([("hits", "export"), ("2", ""), ("2", "a"), ("0", "b")]), "{csv}");
    let interval = stats(&rig, "--interval 0.01 --count 1");
    assert_eq!(interval["interval"]["exports"][0]["hits"], 0);

    let log = server.log();
    let url = log.split_whitespace().find(|word| word.starts_with("http://127.0.0.1:")).unwrap();
    let page = Command::new("curl").args(["--silent", "--noproxy", "*", url]).succeeds();
    let lines = [
        "\nbufcache_hits_total 2\n",
        "\nbufcache_export_hits_total{export=\"a\"} 2\n",
        "\nbufcache_export_dirty_bytes{export=\"b\"} 12288\n",
    ];
    assert_mentions(&page, &lines);

    ask(&rig, "ctl", "--export a --write-mode around --flush --drop-clean").succeeds();
    assert_eq!(["a", "b"].map(|name| counter(&rig, name, "resident_blocks")), [0, 3]);
    assert_eq!(counter(&rig, "b", "dirty_blocks"), 3);
    assert_mentions(&ask(&rig, "ctl", "--remove-export a").succeeds(), &["write-back"]);
    assert_eq!(stats(&rig, "")["hits"], 2, "a total never falls");
    server.stop();
}

#[test]
fn top_lists_the_exports_at_80_by_24() {
    if !have_tools(&["tmux"]) {
        return;
    }
    let rig = Rig::sparse(MIB);
    let _server = busy_server(&rig, "");
    let tmux = Tmux(rig.socket_named("tmux"));
    let session = ["new-session", "-d", "-x", "80", "-y", "24", BINARY, "top", "--interval=0.1"];
    tmux.command(&session).arg(rig.socket()).succeeds();
    tmux.wait_for(&["2 exports", "written/s", "\na ", "\nb ", "disk writes"]);
    ask(&rig, "ctl", "--add-export newcomer=disk.img").succeeds();
    tmux.wait_for(&["3 exports", "newcomer"]);
}
