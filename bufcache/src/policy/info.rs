//! What each built-in policy says of itself in the registry.

use super::simulation::{Model, Simulation};
use super::{Configure, Detector, Parameter, Policy, Settings, Setup};

/// Makes one policy, for a cache or with the simulator's loop compiled around it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Constructors {
    pub policy: fn(&Setup, &Settings) -> Box<dyn Policy>,
    pub simulation: fn(&Setup, &Settings, Option<Detector>) -> Box<dyn Simulation>,
}

/// The description of a built-in policy.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct PolicyInfo {
    /// The name, in lower case.
    pub name: &'static str,
    /// What it is good at, in one line.
    pub summary: &'static str,
    /// What can be set.
    pub parameters: &'static [Parameter],
    pub(super) wants_hints: bool,
    pub(super) validate: fn(&Settings) -> Result<(), String>,
    /// `None` for a policy that must know the future.
    pub(super) build: Option<Constructors>,
}

impl PolicyInfo {
    pub(crate) const fn new<P: Policy + Configure + 'static>(
        name: &'static str,
        summary: &'static str,
        parameters: &'static [Parameter],
    ) -> Self {
        Self {
            name,
            summary,
            parameters,
            wants_hints: false,
            validate: P::validate,
            build: Some(Constructors {
                policy: |setup, settings| Box::new(P::configure(setup, settings)),
                simulation: |setup, settings, detector| {
                    Model::boxed(Box::new(P::configure(setup, settings)), setup.capacity, detector)
                },
            }),
        }
    }

    /// The entry of `opt`, which is built from the trace and not from parameters.
    pub(super) const fn clairvoyant(name: &'static str, summary: &'static str) -> Self {
        Self {
            name,
            summary,
            parameters: &[],
            wants_hints: false,
            validate: |_| Ok(()),
            build: None,
        }
    }

    /// Has the pattern detector fill in the hint of each access.
    pub(crate) const fn with_hints(mut self) -> Self {
        self.wants_hints = true;
        self
    }

    /// Whether the policy needs the whole trace beforehand, and so cannot run a live cache.
    pub fn is_simulator_only(&self) -> bool {
        self.build.is_none()
    }
}
