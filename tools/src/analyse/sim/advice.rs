//! The recommendation: which policy, how much memory, what more would buy, and where that holds.
//!
//! The size is the knee of the best policies' curve. The policy is the best there; among equals,
//! the one that does best over all sizes.

use super::knee::Bend;
use super::results::{Curve, TraceResult};
use super::uses::{self, Use};
use crate::support::text;

/// Hit ratios closer than this count as equal.
const TIE: f64 = 0.001;

/// What stands above a trace's doubts, which come before any advice.
pub(crate) const DOUBTS_HEADING: &str =
    "These figures are in doubt, since the trace may be incomplete or misread:";

pub(crate) const STEP_COLUMNS: [&str; 6] =
    ["cache", "best policy", "hit ratio", "memory", "hits", "misses"];

#[derive(Default)]
pub(crate) struct Advice {
    pub(crate) sentence: String,
    /// Rows under [`STEP_COLUMNS`].
    pub(crate) steps: Vec<[String; 6]>,
    pub(crate) uses: Vec<Use>,
    /// The recommended cache's hit ratio.
    pub(crate) hit_ratio: Option<f64>,
    /// The recommended policy, as typed.
    pub(super) policy: Option<String>,
    /// The index of the size to look at.
    pub(crate) size: usize,
}

impl Advice {
    pub(crate) fn of(trace: &TraceResult) -> Self {
        let none = |sentence| Self { sentence, size: trace.sizes.len() - 1, ..Self::default() };
        // Of equals, `max_by_key` takes the last, and the first named should win.
        let totals: Vec<_> = trace
            .candidates()
            .map(|curve| (curve, curve.runs.iter().map(|run| run.hits).sum::<u64>()))
            .collect();
        let best_at = |size: usize| {
            Some(totals.iter().rev().max_by_key(|(curve, total)| (curve.runs[size].hits, total))?.0)
        };
        let Some(best) = (0..trace.sizes.len()).map(best_at).collect::<Option<Vec<_>>>() else {
            return none("No real cache can run opt; name other policies with --policy.".into());
        };
        let ratios: Vec<_> =
            best.iter().enumerate().map(|(size, curve)| curve.runs[size].hit_ratio()).collect();
        if ratios.iter().all(|&ratio| ratio < TIE) {
            return none(nothing_helps(trace));
        }

        let bend = Bend::of(&trace.sizes, &ratios, trace.footprint);
        let size = bend.size();
        Self {
            sentence: format!("{}. {}", recommend(trace, best[size], size), reason(trace, bend)),
            steps: steps(trace, &best, size),
            uses: uses::of(
                trace.layer,
                &best[size].label,
                trace.bytes(trace.sizes[size]),
                trace.block_size,
                trace.whole.as_ref(),
            ),
            hit_ratio: Some(ratios[size]),
            policy: Some(best[size].label.clone()),
            size,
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
        true => "as many as opt".to_owned(),
        false => format!("{} below opt", points(gap)),
    });
    let over_lru = over_lru.map(|lead| format!("{} above lru", points(lead)));
    let standing: Vec<_> = over_lru.into_iter().chain(under_opt).collect();
    if !standing.is_empty() {
        sentence += &format!(", {}", standing.join(" and "));
    }
    sentence
}

/// Why this size.
fn reason(trace: &TraceResult, bend: Bend) -> String {
    let largest = text::bytes(trace.bytes(trace.sizes[trace.sizes.len() - 1]));
    match bend {
        _ if trace.sizes.len() == 1 => {
            "Name more sizes, or none, to see where memory stops paying.".to_owned()
        }
        Bend::Knee(_) => {
            "That is the knee of the curve: beyond it, each byte buys fewer hits.".to_owned()
        }
        Bend::Straight(_) => format!(
            "The curve has no knee: hits grow in step with memory until every block fits, at \
             {largest}. This size is only the middle, so give what you can spare."
        ),
        Bend::Cliff(_) => {
            "The curve has no knee: most hits come only when every block fits.".to_owned()
        }
        Bend::Rising(_) => {
            format!("The curve has no knee up to {largest}, the largest size tried.")
        }
    }
}

/// What each size buys over the one before, from the last below `focus` on.
fn steps(trace: &TraceResult, best: &[&Curve], focus: usize) -> Vec<[String; 6]> {
    let step = |size: usize| {
        let (bytes, run) = (trace.bytes(trace.sizes[size]), &best[size].runs[size]);
        let [memory, hits, misses] = size.checked_sub(1).map_or(Default::default(), |smaller| {
            let before = &best[smaller].runs[smaller];
            let change = run.misses() as f64 - before.misses() as f64;
            [
                format!("+{}", text::bytes(bytes - trace.bytes(trace.sizes[smaller]))),
                format!("{:+.1} points", 100.0 * (run.hit_ratio() - before.hit_ratio())),
                format!("{:+.1}%", 100.0 * change / before.misses().max(1) as f64),
            ]
        });
        let policy = best[size].label.clone();
        [text::bytes(bytes), policy, text::percent(run.hit_ratio()), memory, hits, misses]
    };
    (focus.saturating_sub(1)..best.len()).filter(|_| best.len() > 1).map(step).collect()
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
