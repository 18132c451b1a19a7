use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::project;
use crate::mount::have_loop_devices;
use crate::support::*;

/// The shell commands of a page, block by block.
fn shell_blocks(page: &str) -> Vec<String> {
    let text = fs::read_to_string(project().join(page)).unwrap();
    text.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap().to_owned()).collect()
}

/// The first block is the demo, which has its own test, and the tests themselves.
#[test]
fn the_commands_that_the_readme_shows_work() {
    if !have_loop_devices() || !have_tools(&["strace", "qemu-img"]) {
        return;
    }
    let blocks = shell_blocks("README.md");
    assert_mentions(&blocks[0], &["cargo run --release -- demo", "tests/run"]);
    assert!(blocks.len() > 3);

    let folder = scratch();
    symlink(BINARY, folder.path().join("bufcache")).unwrap();
    let prelude = r#"PATH=$PWD:$PATH; sudo() { "$@"; }
                     trap 'bufcache unmount --force mnt 2>/dev/null || true' EXIT"#;
    let script = format!("{prelude}\n{}", blocks[1..].concat());
    Command::new("bash").args(["-exc", &script]).current_dir(&folder).succeeds();
    assert!(folder.path().join("report.html").is_file());
}

fn pages() -> Vec<PathBuf> {
    let docs = fs::read_dir(project().join("docs")).unwrap().map(|entry| entry.unwrap().path());
    docs.filter(|path| path.extension().is_some_and(|extension| extension == "md")).collect()
}

fn has_heading(page: &Path, anchor: &str) -> bool {
    let anchor_of = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.replace(|letter: char| !letter.is_alphanumeric() && !"-_".contains(letter), "")
    };
    let text = fs::read_to_string(page).unwrap();
    text.lines().any(|line| line.starts_with('#') && anchor_of(line) == anchor)
}

#[test]
fn the_readme_lists_every_page_and_every_link_leads_somewhere() {
    let readme = fs::read_to_string(project().join("README.md")).unwrap();
    for page in pages() {
        assert_mentions(&readme, &[&format!("(docs/{})", page.file_name().unwrap().display())]);
    }

    let mut broken = Vec::new();
    for page in
        pages().into_iter().chain(["README.md", "CONTRIBUTING.md"].map(|p| project().join(p)))
    {
        let text = fs::read_to_string(&page).unwrap();
        let links = text.split("](").skip(1).map(|rest| rest.split(')').next().unwrap());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            if !target.exists() || !anchor.is_empty() && !has_heading(&target, anchor) {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert_eq!(broken, [""; 0]);
}

/// The text of every file below `folder`, with the lines of each string literal joined.
fn source_below(folder: &Path) -> String {
    let text_of = |path: PathBuf| match path.is_dir() {
        true => source_below(&path),
        false => String::from_utf8_lossy(&fs::read(path).unwrap()).into_owned(),
    };
    let text: String =
        folder.read_dir().unwrap().map(|entry| text_of(entry.unwrap().path())).collect();
    text.split("\\\n").map(str::trim_start).collect()
}

#[test]
fn every_message_that_troubleshooting_quotes_is_in_the_source() {
    let crates = ["blockdev", "bufcache", "tools"];
    let source = crates.map(|name| source_below(&project().join(name).join("src"))).concat();
    let page = fs::read_to_string(project().join("docs/troubleshooting.md")).unwrap();
    let quotes: Vec<_> = page.split('"').skip(1).step_by(2).collect();
    assert!(!quotes.is_empty());
    let unknown: Vec<_> = quotes.into_iter().filter(|quote| !source.contains(quote)).collect();
    assert_eq!(unknown, [""; 0]);
}
