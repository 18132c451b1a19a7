//! What a build without the default features does. `tests/features` runs this.

#![cfg(not(any(feature = "http", feature = "nbd", feature = "qcow2", feature = "rbd")))]

use bufcache_blockdev::{OpenErrorKind, OpenOptions};

#[test]
fn an_address_whose_feature_is_off_is_refused_with_the_name_of_the_feature() {
    for (address, feature) in [
        ("nbd+unix:///?socket=/nowhere", "`nbd`"),
        ("nbds+unix:///?socket=/nowhere", "`nbd-tls`"),
        ("https://127.0.0.1:1/disk?secret", "`http`"),
        ("s3://bucket/key", "`s3`"),
        ("rbd:pool/image:key=secret", "`rbd`"),
    ] {
        assert!(OpenOptions::is_remote(address));
        let error = OpenOptions::new().open(address).unwrap_err();
        assert_eq!(error.kind(), OpenErrorKind::Unsupported);
        let message = error.to_string();
        assert!(message.contains(feature) && !message.contains("secret"), "{message}");
    }
}

#[test]
fn an_overlay_is_refused_rather_than_left_out() {
    let error = OpenOptions::new().snapshot(true).open("disk.img").unwrap_err();
    assert!(error.to_string().contains("`qcow2`"), "{error}");
}
