//! A result: our value, a peer's, their ratio over the repeats, and the target for it.

use std::fmt::Write;

use crate::spread::Spread;

#[derive(Clone, Copy)]
pub enum Target {
    AtLeast(f64),
    AtMost(f64),
    /// The figure only informs.
    None,
}

#[derive(Clone, Copy)]
pub struct Unit {
    pub name: &'static str,
    /// What a measured value is divided by.
    pub size: f64,
}

impl Unit {
    pub const MILLIONS: Self = Self { name: "M/s", size: 1e6 };
    pub const THOUSANDS: Self = Self { name: "k/s", size: 1e3 };
    pub const MEBIBYTES: Self = Self { name: "MiB/s", size: 1048576.0 };
    pub const NANOSECONDS: Self = Self { name: "ns", size: 1e-9 };
    pub const MILLISECONDS: Self = Self { name: "ms", size: 1e-3 };

    fn show(self, value: f64) -> String {
        let value = value / self.size;
        let decimals = [100.0, 10.0].iter().filter(|&&limit| value < limit).count();
        format!("{value:.decimals$} {}", self.name)
    }
}

pub struct Figure {
    pub load: String,
    pub peer: String,
    pub ours: f64,
    pub theirs: f64,
    pub unit: Unit,
    pub ratio: Spread,
    pub target: Target,
}

impl Figure {
    pub fn with(self, target: Target) -> Self {
        Self { target, ..self }
    }

    pub fn is_met(&self) -> Option<bool> {
        match self.target {
            Target::AtLeast(least) => Some(self.ratio.median >= least),
            Target::AtMost(most) => Some(self.ratio.median <= most),
            Target::None => None,
        }
    }
}

/// Measurements by repeat, then by side.
pub struct Runs(pub Vec<Vec<f64>>);

impl Runs {
    pub fn median(&self, side: usize) -> f64 {
        Spread::of(self.0.iter().map(|run| run[side])).median
    }

    /// Side `ours` against side `theirs`, which is called `peer`. Ratios are taken within a repeat.
    pub fn compare(
        &self,
        load: &str,
        ours: usize,
        peer: &str,
        theirs: usize,
        unit: Unit,
    ) -> Figure {
        Figure {
            load: load.to_owned(),
            peer: peer.to_owned(),
            ours: self.median(ours),
            theirs: self.median(theirs),
            unit,
            ratio: Spread::of(self.0.iter().map(|run| run[ours] / run[theirs])),
            target: Target::None,
        }
    }

    /// The side with the highest median.
    pub fn best(&self, sides: impl Iterator<Item = usize>) -> usize {
        let best = sides.max_by(|&a, &b| self.median(a).total_cmp(&self.median(b)));
        best.expect("there is a side")
    }
}

/// The figures in Markdown.
pub fn table(figures: &[Figure]) -> String {
    let mut table = "| Load | bufcache | Against | Its figure | Ratio (range) |\n\
                     |---|--:|---|--:|--:|\n"
        .to_owned();
    for Figure { load, peer, ours, theirs, unit, ratio, .. } in figures {
        let (ours, theirs) = (unit.show(*ours), unit.show(*theirs));
        _ = writeln!(table, "| {load} | {ours} | {peer} | {theirs} | {ratio} |");
    }
    table
}

/// The same with nothing but the median ratios, of speeds against one peer.
pub fn ratios(figures: &[Figure]) -> String {
    let peer = figures.first().map_or("", |figure| &figure.peer);
    let row = |figure: &Figure| format!("| {} | {:.2} |\n", figure.load, figure.ratio.median);
    format!("| Job | Speed over {peer} |\n|---|--:|\n")
        + &figures.iter().map(row).collect::<String>()
}

/// A line for each target, for the terminal. The manual has only the figures.
pub fn verdicts(figures: &[Figure]) -> String {
    let mut lines = String::new();
    for figure @ Figure { load, peer, ratio, .. } in figures {
        let target = match figure.target {
            Target::AtLeast(least) => format!("at least {least}"),
            Target::AtMost(most) => format!("at most {most}"),
            Target::None => continue,
        };
        let verdict = if figure.is_met() == Some(true) { "met" } else { "MISSED" };
        let ratio = ratio.median;
        _ = writeln!(
            lines,
            "{verdict:6}  {load}, against {peer}: {ratio:.2}; the target is {target}"
        );
    }
    lines
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_target_is_in_the_verdicts_and_not_in_the_table() {
        let figure = Runs(vec![vec![1e6, 2e6]]).compare("Reads", 0, "a peer", 1, Unit::MILLIONS);
        let figures = [figure.with(Target::AtLeast(0.9))];
        let row = "| Reads | 1.00 M/s | a peer | 2.00 M/s | 0.50 (0.50 to 0.50) |\n";
        assert!(table(&figures).ends_with(row));
        let verdict = "MISSED  Reads, against a peer: 0.50; the target is at least 0.9\n";
        assert_eq!(verdicts(&figures), verdict);
    }
}
