//! A Ceph image as a [`BlockDevice`].
//!
//! librbd's callbacks only pass each result to a thread of ours. A completion may drop the device,
//! and closing an image from librbd's own thread would wait for that thread.

#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::Path;
use std::ptr::null_mut;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Sender, channel};
use std::thread;

use super::address::{Address, public_name};
use super::identity;
use super::image::{Image, check};
use super::library::{Handle, WRITE_ZEROES_THICK_PROVISION};
use crate::blocking::wait_for_submit;
use crate::error::printable;
use crate::span::{check_change, checked_range, part, part_mut};
use crate::workers::shielded;
use crate::{BlockDevice, Identity, OpenError, OpenErrorKind, OpenOptions, Request, Submission};

/// The most that one call is asked to do; librbd counts bytes in an `int`.
const PIECE: u64 = 256 << 20;

pub(crate) fn open(path: &Path, options: &OpenOptions) -> Result<Arc<dyn BlockDevice>, OpenError> {
    let text = path.to_string_lossy();
    let name = public_name(&text);
    let path = Path::new(&name);
    let address = Address::parse(&text).map_err(|why| {
        let why =
            format!("is not a valid Ceph address: {why}; write rbd:POOL/IMAGE[:OPTION=VALUE...]");
        OpenError::new(OpenErrorKind::InvalidAddress, path, why)
    })?;
    let image = Arc::new(Image::open(path, &address, options.read_only)?);
    let size = image.size().map_err(|error| OpenError::io(path, error))?;
    if size == 0 {
        return Err(OpenError::new(
            OpenErrorKind::Empty,
            path,
            "is empty; give it a size with `rbd resize`",
        ));
    }

    let (results, finished) = channel::<(Box<Flight>, isize)>();
    let land_all = move || finished.into_iter().for_each(|(flight, result)| flight.land(result));
    let thread = thread::Builder::new().name("rbd-complete".to_owned()).spawn(land_all);
    thread.map_err(|error| OpenError::io(path, error))?;
    Ok(Arc::new(RbdDevice {
        image,
        results,
        size: size.into(),
        read_only: options.read_only,
        snapshot: address.snapshot.map(|name| name.to_string_lossy().into_owned()),
        name: printable(&name),
    }))
}

struct RbdDevice {
    image: Arc<Image>,
    results: Sender<(Box<Flight>, isize)>,
    size: AtomicU64,
    read_only: bool,
    snapshot: Option<String>,
    name: String,
}

impl BlockDevice for RbdDevice {
    wait_for_submit!();

    fn size(&self) -> u64 {
        self.size.load(Relaxed)
    }

    fn refresh_size(&self) -> io::Result<u64> {
        let size = self.image.size()?;
        if self.size.fetch_max(size, Relaxed) > size { Err(shrunk()) } else { Ok(size) }
    }

    fn is_read_only(&self) -> bool {
        self.read_only
    }

    fn describe(&self) -> String {
        self.name.clone()
    }

    fn identity(&self) -> io::Result<Identity> {
        let snapshot = self.snapshot.as_deref().unwrap_or_default();
        let id = identity::id(&self.image)?.map(|id| format!("rbd {id}@{snapshot}"));
        Ok(Identity { id, stamp: None })
    }

    /// A snapshot shares its image's metadata, but no later change concerns it.
    fn mark(&self) -> io::Result<Option<String>> {
        if self.snapshot.is_some() { Ok(None) } else { identity::mark(&self.image) }
    }

    fn set_mark(&self, mark: Option<&str>) -> io::Result<()> {
        check_change(self, 0, 0)?;
        identity::set_mark(&self.image, mark)
    }

    fn submission(&self) -> Submission {
        Submission::Prompt
    }

    fn submit(&self, requests: &mut dyn Iterator<Item = Request>) {
        for mut request in requests {
            match (checked_range(self, &mut request), &request) {
                (Err(error), _) => request.complete(Err(error)),
                (_, Request::WriteZeroes { how, .. }) if how.keep_allocated && how.only_if_fast => {
                    request.complete(Err(ErrorKind::Unsupported.into()));
                }
                (_, Request::Flush { .. }) if !self.read_only => self.launch(request, 0..0),
                (Ok(range), _) if range.is_empty() => request.complete(Ok(())),
                (Ok(range), _) => self.launch(request, range),
            }
        }
    }
}

impl RbdDevice {
    fn launch(&self, request: Request, range: Range<u64>) {
        let (image, results) = (Arc::clone(&self.image), self.results.clone());
        Box::new(Flight {
            image,
            results,
            size: self.size(),
            request,
            range,
            done: 0,
            is_flushing: false,
            vectors: Vec::new(),
        })
        .launch();
    }
}

/// A request on its way. librbd owns it from `launch` until its callback.
struct Flight {
    image: Arc<Image>,
    results: Sender<(Box<Flight>, isize)>,
    /// The image's size when the request began.
    size: u64,
    request: Request,
    range: Range<u64>,
    done: u64,
    /// The change is done, and is being flushed out of librbd's cache.
    is_flushing: bool,
    /// The request's memory for the piece under way.
    vectors: Vec<libc::iovec>,
}

