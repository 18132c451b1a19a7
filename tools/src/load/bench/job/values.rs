//! The values that have a syntax of their own: request sizes, distributions and amounts.

use anyhow::{Context, Result, bail, ensure};

use super::number::Base;

pub(super) const MAX_REQUEST: u64 = 256 << 20;

/// Bytes, or a percentage of some whole.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Amount {
    Bytes(u64),
    Percent(u64),
}

impl Default for Amount {
    fn default() -> Self {
        Self::Bytes(0)
    }
}

impl Amount {
    pub(super) fn parse(text: &str, base: Base) -> Result<Self> {
        match text.strip_suffix('%') {
            Some(percent) => base.within(percent, 0, 100_000).map(Self::Percent),
            None => base.whole(text).map(Self::Bytes),
        }
    }

    pub(crate) fn bytes(self) -> Option<u64> {
        if let Self::Bytes(bytes) = self { Some(bytes) } else { None }
    }

    pub(crate) fn of(self, whole: u64) -> u64 {
        match self {
            Self::Bytes(bytes) => bytes,
            Self::Percent(percent) => whole.saturating_mul(percent) / 100,
        }
    }
}

/// The sizes of requests.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Lengths {
    /// Any multiple of the first, up to the second.
    Range(u64, u64),
    /// Sizes and their percentages.
    Split(Vec<(u64, f64)>),
}

impl Default for Lengths {
    fn default() -> Self {
        Self::Range(4096, 4096)
    }
}

impl Lengths {
    pub(super) fn fixed(text: &str, base: Base) -> Result<Self> {
        length(base.whole(text)?).map(|length| Self::Range(length, length))
    }

    pub(super) fn range(text: &str, base: Base) -> Result<Self> {
        let (shortest, longest) = base.range(text)?;
        Ok(Self::Range(length(shortest)?, length(longest)?))
    }

    /// `4k/50:1k/:32k/`, where sizes without a percentage share what is left.
    pub(super) fn split(text: &str, base: Base) -> Result<Self> {
        let mut parts = Vec::new();
        for part in text.split(':') {
            let (size, share) = part.split_once('/').unwrap_or((part, ""));
            let share = (!share.is_empty()).then(|| base.percentage(share)).transpose()?;
            parts.push((length(base.whole(size)?)?, share));
        }
        let given: u64 = parts.iter().filter_map(|(_, share)| *share).sum();
        ensure!(given <= 100, "the percentages add up to {given}, which is more than 100");
        let open = parts.iter().filter(|(_, share)| share.is_none()).count();
        let share =
            |share: Option<u64>| share.map_or((100 - given) as f64 / open as f64, |n| n as f64);
        let mut parts: Vec<_> =
            parts.into_iter().map(|(size, given)| (size, share(given))).collect();
        parts.retain(|(_, share)| *share > 0.0);
        ensure!(!parts.is_empty(), "every percentage is 0");
        Ok(Self::Split(parts))
    }

    pub(crate) fn shortest(&self) -> u64 {
        match self {
            Self::Range(shortest, _) => *shortest,
            Self::Split(parts) => parts.iter().fold(u64::MAX, |least, part| least.min(part.0)),
        }
    }

    pub(crate) fn longest(&self) -> u64 {
        match self {
            Self::Range(_, longest) => *longest,
            Self::Split(parts) => parts.iter().fold(0, |most, part| most.max(part.0)),
        }
    }
}

fn length(bytes: u64) -> Result<u64> {
    ensure!((1..=MAX_REQUEST).contains(&bytes), "a request is from 1 byte to the limit of 256 MiB");
    Ok(bytes)
}

/// Where random requests go. A centre is the place of the likeliest block, from 0 to 1.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum Distribution {
    #[default]
    Uniform,
    Zipf {
        theta: f64,
        centre: Option<f64>,
    },
    Pareto {
        h: f64,
        centre: Option<f64>,
    },
    Normal {
        deviation: f64,
        centre: Option<f64>,
    },
    /// Consecutive zones, each with its percentage of the requests.
    Zoned(Vec<(u64, Amount)>),
}

impl Distribution {
    pub(super) fn parse(text: &str, base: Base) -> Result<Self> {
        let (kind, rest) = text.split_once(':').unwrap_or((text, ""));
        let (value, centre) = rest.split_once(':').unwrap_or((rest, ""));
        let fraction = |text: &str| text.trim().parse::<f64>().ok();
        let value = |default: f64, is_valid: fn(f64) -> bool, problem: &'static str| {
            let value = if value.is_empty() { Some(default) } else { fraction(value) };
            value.filter(|value| is_valid(*value)).context(problem)
        };
        let centre = || {
            let place = fraction(centre).filter(|place| (0.0..=1.0).contains(place));
            (!centre.is_empty()).then(|| place.context("a centre is from 0 to 1")).transpose()
        };
        Ok(match kind.trim() {
            "random" => Self::Uniform,
            "zipf" => {
                let is_valid = |theta| (0.0..=100.0).contains(&theta) && theta != 1.0;
                let theta =
                    value(1.1, is_valid, "theta is from 0 to 100 and not 1, as in zipf:1.2")?;
                Self::Zipf { theta, centre: centre()? }
            }
            "pareto" => {
                let h =
                    value(0.2, |h| h > 0.0 && h < 1.0, "h is between 0 and 1, as in pareto:0.2")?;
                Self::Pareto { h, centre: centre()? }
            }
            "normal" | "gauss" => {
                let is_valid = |percent| (0.0..100.0).contains(&percent);
                let deviation = value(0.0, is_valid, "a deviation is below 100, as in normal:20")?;
                Self::Normal { deviation, centre: centre()? }
            }
            "zoned" => zones(rest, base, false)?,
            "zoned_abs" => zones(rest, base, true)?,
            _ => bail!("expected random, zipf, pareto, normal, zoned or zoned_abs"),
        })
    }
}

