//! Which rule to follow.
//!
//! The leader is the learning rule whose shadow has lately hit most. Scores fade only when the shadows
//! disagree, so a spell in which every rule hits, or none does, erases nothing.
//!
//! A shadow may owe its hits to blocks that the cache gave up long ago. So the cache's own hits are
//! also set against LRU's, and while it has lost more than it is allowed to, it follows LRU.

use super::rule::Rule;

const LRU: usize = Rule::Recency as usize;

/// The hits by which a rule must be ahead to take the lead, as a share of a shadow's blocks.
const MARGIN: f64 = 0.2;
/// The disagreements that the scores remember, as a share of a shadow's blocks.
const MEMORY: f64 = 10.0;
/// The hits that the cache may lose to LRU, as a share of all references. It cannot be saved up
/// beyond the first credit; only real gains can.
const ALLOWANCE: f64 = 0.003;
/// The credit at the start, and the most in credit or in debt, as shares of a shadow's blocks.
/// To keep a long loop costs hits before it pays, and going over to LRU too soon would waste them.
const FIRST_CREDIT: f64 = 1.0;
const MOST_CREDIT: f64 = 2.0;
/// While the leader is overruled, this share of what it would have gained pays off the debt.
const FORGIVEN: f64 = 0.25;

pub(super) struct Judge {
    /// The capacity of a shadow, which is the scale of every count here.
    blocks: f64,
    /// The allowance for one reference to the cache, in sampled hits.
    allowance: f64,
    scores: [f64; Rule::ALL.len()],
    /// The sampled references, fading as the scores do.
    references: f64,
    leader: Rule,
    /// The cache's hits and allowance, less LRU's hits.
    credit: f64,
    first_credit: f64,
    credited_at: u64,
}

impl Judge {
    /// For shadows of `blocks` that see one block in `group`.
    pub fn new(blocks: u32, group: u32, leader: Rule, now: u64) -> Self {
        // A cache that starts with a bet has already made its investment.
        let first_credit = f64::from(blocks)
            * if leader == Rule::Frequency { FIRST_CREDIT / 4.0 } else { FIRST_CREDIT };
        Self {
            blocks: blocks.into(),
            allowance: ALLOWANCE / f64::from(group),
            scores: Default::default(),
            references: 0.0,
            leader,
            credit: first_credit,
            first_credit,
            credited_at: now,
        }
    }

    /// One sampled reference: which shadows hit, and whether the cache did.
    #[inline]
    pub fn record(&mut self, hits: [bool; Rule::ALL.len()], is_hit: bool, now: u64) {
        let over_lru = |is_hit: bool| f64::from(i8::from(is_hit) - i8::from(hits[LRU]));
        let mut earned = over_lru(is_hit);
        if self.credit < self.first_credit {
            earned += (now - self.credited_at) as f64 * self.allowance;
        }
        if self.is_in_debt() {
            earned += FORGIVEN * over_lru(hits[self.leader as usize]);
        }
        let most = MOST_CREDIT * self.blocks;
        (self.credit, self.credited_at) = ((self.credit + earned).clamp(-most, most), now);

        self.references += 1.0;
        self.scores.iter_mut().zip(hits).for_each(|(score, hit)| *score += f64::from(hit));
        if hits.contains(&!hits[LRU]) {
            self.fade();
            self.elect();
        }
    }

    pub fn leader(&self) -> Rule {
        self.leader
    }

    #[inline]
    pub fn verdict(&self) -> Rule {
        if self.is_in_debt() { Rule::Recency } else { self.leader }
    }

    pub fn explain(&self) -> String {
        let (verdict, leader) = (self.verdict().name(), self.leader.name());
        if self.verdict() != self.leader {
            return format!("{verdict}: {leader} leads, but the cache has lost hits to LRU");
        }
        if self.scores.iter().all(|&score| score == self.scores[LRU]) {
            return format!("{verdict}: no rule has done better than another yet");
        }
        let ratios = Rule::ALL.map(|rule| {
            format!("{} {:.0}%", rule.name(), 100.0 * self.score(rule) / self.references)
        });
        format!("{verdict}: on a sample, recent hit ratios are {}", ratios.join(", "))
    }

    #[inline]
    fn is_in_debt(&self) -> bool {
        self.credit < 0.0
    }

    fn score(&self, rule: Rule) -> f64 {
        self.scores[rule as usize]
    }

    fn fade(&mut self) {
        let kept = 1.0 - 1.0 / (MEMORY * self.blocks + 1.0);
        self.scores.iter_mut().for_each(|score| *score *= kept);
        self.references *= kept;
    }

    fn elect(&mut self) {
        let better = |best, rule| if self.score(rule) > self.score(best) { rule } else { best };
        let best = Rule::LEARNING.into_iter().fold(self.leader, better);
        if self.score(best) > self.score(self.leader) + MARGIN * self.blocks {
            self.leader = best;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rule_takes_the_lead_only_by_a_margin() {
        let mut judge = Judge::new(100, 1, Rule::Density, 0);
        (1..=15).for_each(|now| judge.record([true, false, false], false, now));
        assert_eq!(judge.verdict(), Rule::Density);
        (16..=25).for_each(|now| judge.record([true, false, false], false, now));
        assert_eq!(judge.verdict(), Rule::Frequency);
    }

    #[test]
    fn a_cache_that_loses_to_lru_follows_it_until_the_debt_is_paid() {
        let mut judge = Judge::new(100, 1, Rule::Frequency, 0);
        (1..=40).for_each(|now| judge.record([true; 3], false, now));
        assert_eq!(judge.verdict(), Rule::Recency);
        assert!(judge.explain().starts_with("recency: frequency leads"));
        (41..=9000).for_each(|now| judge.record([true; 3], true, now));
        assert_eq!(judge.verdict(), Rule::Frequency);
    }
}
