//! What the cache's tests share: a disk that they control, and a model to check requests against.

#![cfg_attr(feature = "shuttle", allow(dead_code, reason = "only the races are built"))]

pub(super) mod checked;
pub(super) mod disk;
pub(super) mod history;
