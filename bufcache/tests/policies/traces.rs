//! The public traces, read from the folder that `BUFCACHE_TRACES` names.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::read_to_string;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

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

/// One line of `reference.csv`: the hits that an independent program counted.
pub struct Row {
    pub trace: String,
    pub capacity: u64,
    pub policy: String,
    pub source: String,
    pub references: u64,
    pub hits: u64,
}

impl Row {
    fn parse(line: &str) -> Self {
        let fields: Vec<_> = line.split(',').collect();
        let [trace, policy, source] = [0, 2, 3].map(|at| fields[at].to_owned());
        let [capacity, references, hits] = [1, 4, 5].map(|at| number(fields[at]));
        Self { trace, capacity, policy, source, references, hits }
    }

    pub fn percent(&self) -> f64 {
        self.hits as f64 / self.references as f64 * 100.0
    }
}

/// All of `reference.csv`, in which the rows of a trace stand together. See [`folder`] for `None`.
pub fn reference() -> Option<Vec<Row>> {
    let text = std::fs::read_to_string(folder()?.join("reference.csv")).unwrap();
    Some(text.lines().skip(1).map(Row::parse).collect())
}

/// The rows of `baselines.csv`, which `baselines.py` made for the policies that `reference.csv` lacks.
pub fn baselines() -> impl Iterator<Item = Row> {
    include_str!("baselines.csv").lines().skip(1).map(Row::parse)
}

/// A trace that we recorded, from `bench/traces`.
pub fn recorded(name: &str) -> Vec<u64> {
    arc(&decompress(Path::new(&format!("../bench/traces/{name}.lis.zst"))))
}

/// The trace that `reference.csv` calls `name`, as reads. See [`folder`] for `None`.
pub fn load(name: &str) -> Option<Vec<Event>> {
    Some(blocks(name)?.iter().copied().map(Event::read).collect())
}

/// The same as block numbers. Each trace is decoded once for all tests.
pub fn blocks(name: &str) -> Option<Arc<[u64]>> {
    static DECODED: Mutex<BTreeMap<String, Arc<[u64]>>> = Mutex::new(BTreeMap::new());
    let folder = folder()?;
    let mut decoded = DECODED.lock().unwrap();
    Some(decoded.entry(name.to_owned()).or_insert_with(|| decode(&folder, name).into()).clone())
}

fn decode(folder: &Path, name: &str) -> Vec<u64> {
    let text = |path: &str| decompress(&folder.join(path));
    match name {
        "OLTP" | "P3" => arc(&text(&format!("arc/{name}.lis.zst"))),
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
    }
}

fn arc(text: &str) -> Vec<u64> {
    expand(text, |fields| number(fields[0])..number(fields[0]) + number(fields[1]))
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
