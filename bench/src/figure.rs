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
    let mut table = "| Load | bufcache | Against | Its figure | Ratio (range) | Target |\n\
                     |---|--:|---|--:|--:|---|\n"
        .to_owned();
    for figure in figures {
        let Figure { load, peer, unit, ratio, .. } = figure;
        let verdict = if figure.is_met() == Some(true) { "met" } else { "**missed**" };
        let target = match figure.target {
            Target::AtLeast(least) => format!("≥ {least}: {verdict} "),
            Target::AtMost(most) => format!("≤ {most}: {verdict} "),
            Target::None => String::new(),
        };
        let (ours, theirs) = (unit.show(figure.ours), unit.show(figure.theirs));
        _ = writeln!(table, "| {load} | {ours} | {peer} | {theirs} | {ratio} | {target}|");
    }
    table
}
