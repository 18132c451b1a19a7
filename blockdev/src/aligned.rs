//! Memory that direct I/O can use as it is.

use std::fmt;
use std::ops::{Deref, DerefMut};

/// Bytes on the heap that start at a multiple of [`ALIGNMENT`](Self::ALIGNMENT).
pub struct AlignedBuffer {
    storage: Vec<u8>,
    start: usize,
}

impl AlignedBuffer {
    /// What the address of the first byte is a multiple of.
    pub const ALIGNMENT: usize = 4096;

    /// A buffer of `len` zeros.
    pub fn zeroed(len: usize) -> Self {
        let mut storage = vec![0; len.saturating_add(Self::ALIGNMENT - 1)];
        let start = storage.as_ptr().addr().wrapping_neg() % Self::ALIGNMENT;
        storage.truncate(start + len);
        Self { storage, start }
    }
}

impl From<&[u8]> for AlignedBuffer {
    fn from(bytes: &[u8]) -> Self {
        let mut buffer = Self::zeroed(bytes.len());
        buffer.copy_from_slice(bytes);
        buffer
    }
}

impl Clone for AlignedBuffer {
    fn clone(&self) -> Self {
        Self::from(&**self)
    }
}

impl Deref for AlignedBuffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.storage[self.start..]
    }
}

impl DerefMut for AlignedBuffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.storage[self.start..]
    }
}

impl fmt::Debug for AlignedBuffer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AlignedBuffer").field("len", &self.len()).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buffers_and_their_clones_are_aligned_and_exactly_as_long_as_asked() {
        for len in [0, 1, 511, 4096, 1 << 20] {
            let buffer = AlignedBuffer::zeroed(len);
            for buffer in [&buffer.clone(), &buffer] {
                assert_eq!(buffer.as_ptr().addr() % 4096, 0);
                assert_eq!(**buffer, vec![0; len]);
            }
        }
    }
}
