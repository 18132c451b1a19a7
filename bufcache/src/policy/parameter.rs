//! The parameters of built-in policies: how they are declared, parsed and read.

use std::fmt;

const MILLION: u64 = 1_000_000;

/// A fraction of the cache, in millionths, so that 10% of 30 blocks is exactly 3.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Share(u64);

impl Share {
    pub const fn percent(percent: u64) -> Self {
        Self(percent * (MILLION / 100))
    }

    /// This share of `blocks`, rounded down.
    pub fn of(self, blocks: u32) -> u32 {
        u32::try_from(u64::from(blocks) * self.0 / MILLION).unwrap_or(u32::MAX)
    }
}

/// The numbers that a parameter takes. Bounds are inclusive.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Range {
    /// A percentage, such as `10%`. A plain number below 1 is a fraction.
    Percent(f64, f64),
    Number(f64, f64),
    Integer(u32, u32),
    /// No number: only the parameter's words.
    Words,
}

impl Range {
    fn parse(self, text: &str) -> Option<f64> {
        let within = |value: &f64, least, most| (least..=most).contains(value);
        match self {
            Self::Percent(least, most) => {
                let percent = match text.strip_suffix('%') {
                    Some(number) => number.trim_end().parse().ok()?,
                    None => text.parse().ok().filter(|&fraction: &f64| fraction < 1.0)? * 100.0,
                };
                within(&percent, least, most).then_some(percent / 100.0)
            }
            Self::Number(least, most) => text.parse().ok().filter(|n| within(n, least, most)),
            Self::Integer(least, most) => {
                text.parse().ok().filter(|n| (least..=most).contains(n)).map(|n: u32| n.into())
            }
            Self::Words => None,
        }
    }

    fn describe(self) -> Option<String> {
        match self {
            Self::Percent(least, most) => Some(format!("{least}% to {most}%")),
            Self::Number(least, most) => Some(format!("a number from {least} to {most}")),
            Self::Integer(least, most) => Some(format!("a whole number from {least} to {most}")),
            Self::Words => None,
        }
    }
}

/// One parameter of a policy, set as `NAME:key=value`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Parameter {
    /// The key.
    pub name: &'static str,
    /// The value when none is given.
    pub default: &'static str,
    /// What it sets.
    pub help: &'static str,
    range: Range,
    words: &'static [&'static str],
}

impl Parameter {
    pub(crate) const fn new(
        name: &'static str,
        default: &'static str,
        range: Range,
        help: &'static str,
    ) -> Self {
        Self { name, default, help, range, words: &[] }
    }

    /// Also takes these words, such as `auto`.
    pub(crate) const fn or(mut self, words: &'static [&'static str]) -> Self {
        self.words = words;
        self
    }

    /// The values that it takes, in words, such as `0% to 100% or auto`.
    pub fn accepts(&self) -> String {
        let words = self.words.iter().map(ToString::to_string);
        self.range.describe().into_iter().chain(words).collect::<Vec<_>>().join(" or ")
    }

    pub(super) fn parse(&self, text: &str) -> Option<Value> {
        match self.words.iter().find(|word| word.eq_ignore_ascii_case(text)) {
            Some(word) => Some(Value::Word(word)),
            None => self.range.parse(text).map(Value::Number),
        }
    }
}

impl fmt::Display for Parameter {
    /// Writes `key=default`.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}", self.name, self.default)
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Value {
    Number(f64),
    Word(&'static str),
}

/// A valid value for every parameter of one policy. Asking for a parameter that the policy did not
/// declare, or for a number where [`word`](Self::word) has an answer, is a bug and panics.
#[derive(Clone, Debug)]
pub(crate) struct Settings(pub(super) Vec<(&'static str, Value)>);

impl Settings {
    /// The word that the parameter is set to, if it is not a number.
    pub fn word(&self, name: &str) -> Option<&'static str> {
        match self.value(name) {
            Value::Word(word) => Some(word),
            Value::Number(_) => None,
        }
    }

    /// The parameter as a number. 10% is 0.1.
    pub fn number(&self, name: &str) -> f64 {
        match self.value(name) {
            Value::Number(number) => number,
            Value::Word(word) => panic!("{name}={word} is not a number"),
        }
    }

    /// The parameter as a share or a multiple of the capacity.
    pub fn share(&self, name: &str) -> Share {
        Share((self.number(name) * MILLION as f64).round() as u64)
    }

    fn value(&self, name: &str) -> Value {
        self.0.iter().find(|(key, _)| *key == name).expect("the parameter is declared").1
    }
}
