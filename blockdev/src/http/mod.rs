//! An object on a web server, as a read-only device.
//!
//! `object` fetches ranges of one version of the object, through redirects and failures. `device`
//! keeps chunks of it in memory and runs the connections, and `prefetch` and `link` decide how much
//! to ask for. S3 is another [`Origin`].

#![forbid(unsafe_code)]

mod client;
mod device;
mod link;
mod object;
mod origin;
mod prefetch;
mod reply;
mod url;

use std::path::Path;
use std::sync::Arc;

pub(crate) use client::{Client, Headers};
pub(crate) use device::open as open_origin;
pub(crate) use origin::{Origin, Refusal};
#[cfg(feature = "fuzzing")]
pub use reply::content_range;
pub use url::Url;
pub(crate) use url::encode;

use crate::scheme::public_name;
use crate::{BlockDevice, OpenError, OpenErrorKind, OpenOptions};

pub(crate) fn open(
    address: &Path,
    options: &OpenOptions,
) -> Result<Arc<dyn BlockDevice>, OpenError> {
    let name = public_name(address);
    let url = address.to_str().ok_or("it is not UTF-8").and_then(Url::parse).map_err(|why| {
        OpenError::new(OpenErrorKind::InvalidAddress, &name, format!("is not a valid URL: {why}"))
    })?;
    open_origin(&name, Box::new(url), Client::new(None), options)
}
