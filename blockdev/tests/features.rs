//! What a build without the default features does. `tests/features` runs this.

#![cfg(not(any(feature = "nbd", feature = "rbd")))]

use bufcache_blockdev::{OpenErrorKind, OpenOptions};

#[test]
fn an_address_whose_feature_is_off_is_refused_with_the_name_of_the_feature() {
    for (address, feature) in [
        ("nbd+unix:///?socket=/nowhere", "`nbd`"),
        ("nbds+unix:///?socket=/nowhere", "`nbd-tls`"),
        ("rbd:pool/image:key=secret", "`rbd`"),
    ] {
        assert!(OpenOptions::is_remote(address));
        let error = OpenOptions::new().open(address).unwrap_err();
        assert_eq!(error.kind(), OpenErrorKind::Unsupported);
        let message = error.to_string();
        assert!(message.contains(feature) && !message.contains("secret"), "{message}");
    }
}
