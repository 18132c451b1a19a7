//! How policies and their parts report a broken invariant.

/// One invariant of [`Policy::check`](crate::policy::Policy::check): `broken` is the error unless it holds.
pub(crate) fn ensure(holds: bool, broken: &str) -> Result<(), String> {
    if holds { Ok(()) } else { Err(broken.to_owned()) }
}
