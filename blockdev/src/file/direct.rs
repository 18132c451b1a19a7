//! Direct I/O: whether an image allows it, and transfers that keep to its rules.
//!
//! The kernel keeps direct and cached I/O coherent only if they never meet on one page at the same
//! time. So each byte of an image is reached in one way only. Memory that is not aligned is copied
//! through a buffer that is, rather than sent through the page cache. The end of a file of odd
//! size, which a direct write would round up, always goes through the page cache.

use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut};
use std::ops::{Deref, Range};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::Mutex;
use rustix::fs::{Advice, AtFlags, StatxFlags, fadvise, statx};

use super::image::Image;
use super::lock;
use super::transfer::{read_all, write_all};
use crate::span::{gather, scatter, total};
use crate::{AlignedBuffer, Direct, IoEngine, OpenError, OpenErrorKind, OpenOptions};

/// A multiple of every page size and of every file system's block size.
const TAIL_UNIT: u64 = 64 << 10;

/// The most that is copied through an aligned buffer at a time.
const BOUNCE: u64 = 1 << 20;

/// Where direct I/O ends in an image of `size` bytes.
fn direct_end(size: u64, alignment: usize) -> u64 {
    if size.is_multiple_of(alignment as u64) { u64::MAX } else { size - size % TAIL_UNIT }
}

/// A second handle to an image, opened with `O_DIRECT`.
pub(super) struct DirectFile {
    pub(super) file: File,
    /// What offsets and lengths must be multiples of.
    pub(super) alignment: usize,
    memory_alignment: usize,
    /// Where the part of the image that goes through the page cache begins.
    end: AtomicU64,
    may_fall_back: bool,
    refused: AtomicBool,
    /// Held while part of a sector is changed, by reading and writing all of it.
    patching: Mutex<()>,
}

impl DirectFile {
    /// `None` if the image is to go through the page cache.
    pub(super) fn open(image: &Image, options: &OpenOptions) -> Result<Option<Self>, OpenError> {
        if options.direct == Direct::Off {
            return Ok(None);
        }
        match Self::try_open(image, options) {
            Ok(direct) => Ok(Some(direct)),
            Err(why) if options.direct == Direct::Auto => {
                tracing::info!(path = ?image.path, "using the page cache, not direct I/O: {why}");
                Ok(None)
            }
            Err(why) => Err(OpenError::new(
                OpenErrorKind::Unsupported,
                &image.path,
                format!("cannot use direct I/O: {why}; use --direct auto or --direct off"),
            )),
        }
    }

    fn try_open(image: &Image, options: &OpenOptions) -> Result<Self, String> {
        if options.io == IoEngine::Mmap {
            return Err("--io mmap works through the page cache".to_owned());
        }
        if !image.read_only && lock::is_mandatory(&image.file) {
            return Err(
                "on SMB a writer's lock shuts out the second handle that it needs".to_owned()
            );
        }
        let (alignment, memory_alignment) =
            alignments(image).ok_or("its file system does not support it")?;
        if alignment > options.max_alignment {
            let block_size = options.max_alignment;
            return Err(format!("it needs a block size of at least {alignment}, not {block_size}"));
        }
        let file = reopen(image).map_err(|error| format!("its file system refuses it: {error}"))?;

        // What the page cache holds of the image would only take up memory from now on.
        let _ = fadvise(&image.file, 0, None, Advice::DontNeed);
        let _ = fadvise(&image.file, 0, None, Advice::Random);
        let direct = Self {
            file,
            alignment,
            memory_alignment,
            end: direct_end(image.length(), alignment).into(),
            may_fall_back: options.direct == Direct::Auto,
            refused: AtomicBool::new(false),
            patching: Mutex::new(()),
        };
        match direct.file.read_at(&mut AlignedBuffer::zeroed(alignment), 0) {
            Err(error) if is_refusal(&error) => Err(format!("its file system refuses it: {error}")),
            _ => Ok(direct),
        }
    }

    /// Follows an image whose size has changed.
    pub(super) fn set_size(&self, size: u64) {
        self.end.store(direct_end(size, self.alignment), Ordering::Relaxed);
    }

    pub(super) fn is_in_use(&self) -> bool {
        !self.refused.load(Ordering::Relaxed)
    }

    /// How many bytes at the start of a range go by direct I/O.
    pub(super) fn share(&self, offset: u64, length: u64) -> u64 {
        if self.is_in_use() {
            self.end.load(Ordering::Relaxed).saturating_sub(offset).min(length)
        } else {
            0
        }
    }

