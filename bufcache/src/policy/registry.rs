//! The list of built-in policies.

use super::{Parameter, Policy, Settings, Setup};

static POLICIES: &[PolicyInfo] = &[
    // From the papers.
    super::dwrp::INFO,
    super::wrp::INFO,
    super::lirs::INFO,
    super::das::INFO,
    super::mf_lru::INFO,
    super::ncr::INFO,
    // Baselines and rivals.
    super::lru::INFO,
];

/// Every built-in policy.
pub fn registry() -> &'static [PolicyInfo] {
    POLICIES
}

/// How a built-in policy is made from its parameters.
pub(crate) trait Configure: Sized {
    fn configure(setup: &Setup, settings: &Settings) -> Self;

    /// Refuses values that are each in range but do not go together.
    fn validate(_settings: &Settings) -> Result<(), String> {
        Ok(())
    }
}

type Build<T> = fn(&Setup, &Settings) -> Box<T>;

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
    pub(super) build: Option<Build<dyn Policy>>,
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
            build: Some(|setup, settings| Box::new(P::configure(setup, settings))),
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
