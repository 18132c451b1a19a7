//! A policy as users name it: `NAME[:key=value...]`.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use super::opt::Opt;
use super::parts::Offers;
use super::{Detector, Parameter, Policy, PolicyInfo, Settings, SpecError, registry};
use crate::sim::{Engine, NextUses, Simulation};
use crate::table::EXTENT;

/// What a policy is built for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Setup {
    /// The blocks that this instance manages, at least 1.
    pub capacity: u32,
    /// The instances that share the cache. Each sees only the references to its own blocks.
    pub shards: u32,
    /// In a miniature of a larger cache, the blocks that each of its own stands for.
    pub(crate) scale: u32,
}

impl Setup {
    /// One instance that manages `capacity` blocks.
    pub fn new(capacity: u32) -> Self {
        Self { capacity: capacity.max(1), shards: 1, scale: 1 }
    }

    /// The instance is one of `shards`.
    pub fn shards(mut self, shards: u32) -> Self {
        self.shards = shards.max(1);
        self
    }

    /// How many times larger the whole cache is than this instance.
    pub(super) fn parts(&self) -> u32 {
        self.shards.saturating_mul(self.scale).max(1)
    }

    /// The blocks to add to a short queue of new blocks, in an instance of `capacity`. A shard's
    /// misses come an extent at a time, so without this some would leave its queue sooner than they
    /// would leave one queue for the whole cache.
    pub(super) fn queue_slack(&self, capacity: u32) -> u32 {
        if self.shards > 1 { (EXTENT as u32).min(capacity / 200) } else { 0 }
    }
}

type Factory = dyn Fn(Setup) -> Box<dyn Policy> + Send + Sync;

#[derive(Clone)]
enum Source {
    Builtin(&'static PolicyInfo, Settings),
    Custom(Arc<Factory>),
}

/// A policy and its parameters, from which any number of instances can be built. The default is
/// `auto`. It displays as it was typed.
///
/// ```
/// use bufcache::policy::PolicySpec;
///
/// let spec: PolicySpec = "LIRS:history=4".parse()?;
/// assert_eq!(spec.name(), "lirs");
/// assert!("lirs:histroy=4".parse::<PolicySpec>().is_err());
/// # Ok::<(), bufcache::policy::SpecError>(())
/// ```
#[derive(Clone)]
pub struct PolicySpec {
    text: Arc<str>,
    source: Source,
    wants_hints: bool,
}

impl PolicySpec {
    /// A policy from outside this crate. `factory` is called once for each shard or simulation.
    pub fn custom(
        name: &str,
        factory: impl Fn(Setup) -> Box<dyn Policy> + Send + Sync + 'static,
    ) -> Self {
        Self { text: name.into(), source: Source::Custom(Arc::new(factory)), wants_hints: false }
    }

    /// Has the pattern detector fill in the [`Hint`](super::Hint) of each access, for a custom
    /// policy that reads it. Built-in policies ask for that themselves.
    pub fn with_hints(mut self) -> Self {
        self.wants_hints = true;
        self
    }

    /// The policy's name, without parameters.
    pub fn name(&self) -> &str {
        self.info().map_or(&self.text, |info| info.name)
    }

    /// The policy's entry in the [`registry`], unless it is a custom one.
    pub fn info(&self) -> Option<&'static PolicyInfo> {
        match self.source {
            Source::Builtin(info, _) => Some(info),
            Source::Custom(_) => None,
        }
    }

    /// Builds one empty instance. It fails only for `opt`, which must know the future.
    pub fn build(&self, setup: Setup) -> Result<Box<dyn Policy>, SpecError> {
        match &self.source {
            Source::Builtin(info, settings) => match info.build {
                Some(build) => Ok((build.policy)(&setup, settings)),
                None => Err(SpecError::SimulatorOnly { policy: info.name }),
            },
            Source::Custom(factory) => Ok(factory(setup)),
        }
    }

    /// A simulated cache, or `None` if the policy needs a `future` and has none.
    pub(crate) fn simulation(
        &self,
        setup: Setup,
        future: Option<&NextUses>,
    ) -> Option<Box<dyn Simulation>> {
        let (capacity, detector) = (setup.capacity, self.detector(setup.capacity.into()));
        Some(match &self.source {
            Source::Builtin(PolicyInfo { build: Some(build), .. }, settings) => {
                (build.simulation)(&setup, settings, detector)
            }
            Source::Builtin(..) => {
                let opt = Opt::new(capacity, Arc::clone(&future?.distances));
                Engine::boxed(Box::new(Offers::new(opt)), capacity, None)
            }
            Source::Custom(factory) => Engine::boxed(factory(setup), capacity, detector),
        })
    }

    /// The detector for a cache of `total_capacity` blocks, if the policy wants pattern hints.
    pub fn detector(&self, total_capacity: u64) -> Option<Detector> {
        self.wants_hints.then(|| Detector::for_cache(total_capacity))
    }
}

impl Default for PolicySpec {
    fn default() -> Self {
        "auto".parse().expect("auto is registered")
    }
}

impl FromStr for PolicySpec {
    type Err = SpecError;

    fn from_str(text: &str) -> Result<Self, SpecError> {
        let mut pieces = text.split(':').map(str::trim);
        let name = pieces.next().unwrap_or_default();
        let info = registry()
            .iter()
            .find(|info| letters(info.name).eq(letters(name)))
            .ok_or_else(|| SpecError::UnknownPolicy { name: name.to_owned() })?;
        let settings = parse_settings(info, pieces)?;
        (info.validate)(&settings)
            .map_err(|reason| SpecError::Conflict { policy: info.name, reason })?;
        Ok(Self {
            text: text.trim().into(),
            source: Source::Builtin(info, settings),
            wants_hints: info.wants_hints,
        })
    }
}

/// A name without case or separators: papers and other tools write `S3FIFO` and `CLOCK_Pro`.
fn letters(name: &str) -> impl Iterator<Item = char> {
    name.chars().filter(|c| !matches!(c, '-' | '_')).map(|c| c.to_ascii_lowercase())
}

fn parse_settings<'a>(
    info: &'static PolicyInfo,
    pieces: impl Iterator<Item = &'a str>,
) -> Result<Settings, SpecError> {
    let policy = info.name;
    let mut values = Vec::new();
    for piece in pieces {
        let (key, text) = piece.split_once('=').unwrap_or((piece, ""));
        let (key, text) = (key.trim_end(), text.trim_start());
        let named = |parameter: &&Parameter| parameter.name.eq_ignore_ascii_case(key);
        let Some(parameter) = info.parameters.iter().find(named) else {
            return Err(SpecError::UnknownParameter { policy: info, key: key.to_owned() });
        };
        if values.iter().any(|(name, _)| *name == parameter.name) {
            let reason = format!("{} is given twice", parameter.name);
            return Err(SpecError::Conflict { policy, reason });
        }
        let invalid = || SpecError::InvalidValue { policy, parameter, value: text.to_owned() };
        values.push((parameter.name, parameter.parse(text).ok_or_else(invalid)?));
    }
    // The first value of a name counts, so the defaults go last.
    for parameter in info.parameters {
        values.push((parameter.name, parameter.parse(parameter.default).expect("a valid default")));
    }
    Ok(Settings(values))
}

impl fmt::Display for PolicySpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

impl fmt::Debug for PolicySpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("PolicySpec").field(&self.text).finish()
    }
}
