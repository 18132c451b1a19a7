//! A cache as a file, for code that wants [`Read`], [`Write`] and [`Seek`].

use std::io::{self, Read, Seek, SeekFrom, Write};

use super::Cache;

/// A position in a [`Cache`], through which it is read and written like a block device: a read at
/// the end returns nothing, and a write there fails. `flush` is [`Cache::flush`].
#[derive(Clone, Debug)]
pub struct Cursor {
    pub(super) cache: Cache,
    pub(super) position: u64,
}

impl Cache {
    /// A cursor at the start of the disk.
    pub fn cursor(&self) -> Cursor {
        Cursor { cache: self.clone(), position: 0 }
    }
}

impl Cursor {
    /// How many of `wanted` bytes lie before the end.
    pub(super) fn readable(&self, wanted: usize) -> usize {
        self.cache.size().saturating_sub(self.position).min(wanted as u64) as usize
    }

    pub(super) fn writable(&self, wanted: usize) -> io::Result<usize> {
        match self.readable(wanted) {
            0 if wanted > 0 => {
                let why = format!("the disk ends at byte {}", self.cache.size());
                Err(io::Error::new(io::ErrorKind::StorageFull, why))
            }
            length => Ok(length),
        }
    }
}

impl Read for Cursor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.readable(buffer.len());
        if length > 0 {
            self.cache.read_at(&mut buffer[..length], self.position)?;
        }
        self.position += length as u64;
        Ok(length)
    }
}

impl Write for Cursor {
    fn write(&mut self, data: &[u8]) -> io::Result<usize> {
        let length = self.writable(data.len())?;
        if length > 0 {
            self.cache.write_at(&data[..length], self.position)?;
        }
        self.position += length as u64;
        Ok(length)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(self.cache.flush()?)
    }
}

impl Seek for Cursor {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(distance) => self.cache.size().checked_add_signed(distance),
            SeekFrom::Current(distance) => self.position.checked_add_signed(distance),
        };
        let outside = || {
            io::Error::new(
                io::ErrorKind::InvalidInput,
                "cannot seek to before byte 0, or past 2^64",
            )
        };
        self.position = position.ok_or_else(outside)?;
        Ok(self.position)
    }
}
