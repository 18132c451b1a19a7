//! What the kernel remembers for us of each device, so that no file has to.

use super::abi::Info;
use crate::support::files::digest;

/// A signature of 16 bits, a digest of the image in 32, and a digest of how it is shown in 16.
/// A newer release must find the devices of an older one, so another layout needs another signature.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Mark(pub(crate) u64);

const SIGNATURE: u64 = 0xbc01;

impl Mark {
    pub(crate) fn new(image: &[u8], view: &[u8]) -> Self {
        let folded = |bytes, bits: u32| {
            let hash = digest(bytes);
            (0..64).step_by(bits as usize).fold(0, |sum, at| sum ^ hash >> at) % (1 << bits)
        };
        Self(SIGNATURE << 48 | folded(image, 32) << 16 | folded(view, 16))
    }

    /// `None` if the device is another program's.
    pub(crate) fn of(info: &Info) -> Option<Self> {
        (info.server_flags >> 48 == SIGNATURE).then_some(Self(info.server_flags))
    }

    pub(crate) fn has_image_of(self, other: Self) -> bool {
        self.0 >> 16 == other.0 >> 16
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mark_keeps_its_form_and_tells_the_image_from_the_view() {
        let mark = Mark::new(b"a", b"");
        assert_eq!(mark, Mark(0xbc01_2962_30c0_f011));
        assert!(mark.has_image_of(Mark::new(b"a", b"ro")) && mark != Mark::new(b"a", b"ro"));
        assert!(!mark.has_image_of(Mark::new(b"b", b"")));
    }
}
