//! A policy as users name it: `NAME[:key=value...]`.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use super::opt::Opt;
use super::parts::Offers;
use super::simulation::{Model, Simulation};
use super::{Detector, Parameter, Policy, PolicyInfo, Settings, Setup, SpecError, registry};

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

    /// A simulated cache, or `None` if the policy needs a `future` and has none. That is, for each
    /// reference, the distance to the next use of its block.
    pub(crate) fn simulation(
        &self,
        setup: Setup,
        future: Option<&Arc<Vec<u32>>>,
    ) -> Option<Box<dyn Simulation>> {
        let (capacity, detector) = (setup.capacity, self.detector(setup.capacity.into()));
        Some(match &self.source {
            Source::Builtin(PolicyInfo { build: Some(build), .. }, settings) => {
                (build.simulation)(&setup, settings, detector)
            }
            Source::Builtin(..) => {
                let opt = Opt::new(capacity, Arc::clone(future?));
                Model::boxed(Box::new(Offers::new(opt)), capacity, None)
            }
            Source::Custom(factory) => Model::boxed(factory(setup), capacity, detector),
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
