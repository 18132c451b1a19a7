//! An object in S3, or in a store that speaks its protocol. All but the address and the signature
//! is left to `http`.

#![forbid(unsafe_code)]

mod address;
mod bucket;
mod instance;
mod profile;
mod settings;
mod signature;

use std::path::Path;
use std::sync::Arc;

pub use address::Address;
#[cfg(feature = "fuzzing")]
pub use profile::section;

use self::bucket::BucketObject;
use self::settings::Settings;
use crate::http::{self, Client};
use crate::scheme::public_name;
use crate::{BlockDevice, OpenError, OpenErrorKind, OpenOptions};

pub(crate) fn open(
    address: &Path,
    options: &OpenOptions,
) -> Result<Arc<dyn BlockDevice>, OpenError> {
    let name = public_name(address);
    let text = address.to_str().ok_or_else(|| "it is not UTF-8".to_owned());
    let address = text.and_then(Address::parse).map_err(|why| {
        let why = format!("is not a valid S3 address: {why}; write s3://BUCKET/KEY");
        OpenError::new(OpenErrorKind::InvalidAddress, &name, why)
    })?;
    let failed = |error| OpenError::caused_by(&name, &error);
    let settings = Settings::load(&address).map_err(failed)?;
    let client = Client::new(settings.authorities.clone());
    let object = BucketObject::new(address, settings).map_err(failed)?;
    http::open_origin(&name, Box::new(object), client, options)
}
