//! Tests of the policies and the simulator, through the public API.

mod auto;
mod conformance;
mod driver;
mod figures;
mod live;
mod memory;
mod models;
mod papers;
mod reference;
mod simulator;
mod specs;
mod support;
mod traces;
