//! fio's jobs, run against a cache.

pub(crate) mod job;