/// `80/20:20/`, where zones without a size share what is left.
fn zones(text: &str, base: Base, is_absolute: bool) -> Result<Distribution> {
    ensure!(!text.contains(','), "separate zones for reads and writes are not supported");
    let zone = |zone: &str| {
        let (share, size) = zone.split_once('/').context("expected zones such as 80/20:20/80")?;
        let size = match size {
            _ if is_absolute => Some(Amount::Bytes(base.whole(size)?)),
            "" => None,
            _ => Some(Amount::Percent(base.percentage(size)?)),
        };
        Ok((base.percentage(share)?, size))
    };
    let zones = text.split(':').map(zone).collect::<Result<Vec<_>>>()?;
    let total: u64 = zones.iter().map(|(share, _)| share).sum();
    ensure!(total == 100, "the shares of the requests add up to {total}, not to 100");

    let sizes = zones.iter().filter_map(|(_, size)| *size).filter(|_| !is_absolute);
    let given: u64 = sizes.map(|size| size.of(100)).sum();
    ensure!(given <= 100, "the zones' sizes add up to {given}, which is more than 100");
    let open = zones.iter().filter(|(_, size)| size.is_none()).count() as u64;
    let rest = Amount::Percent((100 - given) / open.max(1));
    let zones = zones.into_iter().map(|(share, size)| (share, size.unwrap_or(rest)));
    Ok(Distribution::Zoned(zones.collect()))
}

/// Sets the values for reads, writes and trims from `ALL`, `READS,OTHERS` or `READS,WRITES,TRIMS`.
/// An empty one stays.
pub(super) fn each<T>(
    values: &mut [T; 3],
    text: &str,
    parse: impl Fn(&str) -> Result<T>,
) -> Result<()> {
    let mut parts = text.split(',').map(str::trim);
    let reads = parts.next().unwrap_or_default();
    let writes = parts.next().unwrap_or(reads);
    let texts = [reads, writes, parts.next().unwrap_or(writes)];
    ensure!(texts != [""; 3], "it needs a value");
    ensure!(
        !writes.starts_with("00"),
        "a comma separates reads from writes; write a number without one"
    );
    for (value, text) in values.iter_mut().zip(texts).filter(|(_, text)| !text.is_empty()) {
        *value = parse(text)?;
    }
    Ok(())
}

/// How a job chooses among its files. A number is that of the requests in one file's turn.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum FileService {
    RoundRobin(u64),
    /// Each file to its end.
    #[default]
    Sequential,
    Random(u64),
    Skewed(Distribution),
}

impl FileService {
    pub(super) fn parse(text: &str, base: Base) -> Result<Self> {
        let (kind, turn) = text.split_once(':').unwrap_or((text, "1"));
        let turn = || base.within(turn, 1, u32::MAX.into());
        Ok(match kind {
            "roundrobin" => Self::RoundRobin(turn()?),
            "sequential" => Self::Sequential,
            "random" => Self::Random(turn()?),
            "zipf" | "pareto" | "normal" | "gauss" => {
                Self::Skewed(Distribution::parse(text, base)?)
            }
            _ => bail!("expected roundrobin, sequential, random, zipf, pareto or normal"),
        })
    }
}

/// When a job's rate counts as steady: its slope, or else its greatest deviation, is below a limit.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SteadyState {
    pub(crate) is_bandwidth: bool,
    pub(crate) is_slope: bool,
    pub(crate) limit: f64,
    /// Whether the limit is a percentage of the mean.
    pub(crate) is_percentage: bool,
}

impl SteadyState {
    pub(super) fn parse(text: &str, base: Base) -> Result<Self> {
        const EXPECTED: &str =
            "expected iops, iops_slope, bw or bw_slope and a limit, as in iops:2%";

        let (kind, limit) = text.split_once(':').context(EXPECTED)?;
        ensure!(matches!(kind, "iops" | "iops_slope" | "bw" | "bw_slope"), EXPECTED);
        let number = limit.trim_end_matches('%');
        let value = number.parse().ok().filter(|value| (0.0..1e18).contains(value));
        Ok(Self {
            is_bandwidth: kind.starts_with("bw"),
            is_slope: kind.ends_with("slope"),
            limit: value.map_or_else(|| base.whole(number).map(|whole| whole as f64), Ok)?,
            is_percentage: limit.ends_with('%'),
        })
    }
}

/// The jobs that `exitall` stops.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum ExitScope {
    #[default]
    Group,
    /// Those that have started.
    Stonewall,
    All,
}

/// The names of a list such as `a:b`, in which `\:` is a colon.
pub(super) fn names(list: &str) -> Vec<String> {
    let escaped = list.replace("\\:", "\0");
    let names = escaped.split(':').filter(|name| !name.is_empty());
    names.map(|name| name.replace('\0', ":")).collect()
}
