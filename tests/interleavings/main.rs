//! The cache under shuttle, which runs its threads one at a time and picks another at each atomic
//! operation and lock.
//!
//! This crate compiles the library's own source files once more, with [`primitives`] in place of
//! the library's. A module that is added to the library's `lib.rs` is added here too.

#![allow(dead_code, unused_imports, reason = "the library's front door has no callers here")]

#[path = "../../bufcache/src/cache/mod.rs"]
mod cache;
#[path = "../../bufcache/src/clock.rs"]
mod clock;
#[path = "../../bufcache/src/cpu.rs"]
mod cpu;
#[path = "../../bufcache/src/engine/mod.rs"]
mod engine;
#[path = "../../bufcache/src/error.rs"]
mod error;
#[path = "../../bufcache/src/latency.rs"]
mod latency;
#[path = "../../bufcache/src/memory.rs"]
mod memory;
#[path = "../../bufcache/src/policy/mod.rs"]
mod policy;
#[path = "../../bufcache/src/settings.rs"]
mod settings;
#[path = "../../bufcache/src/signal.rs"]
mod signal;
#[path = "../../bufcache/src/sim/mod.rs"]
mod sim;
#[path = "../../bufcache/src/stats.rs"]
mod stats;
#[path = "../../bufcache/src/table/mod.rs"]
mod table;

#[path = "../../bufcache/src/cache/tests/checked.rs"]
mod checked;
#[path = "../../bufcache/src/cache/tests/disk.rs"]
mod disk;
#[path = "../../bufcache/src/cache/tests/history.rs"]
mod history;

mod explore;
mod primitives;
mod races;

use self::cache::{AsyncCache, Block, Builder, Cache, IoOptions};
use self::engine::CurvePoint;
use self::error::{Error, Result};
use self::latency::Latency;
use self::settings::WriteMode;
use self::stats::Stats;
