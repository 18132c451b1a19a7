//! SIGKILL under ext4, while SQLite commits on it.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;

/// Many commits are a good part of the cache, so write-back and eviction are under way at the kill.
const MOUNT: &str = "--cache-size 512K";

/// The contents of row `id`, as SQL.
const BODY: &str = "printf('%.*c', 1 + id * 7919 % 150000, char(65 + id % 26))";

pub fn sqlite(site: &Site) -> Command {
    let mut command = Command::new("sqlite3");
    command.args(["-batch", "-bail"]).arg(site.folder.join("ledger.db"));
    command
}

/// Commits rows from `first` on until that fails, and calls `on_commit` with each one's number.
pub fn keep_committing(site: &Site, journal: &str, first: u64, mut on_commit: impl FnMut(u64)) {
    let mut script = format!(
        ".output /dev/null
PRAGMA journal_mode = {journal}; PRAGMA synchronous = EXTRA; PRAGMA wal_autocheckpoint = 100;
.output
"
    );
    for id in first..first + 10_000 {
        script += &format!("INSERT INTO entries SELECT id, {BODY} FROM (SELECT {id} AS id);\n");
        script += &format!("SELECT {id};\n");
    }
    let path = site.scratch.path().join("commits.sql");
    fs::write(&path, script).unwrap();

    let mut command = sqlite(site);
    command.stdin(File::open(path).unwrap()).stdout(Stdio::piped()).stderr(Stdio::null());
    let mut process = Process(command.spawn().unwrap());
    for line in BufReader::new(process.0.stdout.take().unwrap()).lines() {
        on_commit(line.unwrap().parse().unwrap());
    }
    assert_ne!(process.exit_code(), Some(0), "SQLite met no error");
}

/// Checks the database, and returns how many rows it has, which must be numbered from 1.
pub fn count_sound_rows(site: &Site) -> u64 {
    let query = format!(
        "PRAGMA integrity_check;
         SELECT count(*) = coalesce(max(id), 0), total(body <> {BODY}), count(*) FROM entries;"
    );
    let answer = sqlite(site).arg(query).succeeds();
    let count = answer.strip_prefix("ok\n1|0.0|").unwrap_or_else(|| panic!("{answer}"));
    count.trim().parse().unwrap()
}

/// Clears the dead mount, and has the journal replayed: by e2fsck, or by the kernel.
fn recover(site: &Site, by_mounting: bool) {
    if by_mounting {
        assert_mentions(&site.mount_command(MOUNT).fails(0), &["cleared the mount"]);
        site.unmount();
    } else {
        assert_mentions(&site.unmount_command().fails(1), &["had been killed"]);
        assert!(!is_mounted(&site.folder));
        Command::new("e2fsck").arg("-p").arg(&site.image).succeeds();
    }
    site.check_ext4();
}

#[test]
fn twenty_kills_under_ext4_lose_no_commit_of_sqlite() {
    if !have_loop_devices() || !have_tools(&["sqlite3"]) {
        return;
    }
    let (site, mut rng) = (Site::with_ext4(512 * MIB), Xoshiro256PlusPlus::seed_from_u64(1));
    let mut mount = site.mount_in_foreground(MOUNT);
    sqlite(&site).arg("CREATE TABLE entries (id INTEGER PRIMARY KEY, body TEXT)").succeeds();

    let mut rows = 0;
    for round in 0..20 {
        let (last_before_kill, mut acknowledged) = (rows + rng.random_range(1..10), 0);
        keep_committing(&site, ["DELETE", "WAL"][round / 2 % 2], rows + 1, |id| {
            acknowledged = id;
            if id == last_before_kill {
                thread::sleep(Duration::from_micros(rng.random_range(0..10_000)));
                mount.signal(Signal::KILL);
            }
        });
        assert!(acknowledged >= last_before_kill, "round {round} failed before its kill");
        assert_eq!(mount.exit_code(), None);

        recover(&site, round % 2 == 0);
        let mode = ["back", "back", "through", "back", "around"][round % 5];
        mount = site.mount_in_foreground(&format!("{MOUNT} --write-mode {mode}"));
        rows = count_sound_rows(&site);
        assert!((acknowledged..=acknowledged + 1).contains(&rows), "{rows} of {acknowledged}");
    }
    site.unmount();
    site.check_ext4();
}
