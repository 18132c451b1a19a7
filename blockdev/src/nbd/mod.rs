//! The Network Block Device protocol.
//!
//! [`protocol`] and [`tls`] are shared with the server in the `bufcache` command. They are not part
//! of this crate's stable interface.

pub mod protocol;
pub mod tls;
