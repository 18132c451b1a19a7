//! A Ceph image's id, and its mark, which is a key in its metadata.
//!
//! It has no stamp: Ceph updates an image's time of modification only now and then.

#![allow(unsafe_code)]

use std::ffi::{CStr, CString};
use std::io::{self, ErrorKind};

use super::image::{Image, check};

const KEY: &CStr = c"bufcache.mark";

/// Room for any id or mark, and a zero after it.
const ROOM: usize = 8192;

fn text_in(buffer: &[u8]) -> String {
    CStr::from_bytes_until_nul(buffer).unwrap_or_default().to_string_lossy().into_owned()
}

/// An image in Ceph's first format has none.
pub(super) fn id(image: &Image) -> io::Result<Option<String>> {
    let mut buffer = vec![0u8; ROOM];
    // SAFETY: the image is open, and the buffer is longer than the call is told.
    let result =
        unsafe { (image.library.rbd_get_id)(image.handle, buffer.as_mut_ptr().cast(), ROOM - 1) };
    match check(result) {
        Err(error) if error.kind() == ErrorKind::InvalidInput => Ok(None),
        outcome => outcome.map(|()| Some(text_in(&buffer))),
    }
}

pub(super) fn mark(image: &Image) -> io::Result<Option<String>> {
    let (mut buffer, mut length) = (vec![0u8; ROOM], ROOM - 1);
    let value = buffer.as_mut_ptr().cast();
    // SAFETY: the image is open, the key is a C string, and the buffer is longer than `length`.
    match check(unsafe {
        (image.library.rbd_metadata_get)(image.handle, KEY.as_ptr(), value, &mut length)
    }) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(|()| Some(text_in(&buffer))),
    }
}

pub(super) fn set_mark(image: &Image, mark: Option<&str>) -> io::Result<()> {
    let (library, mark) = (image.library, mark.map(CString::new).transpose()?);
    // SAFETY: the image is open, and the key and the mark are C strings.
    let result = unsafe {
        match &mark {
            Some(mark) => (library.rbd_metadata_set)(image.handle, KEY.as_ptr(), mark.as_ptr()),
            None => (library.rbd_metadata_remove)(image.handle, KEY.as_ptr()),
        }
    };
    match check(result) {
        Err(error) if error.kind() == ErrorKind::NotFound && mark.is_none() => Ok(()),
        outcome => outcome,
    }
}