    /// Gives up direct I/O if `error` is a refusal and that is allowed. Otherwise returns `error`.
    pub(super) fn fall_back(&self, error: io::Error) -> io::Result<()> {
        if !(self.may_fall_back && is_refusal(&error)) {
            return Err(error);
        }
        if !self.refused.swap(true, Ordering::Relaxed) {
            tracing::warn!(%error, "direct I/O was refused; using the page cache from now on");
        }
        Ok(())
    }

    /// Whether the kernel takes this transfer as it is.
    pub(super) fn is_aligned<B: Deref<Target = [u8]>>(&self, buffers: &[B], offset: u64) -> bool {
        let (mask, memory_mask) = (self.alignment - 1, self.memory_alignment - 1);
        let fits =
            |buffer: &B| buffer.len() & mask == 0 && buffer.as_ptr().addr() & memory_mask == 0;
        offset & mask as u64 == 0 && buffers.iter().all(fits)
    }

    pub(super) fn read(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()> {
        if self.is_aligned(buffers, offset) {
            return read_all(&self.file, buffers, offset);
        }
        self.bounce(offset, total(buffers), |sectors, start, wanted, done| {
            read_all(&self.file, &mut [IoSliceMut::new(sectors)], start)?;
            scatter(&sectors[wanted], buffers, done);
            Ok(())
        })
    }

    pub(super) fn write(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<()> {
        if self.is_aligned(buffers, offset) {
            return write_all(&self.file, buffers, offset);
        }
        self.bounce(offset, total(buffers), |sectors, start, wanted, done| {
            let patching = (wanted.len() < sectors.len()).then(|| self.patching.lock());
            if patching.is_some() {
                read_all(&self.file, &mut [IoSliceMut::new(sectors)], start)?;
            }
            gather(&mut sectors[wanted], buffers, done);
            write_all(&self.file, &[IoSlice::new(sectors)], start)
        })
    }

    /// Covers a range with runs of whole sectors. `step` gets aligned memory for a run, the run's
    /// offset, the part of it that is in the range, and how much of the range came before.
    fn bounce(
        &self,
        offset: u64,
        length: u64,
        mut step: impl FnMut(&mut [u8], u64, Range<usize>, usize) -> io::Result<()>,
    ) -> io::Result<()> {
        let (sector, end) = (self.alignment as u64, offset + length);
        let outer = offset - offset % sector..end.next_multiple_of(sector);
        let mut memory = AlignedBuffer::zeroed((outer.end - outer.start).min(BOUNCE) as usize);
        for start in outer.clone().step_by(BOUNCE as usize) {
            let run = (outer.end - start).min(BOUNCE);
            let (from, to) = (offset.max(start), end.min(start + run));
            let wanted = (from - start) as usize..(to - start) as usize;
            step(&mut memory[..run as usize], start, wanted, (from - offset) as usize)?;
        }
        Ok(())
    }
}

fn is_refusal(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::EINVAL | libc::EOPNOTSUPP))
}

/// The alignments that direct I/O needs of offsets and of memory, unless it cannot be used.
fn alignments(image: &Image) -> Option<(usize, usize)> {
    let (offsets, memory) = match statx(&image.file, "", AtFlags::EMPTY_PATH, StatxFlags::DIOALIGN)
    {
        Ok(stat) if stat.stx_mask & StatxFlags::DIOALIGN.bits() != 0 => {
            (stat.stx_dio_offset_align as usize, stat.stx_dio_mem_align as usize)
        }
        // Kernels before 6.1, and many file systems, do not say. A page is enough for those.
        _ => {
            let unit = image.sector.map_or(AlignedBuffer::ALIGNMENT, |sector| sector as usize);
            (unit, unit)
        }
    };
    let within = |value: usize, limit| value.is_power_of_two() && value <= limit;
    (within(offsets, TAIL_UNIT as usize) && within(memory, AlignedBuffer::ALIGNMENT))
        .then_some((offsets, memory))
}

fn reopen(image: &Image) -> io::Result<File> {
    let mut options = File::options();
    options.read(true).write(!image.read_only).custom_flags(libc::O_DIRECT);
    let file = options.open(&image.path)?;
    let (old, new) = (image.file.metadata()?, file.metadata()?);
    if (old.dev(), old.ino()) != (new.dev(), new.ino()) {
        return Err(io::Error::other("the file was replaced while it was being opened"));
    }
    Ok(file)
}
