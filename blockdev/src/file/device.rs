//! A file or a block device, used through blocking system calls on the caller's thread.

use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut};
use std::ops::Deref;

use parking_lot::Mutex;

use super::direct::DirectFile;
use super::image::Image;
use super::transfer::{IOV_MAX, read_all, write_all};
use super::{identity, space};
use crate::error::printable;
use crate::span::{check_change, check_range, part, part_mut, total};
use crate::{BlockDevice, Extent, Identity, Zeroing};

pub(super) struct FileDevice {
    pub(super) image: Image,
    direct: Option<DirectFile>,
    engine: &'static str,
    /// The first failure to sync. The kernel reports one only once, to one caller, and may have
    /// dropped the data; so syncs take turns, and none succeeds after a failure.
    sync_failure: Mutex<Option<io::Error>>,
}

impl FileDevice {
    pub(super) fn new(image: Image, direct: Option<DirectFile>, engine: &'static str) -> Self {
        Self { image, direct, engine, sync_failure: Mutex::new(None) }
    }

    pub(super) fn is_direct(&self) -> bool {
        self.direct.as_ref().is_some_and(DirectFile::is_in_use)
    }

    /// The handle on which a single system call does this transfer, if there is one.
    pub(super) fn handle_for<B: Deref<Target = [u8]>>(
        &self,
        buffers: &[B],
        offset: u64,
    ) -> Option<&File> {
        let length = total(buffers);
        if buffers.len() > IOV_MAX || check_range(self, offset, length).is_err() {
            return None;
        }
        match self.direct_share(offset, length) {
            None => Some(&self.image.file),
            Some((direct, share)) => (share as u64 == length && direct.is_aligned(buffers, offset))
                .then_some(&direct.file),
        }
    }

    /// How many bytes at the start of a range go by direct I/O, if any do.
    fn direct_share(&self, offset: u64, length: u64) -> Option<(&DirectFile, usize)> {
        let direct = self.direct.as_ref()?;
        let share = direct.share(offset, length) as usize;
        (share > 0).then_some((direct, share))
    }

    fn read(&self, buffers: &mut [IoSliceMut<'_>], offset: u64, length: usize) -> io::Result<()> {
        match self.direct_share(offset, length as u64) {
            None => read_all(&self.image.file, buffers, offset),
            Some((direct, share)) if share == length => {
                direct.read(buffers, offset).or_else(|error| {
                    // A read that stops in the middle of a sector looks like a refusal when resumed.
                    self.image.check_size()?;
                    direct.fall_back(error)?;
                    read_all(&self.image.file, buffers, offset)
                })
            }
            Some((_, share)) => {
                self.read(&mut part_mut(buffers, 0..share), offset, share)?;
                let tail = &mut part_mut(buffers, share..length);
                read_all(&self.image.file, tail, offset + share as u64)
            }
        }
    }

    fn write(&self, buffers: &[IoSlice<'_>], offset: u64, length: usize) -> io::Result<()> {
        match self.direct_share(offset, length as u64) {
            None => write_all(&self.image.file, buffers, offset),
            Some((direct, share)) if share == length => {
                direct.write(buffers, offset).or_else(|error| {
                    direct.fall_back(error)?;
                    write_all(&self.image.file, buffers, offset)
                })
            }
            Some((_, share)) => {
                self.write(&part(buffers, 0..share), offset, share)?;
                write_all(&self.image.file, &part(buffers, share..length), offset + share as u64)
            }
        }
    }

    /// On a disk the kernel drops a range's dirty pages before it learns whether the disk can free or
    /// zero the range. If it cannot, older data would come back.
    fn prepare_to_free(&self) -> io::Result<()> {
        if self.image.sector.is_some() && !self.is_direct() { self.flush() } else { Ok(()) }
    }

    fn sync(&self, how: fn(&File) -> io::Result<()>) -> io::Result<()> {
        if self.image.read_only {
            return Ok(());
        }
        let mut failure = self.sync_failure.lock();
        if failure.is_none() {
            *failure = how(&self.image.file).err();
        }
        match &*failure {
            Some(error) => {
                Err(io::Error::new(error.kind(), format!("cannot sync the image: {error}")))
            }
            None => self.image.check_never_shrank(),
        }
    }

    pub(super) fn check_change(&self, offset: u64, length: u64) -> io::Result<()> {
        check_change(self, offset, length)?;
        self.image.check_size()
    }
}

impl BlockDevice for FileDevice {
    fn size(&self) -> u64 {
        self.image.length()
    }

    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()> {
        let length = total(buffers);
        check_range(self, offset, length)?;
        self.read(buffers, offset, length as usize)
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<()> {
        let length = total(buffers);
        self.check_change(offset, length)?;
        self.write(buffers, offset, length as usize)
    }

    fn flush(&self) -> io::Result<()> {
        self.sync(File::sync_data)
    }

    fn alignment(&self) -> usize {
        self.direct.as_ref().map_or(1, |direct| direct.alignment)
    }

    fn is_read_only(&self) -> bool {
        self.image.read_only
    }

    fn describe(&self) -> String {
        let way = if self.is_direct() { "direct" } else { "buffered" };
        printable(&format!("{} ({}, {way})", self.image.path.display(), self.engine))
    }

    fn identity(&self) -> io::Result<Identity> {
        // A flush leaves the file's times in memory, where a power cut would set them back.
        self.sync(File::sync_all)?;
        identity::identity(&self.image)
    }

    fn mark(&self) -> io::Result<Option<String>> {
        identity::mark(&self.image)
    }

    fn set_mark(&self, mark: Option<&str>) -> io::Result<()> {
        check_change(self, 0, 0)?;
        identity::set_mark(&self.image, mark)
    }

    fn grow(&self, size: u64) -> io::Result<()> {
        self.check_change(0, 0)?;
        match self.image.sector {
            _ if size <= self.size() => Ok(()),
            Some(_) => Err(io::ErrorKind::StorageFull.into()),
            None => self.set_size(size),
        }
    }

    fn set_size(&self, size: u64) -> io::Result<()> {
        self.check_change(0, 0)?;
        if self.image.sector.is_some() {
            let why = "a block device cannot be resized through its cache";
            return Err(io::Error::new(io::ErrorKind::Unsupported, why));
        }
        self.image.set_length(size)?;
        self.direct.iter().for_each(|direct| direct.set_size(size));
        Ok(())
    }

    fn refresh_size(&self) -> io::Result<u64> {
        let size = self.image.refresh_length()?;
        self.direct.iter().for_each(|direct| direct.set_size(size));
        Ok(size)
    }

    fn discard(&self, offset: u64, length: u64) -> io::Result<()> {
        self.check_change(offset, length)?;
        self.prepare_to_free()?;
        space::discard(&self.image, offset, length)
    }

    fn write_zeroes(&self, offset: u64, length: u64, how: Zeroing) -> io::Result<()> {
        self.check_change(offset, length)?;
        if length == 0 {
            return Ok(());
        }
        self.prepare_to_free()?;
        space::write_zeroes(&self.image, self, offset, length, how)
    }

    fn extent(&self, offset: u64, length: u64) -> io::Result<Extent> {
        check_range(self, offset, length)?;
        space::extent(&self.image, offset, length)
    }
}
