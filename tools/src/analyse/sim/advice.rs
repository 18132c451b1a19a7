//! The recommendation: which policy, and how much memory.
//!
//! The size is the smallest at which some policy gets nine tenths of the most hits seen at any
//! size. The policy is the best there; among equals, the one that does best over all sizes.

use super::results::{Curve, TraceResult};
use crate::support::text;

const ENOUGH: f64 = 0.9;

/// Hit ratios closer than this count as level.
const TIE: f64 = 0.001;

pub(crate) struct Advice {
    pub(crate) sentence: String,
    /// How to mount an image with that cache.
    pub(crate) command: Option<String>,
    /// The recommended cache's hit ratio.
    pub(crate) hit_ratio: Option<f64>,
    /// The index of the size to look at.
    pub(crate) size: usize,
}

impl Advice {
    pub(crate) fn of(trace: &TraceResult) -> Self {
        let largest = trace.sizes.len() - 1;
        let best_at = |size: usize| {
            trace.candidates().map(|curve| curve.runs[size].hit_ratio()).fold(0.0, f64::max)
        };
        let most = (0..=largest).map(best_at).fold(0.0, f64::max);
        let size = (0..largest).find(|&size| best_at(size) >= ENOUGH * most).unwrap_or(largest);

        // Of equals, `max_by_key` takes the last, and the first named should win.
        let merit = |curve: &&Curve| {
            (curve.runs[size].hits, curve.runs.iter().map(|run| run.hits).sum::<u64>())
        };
        match trace.candidates().rev().max_by_key(merit) {
            Some(winner) if most >= TIE => Self {
                sentence: recommend(trace, winner, size),
                command: Some(mount_command(trace, winner, size)),
                hit_ratio: Some(winner.runs[size].hit_ratio()),
                size,
            },
            winner => {
                let sentence = match winner {
                    Some(_) => nothing_helps(trace),
                    None => "No real cache can run opt; name other policies with --policy.".into(),
                };
                Self { sentence, command: None, hit_ratio: None, size: largest }
            }
        }
    }
}

fn recommend(trace: &TraceResult, winner: &Curve, size: usize) -> String {
    let ratio = winner.runs[size].hit_ratio();
    let mut sentence = format!(
        "Use {} with {}: it hits {} of references",
        winner.label,
        text::bytes(trace.bytes(trace.sizes[size])),
        text::percent(ratio)
    );

    let lru = trace.candidates().find(|curve| curve.label.eq_ignore_ascii_case("lru"));
    let over_lru = lru.map(|lru| ratio - lru.runs[size].hit_ratio()).filter(|&lead| lead >= TIE);
    let under_opt = trace.gap_to_opt(winner, size).map(|gap| match gap < TIE {
        true => "level with opt".to_owned(),
        false => format!("{} below opt", points(gap)),
    });
    let over_lru = over_lru.map(|lead| format!("{} above lru", points(lead)));
    let standing: Vec<_> = over_lru.into_iter().chain(under_opt).collect();
    if !standing.is_empty() {
        sentence += &format!(", {}", standing.join(" and "));
    }
    sentence + &outlook(trace, winner, size) + "."
}

/// What more memory would bring, or if nothing can, what less would.
fn outlook(trace: &TraceResult, winner: &Curve, size: usize) -> String {
    let largest = trace.sizes.len() - 1;
    let holds_all = trace.footprint.is_some_and(|blocks| trace.sizes[size] >= blocks);
    if holds_all {
        let with_less = size.checked_sub(1).map(|smaller| {
            let bytes = text::bytes(trace.bytes(trace.sizes[smaller]));
            format!(
                ", and with {bytes} it hits {}",
                text::percent(winner.runs[smaller].hit_ratio())
            )
        });
        return format!("; that holds every block{}", with_less.unwrap_or_default());
    }
    if size == largest {
        let is_alone = largest == 0;
        return if is_alone { "" } else { "; larger sizes may do better still" }.to_owned();
    }
    let more = winner.runs[largest].hit_ratio() - winner.runs[size].hit_ratio();
    let gain = if more < TIE { "nothing".to_owned() } else { points(more) };
    format!("; growing to {} adds {gain}", text::bytes(trace.bytes(trace.sizes[largest])))
}

fn nothing_helps(trace: &TraceResult) -> String {
    let largest = trace.sizes[trace.sizes.len() - 1];
    if trace.footprint.is_some_and(|blocks| largest >= blocks) {
        "No cache helps: next to no block is used twice.".to_owned()
    } else {
        "These caches get next to no hits; try larger sizes or other policies.".to_owned()
    }
}

fn points(share: f64) -> String {
    format!("{:.1} points", 100.0 * share)
}

fn mount_command(trace: &TraceResult, winner: &Curve, size: usize) -> String {
    let policy: String = winner.label.split_whitespace().collect();
    let block_size = match trace.block_size {
        4096 => String::new(),
        other => format!(" --block-size {}", exact_size(other)),
    };
    let cache_size = exact_size(trace.bytes(trace.sizes[size]));
    format!("bufcache mount IMAGE DIR --policy {policy} --cache-size {cache_size}{block_size}")
}

/// `bytes` as an option's value, in the largest unit that loses nothing.
fn exact_size(bytes: u64) -> String {
    let power = (bytes.trailing_zeros() as usize / 10).min(4);
    format!("{}{}", bytes >> (10 * power), ["", "K", "M", "G", "T"][power])
}
