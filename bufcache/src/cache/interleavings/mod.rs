//! The cache under shuttle, which runs its threads one at a time and picks another at each atomic
//! operation and lock: `cargo test -p bufcache --features shuttle --lib interleavings`.

mod explore;
mod races;
