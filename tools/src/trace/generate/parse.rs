//! The notation of generators: `NAME[:key=value...]`, joined by `,` and `+`.

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::pattern::{Generator, Pattern};
use crate::support::options::count;
use crate::support::text;

pub(super) const PREFIX: &str = "gen:";
pub(super) const MAX_PARTS: usize = 1000;
const MAX_BLOCKS: u64 = 1 << 32;
const MAX_REFERENCES: u64 = 1 << 36;
const MAX_SPAN: u64 = 1 << 20;

const DEFAULT_BLOCKS: u64 = 10_000;
const DEFAULT_PASSES: u64 = 10;

/// Each generator, with the parameters that it has beside [`COMMON`].
const GENERATORS: [(&str, &[&str]); 6] = [
    ("uniform", &[]),
    ("zipf", &["theta"]),
    ("loop", &["passes"]),
    ("scan", &[]),
    ("two-pools", &["hot", "share"]),
    ("clusters", &["reuse", "span"]),
];

const COMMON: [&str; 5] = ["blocks", "refs", "writes", "seed", "file"];

pub(super) fn is_generator(name: &str) -> bool {
    GENERATORS.iter().any(|(known, _)| name.eq_ignore_ascii_case(known))
}

/// Parses phases that follow each other, each of parts that interleave.
pub(super) fn phases(spec: &str) -> Result<Vec<Vec<Generator>>, String> {
    if spec.split(['+', ',']).count() > MAX_PARTS {
        return Err(format!("at most {MAX_PARTS} generators can be combined"));
    }
    let mut position = 0;
    let mut next_part = |text: &str| {
        position += 1;
        part(&text.trim().to_ascii_lowercase(), position)
    };
    spec.split('+').map(|phase| phase.split(',').map(&mut next_part).collect()).collect()
}

fn part(text: &str, position: u32) -> Result<Generator, String> {
    let mut words = text.strip_prefix(PREFIX).unwrap_or(text).split(':');
    let name = words.next().unwrap_or_default();
    let Some((_, own_keys)) = GENERATORS.iter().find(|(known, _)| *known == name) else {
        if name.contains('=') {
            return Err(format!("{name} follows no generator; parameters are joined by ':'"));
        }
        return Err(unknown("generator", name, &GENERATORS.map(|(known, _)| known)));
    };
    let keys = [&COMMON[..], own_keys].concat();
    let build = || Parameters::new(words, &keys)?.build(name, position);
    build().map_err(|problem| format!("{name}: {problem}"))
}

fn unknown(kind: &str, name: &str, known: &[&str]) -> String {
    let nearest = known
        .iter()
        .map(|known| (strsim::jaro(name, known), known))
        .filter(|(likeness, _)| *likeness > 0.7)
        .max_by(|a, b| a.0.total_cmp(&b.0));
    let hint = nearest.map(|(_, known)| format!(" (did you mean {known}?)")).unwrap_or_default();
    format!("there is no {kind} {name:?}{hint}; the {kind}s are {}", known.join(", "))
}

struct Parameters<'a>(Vec<(&'a str, &'a str)>);

impl<'a> Parameters<'a> {
    fn new(words: impl Iterator<Item = &'a str>, keys: &[&str]) -> Result<Self, String> {
        let mut parameters = Self(Vec::new());
        for word in words {
            let (key, value) = word.split_once('=').ok_or_else(|| {
                format!("expected key=value, such as blocks=1000, but found {word:?}")
            })?;
            if !keys.contains(&key) {
                return Err(unknown("parameter", key, keys));
            }
            if parameters.get(key).is_some() {
                return Err(format!("{key} is given twice"));
            }
            parameters.0.push((key, value));
        }
        Ok(parameters)
    }

    fn build(&self, name: &str, position: u32) -> Result<Generator, String> {
        let (blocks, references) = self.counts(name)?;
        let pattern = match name {
            "uniform" => Pattern::Uniform,
            "zipf" => Pattern::zipf(blocks, self.theta()?),
            "two-pools" => self.two_pools(blocks)?,
            "clusters" => Pattern::Clusters {
                reuse: self.share("reuse")?.unwrap_or(0.9),
                span: self.count("span", 1, MAX_SPAN)?.unwrap_or(1000) as f64,
                recent: Vec::new(),
            },
            _ => Pattern::Loop,
        };
        let seed = self.count("seed", 0, u64::MAX)?.unwrap_or(position.into());
        let mut block_rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let write_rng = block_rng.clone();
        block_rng.jump();
        Ok(Generator {
            pattern,
            blocks,
            references,
            write_share: self.share("writes")?.unwrap_or(0.0),
            file: self.count("file", 1, MAX_PARTS as u64)?.map_or(position, |file| file as u32),
            position,
            done: 0,
            block_rng,
            write_rng,
        })
    }

    /// The number of blocks and of references, either of which can follow from the other.
    fn counts(&self, name: &str) -> Result<(u64, u64), String> {
        let blocks = self.count("blocks", 1, MAX_BLOCKS)?;
        let references = self.count("refs", 1, MAX_REFERENCES)?;
        let passes = self.count("passes", 1, MAX_REFERENCES)?;
        if name == "scan" {
            if blocks.zip(references).is_some_and(|(blocks, references)| blocks != references) {
                return Err("a scan reads each block once; give blocks or refs, or use loop".into());
            }
            let length = blocks.or(self.count("refs", 1, MAX_BLOCKS)?).unwrap_or(DEFAULT_BLOCKS);
            return Ok((length, length));
        }
        if passes.and(references).is_some() {
            return Err("give passes or refs, not both".to_owned());
        }
        let blocks = blocks.unwrap_or(DEFAULT_BLOCKS);
        match references.unwrap_or(blocks.saturating_mul(passes.unwrap_or(DEFAULT_PASSES))) {
            references @ ..=MAX_REFERENCES => Ok((blocks, references)),
            _ => Err(format!("that is more than {} references", text::count(MAX_REFERENCES))),
        }
    }

    fn two_pools(&self, blocks: u64) -> Result<Pattern, String> {
        if blocks < 2 {
            return Err("two pools need at least 2 blocks".to_owned());
        }
        let hot = blocks as f64 * self.share("hot")?.unwrap_or(0.01);
        Ok(Pattern::TwoPools {
            hot_blocks: (hot.round() as u64).clamp(1, blocks - 1),
            hot_share: self.share("share")?.unwrap_or(0.5),
        })
    }

    fn get(&self, key: &str) -> Option<&'a str> {
        self.0.iter().find(|(given, _)| *given == key).map(|(_, value)| *value)
    }

    fn count(&self, key: &str, least: u64, most: u64) -> Result<Option<u64>, String> {
        let check = |value| {
            count::parse(value).ok().filter(|n| (least..=most).contains(n)).ok_or_else(|| {
                let most = text::count(most);
                format!("{key} is a whole number from {least} to {most}, not {value:?}")
            })
        };
        self.get(key).map(check).transpose()
    }

    fn share(&self, key: &str) -> Result<Option<f64>, String> {
        let check = |value| {
            count::parse_percentage(value)
                .filter(|share| *share <= 1.0)
                .ok_or_else(|| format!("{key} is a share from 0% to 100%, not {value:?}"))
        };
        self.get(key).map(check).transpose()
    }

    fn theta(&self) -> Result<f64, String> {
        let value = self.get("theta").unwrap_or("0.99");
        let theta = value.parse().ok().filter(|theta| (0.0..=10.0).contains(theta));
        theta.ok_or_else(|| format!("theta is a number from 0 to 10, not {value:?}"))
    }
}