// SAFETY: the only pointers lead to memory that the request owns, and a request is `Send`.
unsafe impl Send for Flight {}

impl Flight {
    fn piece(&self) -> u64 {
        PIECE.min(self.range.end - self.range.start - self.done)
    }

    fn point_at_piece(&mut self) {
        let within = self.done as usize..(self.done + self.piece()) as usize;
        let vector = |start: *mut u8, iov_len| libc::iovec { iov_base: start.cast(), iov_len };
        self.vectors = match &mut self.request {
            Request::Read { target, .. } => (part_mut(&mut target.slices(), within).iter_mut())
                .map(|part| vector(part.as_mut_ptr(), part.len()))
                .collect(),
            Request::Write { source, .. } => (part(&source.slices(), within).iter())
                .map(|part| vector(part.as_ptr().cast_mut(), part.len()))
                .collect(),
            _ => Vec::new(),
        };
    }

    fn launch(self: Box<Self>) {
        // The flight may be gone before the call that starts it returns.
        let image = Arc::clone(&self.image);
        let (flight, mut completion) = (Box::into_raw(self), null_mut());
        // SAFETY: `called_back` takes the pointer for the flight that it is.
        let mut result = unsafe {
            (image.library.rbd_aio_create_completion)(flight.cast(), called_back, &mut completion)
        };
        if result >= 0 {
            // SAFETY: the flight came from a `Box` above, and the completion is new.
            result = unsafe { Self::start(flight, &image, completion) };
            if result < 0 {
                // SAFETY: librbd has refused the completion, so it is ours to release.
                unsafe { (image.library.rbd_aio_release)(completion) };
            }
        }
        if result < 0 {
            // SAFETY: no callback will come, so the flight is ours again.
            unsafe { Box::from_raw(flight) }.land(result as isize);
        }
    }

    /// # Safety
    /// `flight` is valid and unshared, and `completion` is unused and calls back with it.
    unsafe fn start(flight: *mut Self, image: &Image, completion: Handle) -> c_int {
        let (library, image) = (image.library, image.handle);
        // SAFETY: the caller vouches for it. It is not used once librbd has been called.
        let flight = unsafe { &mut *flight };
        let (offset, length) = (flight.range.start + flight.done, flight.piece());
        flight.point_at_piece();
        let (vectors, count) = (flight.vectors.as_ptr(), flight.vectors.len() as c_int);

        // SAFETY: the image is open. The flight keeps the vectors, which librbd reads as late as
        // the end of a read, and the memory that they point to in place until the callback.
        unsafe {
            match flight.request {
                _ if flight.is_flushing => (library.rbd_aio_flush)(image, completion),
                Request::Read { .. } => {
                    (library.rbd_aio_readv)(image, vectors, count, offset, completion)
                }
                Request::Write { .. } => {
                    (library.rbd_aio_writev)(image, vectors, count, offset, completion)
                }
                Request::Flush { .. } => (library.rbd_aio_flush)(image, completion),
                Request::Discard { .. } => {
                    (library.rbd_aio_discard)(image, offset, length, completion)
                }
                Request::WriteZeroes { how, .. } => {
                    let flags = if how.keep_allocated { WRITE_ZEROES_THICK_PROVISION } else { 0 };
                    (library.rbd_aio_write_zeroes)(
                        image,
                        offset,
                        length as usize,
                        completion,
                        flags,
                        0,
                    )
                }
            }
        }
    }

    fn land(mut self: Box<Self>, result: isize) {
        let result = self.judge(result);
        self.done += self.piece();
        if result.is_ok() && self.piece() > 0 {
            return self.launch();
        }
        let is_change = !matches!(self.request, Request::Read { .. } | Request::Flush { .. });
        if result.is_ok() && is_change && self.image.has_cache && !self.is_flushing {
            self.is_flushing = true;
            return self.launch();
        }
        let Self { image, request, .. } = *self;
        // Whoever hears of the completion can then close the image at once.
        drop(image);
        shielded(|| request.complete(result));
    }

    /// librbd silently cuts a request short at the end of an image that has shrunk.
    fn judge(&self, result: isize) -> io::Result<()> {
        check(result.min(0) as c_int)?;
        let is_whole = match self.request {
            // The first read after a resize is still measured against the old size.
            Request::Read { .. } => {
                result as u64 == self.piece() && self.image.size()? >= self.range.end
            }
            _ => self.image.size()? >= self.size,
        };
        if is_whole { Ok(()) } else { Err(shrunk()) }
    }
}

fn shrunk() -> io::Error {
    io::Error::new(ErrorKind::UnexpectedEof, "the image has shrunk while in use")
}

extern "C" fn called_back(completion: Handle, flight: *mut c_void) {
    // SAFETY: librbd calls this once, with the pointer that `launch` gave up.
    let flight = unsafe { Box::from_raw(flight.cast::<Flight>()) };
    let library = flight.image.library;
    // SAFETY: the completion is finished, and is not used after its release.
    let result = unsafe {
        let result = (library.rbd_aio_get_return_value)(completion);
        (library.rbd_aio_release)(completion);
        result
    };
    // The receiving thread lives as long as any sender does.
    let _ = flight.results.clone().send((flight, result));
}
