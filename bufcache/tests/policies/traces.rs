//! The public traces, read from the folder that `BUFCACHE_TRACES` names.

use std::fs::File;
use std::io::read_to_string;
use std::path::{Path, PathBuf};

use bufcache::sim::Event;

const BLOCK_BYTES: u64 = 4096;
const SECTOR_BYTES: u64 = 512;

/// The folder of traces. Without one the test should return: this has said that it is skipped.
pub fn folder() -> Option<PathBuf> {
    let folder = std::env::var_os("BUFCACHE_TRACES").filter(|path| !path.is_empty());
    if folder.is_none() {
        assert!(std::env::var("CI").as_deref() != Ok("true"), "BUFCACHE_TRACES is not set");
        eprintln!("skipped: BUFCACHE_TRACES is not set");
    }
    folder.map(PathBuf::from)
}

/// The trace that `reference.csv` calls `name`, as reads. See [`folder`] for `None`.
pub fn load(name: &str) -> Option<Vec<Event>> {
    Some(blocks(name)?.into_iter().map(Event::read).collect())
}

/// The same as block numbers.
pub fn blocks(name: &str) -> Option<Vec<u64>> {
    let folder = folder()?;
    let text = |path: &str| decompress(&folder.join(path));
    Some(match name {
        "OLTP" | "P3" => expand(&text(&format!("arc/{name}.lis.zst")), |fields| {
            let first = number(fields[0]);
            first..first + number(fields[1])
        }),
        "postmark" => expand(&text("disksim/postmark.trace.zst"), |fields| {
            touched(number(fields[2]), number(fields[3]) * SECTOR_BYTES)
        }),
        "cloudPhysicsIO" => {
            let text = text("cloudphysics/cloudPhysicsIO.csv.zst");
            let (_header, rows) = text.split_once('\n').unwrap();
            expand(rows, |fields| touched(number(fields[4]), number(fields[3])))
        }
        _ => {
            let text = text(&format!("lirs/{name}.trace.gz"));
            text.split_whitespace().filter(|&word| word != "*").map(number).collect()
        }
    })
}

fn decompress(path: &Path) -> String {
    let file = File::open(path).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
    match path.extension().is_some_and(|extension| extension == "gz") {
        true => read_to_string(flate2::read::GzDecoder::new(file)).unwrap(),
        false => read_to_string(zstd::Decoder::new(file).unwrap()).unwrap(),
    }
}

fn number(text: &str) -> u64 {
    text.parse().unwrap()
}

fn touched(sector: u64, bytes: u64) -> std::ops::Range<u64> {
    let offset = sector * SECTOR_BYTES;
    offset / BLOCK_BYTES..(offset + bytes).div_ceil(BLOCK_BYTES)
}

fn expand(text: &str, blocks: impl Fn(&[&str]) -> std::ops::Range<u64>) -> Vec<u64> {
    text.lines().flat_map(|line| blocks(&line.split([' ', ',']).collect::<Vec<_>>())).collect()
}
