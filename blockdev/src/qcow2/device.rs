//! An image as a [`BlockDevice`].
//!
//! Most requests lie in one run whose L2 entries are in memory. Those go straight to the queue of
//! the container or the backing file. The others take a thread each, so clusters are unpacked, and
//! tables fetched, side by side.

use std::io::{self, IoSlice, IoSliceMut};
use std::sync::Arc;

use super::container::fits;
use super::header::Header;
use super::map::{Map, Place};
use super::memo::Memo;
use super::pages::{OnMiss, Pages};
use super::reader::{Reader, fill_zeros};
use super::timer::TimerOwner;
use super::writer::{Epoch, Writer};
use crate::forward::forward;
use crate::span::{check_change, check_range, checked_range, total};
use crate::workers::{IoThreads, Job, Workers};
use crate::{
    BlockDevice, Class, Completion, Extent, Identity, Limits, ReadTarget, Request, Slices,
    SlicesMut, Submission, WriteSource, Zeroing,
};

/// Memory for tables and for unpacked clusters. Images further down a chain get less.
const TABLE_MEMORY: u64 = 16 << 20;
const CLUSTER_MEMORY: u64 = 32 << 20;

/// What an image is made of, and how it is to be used.
pub(crate) struct Parts {
    pub(crate) container: Arc<dyn BlockDevice>,
    pub(crate) header: Header,
    pub(crate) backing: Option<Arc<dyn BlockDevice>>,
    /// How many images lie above this one in its chain.
    pub(crate) depth: u64,
    pub(crate) is_read_only: bool,
    pub(crate) is_temporary: bool,
    /// The container's blocking calls work on any thread, even in one of its own completions.
    pub(crate) is_file: bool,
}

/// The blocking calls.
struct Image {
    reader: Arc<Reader>,
    writer: Option<Arc<Writer>>,
    _committer: Option<TimerOwner>,
    is_temporary: bool,
}

pub(crate) struct Qcow2 {
    image: Arc<Image>,
    workers: Workers,
    /// Whether requests may go straight to the container. A completion may drop the image, which
    /// then writes its tables; on a connection's own thread that would wait for ever.
    may_pass_on: bool,
}

/// Where a request goes next.
enum Route {
    Container(Request),
    Backing(Request),
    Worker(Request),
    Done(Request),
}

impl Qcow2 {
    pub(crate) fn new(parts: Parts, threads: &IoThreads) -> io::Result<Self> {
        let Parts { container, header, backing, depth, is_read_only, is_temporary, is_file } =
            parts;
        let may_pass_on = container.submission() == Submission::Prompt && (is_read_only || is_file);
        let share = 1 + depth / 2;
        let unpacked = Memo::new(CLUSTER_MEMORY / share / header.cluster_size);
        let best_request = container.limits().best_request;
        let is_remote =
            !is_file || backing.as_ref().is_some_and(|it| it.limits().best_request > best_request);
        let pages = Pages::new(container, header.cluster_size, TABLE_MEMORY / share);
        let reader = Arc::new(Reader { map: Map { header, pages }, backing, unpacked, is_remote });
        let writer = (!is_read_only).then(|| Writer::new(Arc::clone(&reader), is_temporary));
        let writer = writer.transpose()?.map(Arc::new);
        let lasting = writer.as_ref().filter(|_| !is_temporary);
        let _committer = lasting.map(Writer::commit_in_background);
        let image = Arc::new(Image { reader, writer, _committer, is_temporary });
        Ok(Self { image, workers: threads.workers()?, may_pass_on })
    }

    /// Decides without waiting for anything.
    fn route(&self, mut request: Request) -> Route {
        let Image { reader, writer, .. } = &*self.image;
        let (guest, length) = match checked_range(self, &mut request) {
            Ok(range) if !range.is_empty() => (range.start, range.end - range.start),
            _ => return Route::Worker(request),
        };
        let epoch = self.image.epoch();
        let place = match reader.map.run(guest, length, OnMiss::Fail) {
            Ok(run) if run.length == length => run.place,
            _ => return Route::Worker(request),
        };
        let passes = |host| self.may_pass_on && fits(reader.container(), host, length);
        match (request, place, reader.backing_at(guest)) {
            (Request::Read { mut target, .. }, Place::Data { host, .. }, _) if passes(host) => {
                if let Some(_epoch) = epoch {
                    target = Box::new(InEpoch { _epoch, owner: target });
                }
                Route::Container(Request::Read { offset: host, target })
            }
            (request @ Request::Read { .. }, Place::Unallocated, Some(backing)) => {
                let is_prompt = backing.submission() == Submission::Prompt;
                if is_prompt && self.may_pass_on && fits(backing, guest, length) {
                    Route::Backing(request)
                } else {
                    Route::Worker(request)
                }
            }
            (Request::Read { offset, mut target }, Place::Unallocated | Place::Zero { .. }, _) => {
                fill_zeros(&mut target.slices());
                Route::Done(Request::Read { offset, target })
            }
            (Request::Write { source, .. }, Place::Data { host, is_shared: false }, _)
                if passes(host)
                    && !source.is_fua()
                    && writer.as_ref().is_some_and(|it| it.check_target(host, length).is_ok()) =>
            {
                let source = Box::new(InEpoch { _epoch: epoch.unwrap_or_default(), owner: source });
                Route::Container(Request::Write { offset: host, source })
            }
            (request, ..) => Route::Worker(request),
        }
    }

    fn run_on_worker(&self, request: Request) {
        self.workers.run(Job { device: self.image.clone(), request });
    }
}

impl BlockDevice for Qcow2 {
    forward!(self => self.image; properties, transfers, upkeep);

    fn submission(&self) -> Submission {
        Submission::Prompt
    }

    fn submit(&self, requests: &mut dyn Iterator<Item = Request>) {
        let (mut own, mut below) = (Vec::new(), Vec::new());
        for request in requests {
            match self.route(request) {
                Route::Container(request) => own.push(request),
                Route::Backing(request) => below.push(request),
                Route::Worker(request) => self.run_on_worker(request),
                Route::Done(request) => request.complete(Ok(())),
            }
        }
        let reader = &self.image.reader;
        for (device, requests) in [(Some(reader.container()), own), (reader.backing_at(0), below)] {
            if let Some(device) = device.filter(|_| !requests.is_empty()) {
                device.submit(&mut requests.into_iter());
            }
        }
    }

    fn submit_soon(&self, request: Request) -> bool {
        let reader = &self.image.reader;
        match (self.route(request), &reader.backing) {
            (Route::Container(request), _) => return reader.container().submit_soon(request),
            (Route::Backing(request), Some(backing)) => return backing.submit_soon(request),
            (Route::Backing(request) | Route::Worker(request), _) => self.run_on_worker(request),
            (Route::Done(request), _) => request.complete(Ok(())),
        }
        false
    }

    fn reap(&self) -> bool {
        let reader = &self.image.reader;
        reader.container().reap() | reader.backing.as_ref().is_some_and(|backing| backing.reap())
    }
}

impl Image {
    fn epoch(&self) -> Option<Epoch> {
        self.writer.as_deref().map(Writer::epoch)
    }

    fn writer_for(&self, offset: u64, length: u64) -> io::Result<&Writer> {
        check_change(self, offset, length)?;
        self.writer.as_deref().ok_or_else(|| io::ErrorKind::ReadOnlyFilesystem.into())
    }
}

impl BlockDevice for Image {
    fn size(&self) -> u64 {
        self.reader.map.header.size
    }

    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()> {
        check_range(self, offset, total(buffers))?;
        let _epoch = self.epoch();
        self.reader.read(buffers, offset)
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<()> {
        self.writer_for(offset, total(buffers))?.write(buffers, offset)
    }

    fn flush(&self) -> io::Result<()> {
        self.writer.as_deref().map_or(Ok(()), Writer::flush)
    }

    fn keeps_unflushed_data(&self) -> bool {
        self.reader.container().keeps_unflushed_data()
    }

    fn alignment(&self) -> usize {
        if self.is_read_only() { 1 } else { self.reader.container().alignment() }
    }

    /// Those of the part of the chain that needs the longest requests, which is the most distant.
    fn limits(&self) -> Limits {
        let own = self.reader.container().limits();
        let below = self.reader.backing.as_ref().map(|backing| backing.limits());
        let limits = below.filter(|below| below.best_request > own.best_request).unwrap_or(own);
        let best = limits.best_request.max(self.reader.map.header.cluster_size as usize);
        limits.best_request(best).largest_request(limits.largest_request.max(best)).has_fua(false)
    }

    fn is_read_only(&self) -> bool {
        self.writer.is_none()
    }

    fn describe(&self) -> String {
        let own = match self.is_temporary {
            true => "a temporary overlay".to_owned(),
            false => format!("qcow2 in {}", self.reader.container().describe()),
        };
        match &self.reader.backing {
            Some(backing) => format!("{own} over {}", backing.describe()),
            None => own,
        }
    }

    fn identity(&self) -> io::Result<Identity> {
        let mut own = self.reader.container().identity()?;
        own.id = own.id.map(|id| format!("qcow2 in {id}"));
        let Some(backing) = &self.reader.backing else { return Ok(own) };
        let below = backing.identity()?;
        let join = |own: Option<String>, below: &Option<String>| {
            Some(format!("{} over {}", own?, below.as_ref()?))
        };
        if self.is_temporary {
            // Each run has another file, but to the user it is the same disk, with other contents.
            own.stamp = join(own.stamp, &own.id);
            own.id = join(Some("a temporary overlay".to_owned()), &below.id);
        }
        own.stamp = join(join(own.stamp, &below.id), &below.stamp);
        Ok(own)
    }

    /// A mark on a backing file counts too, since part of this disk is then elsewhere.
    fn mark(&self) -> io::Result<Option<String>> {
        match (self.reader.container().mark()?, &self.reader.backing) {
            (None, Some(backing)) => backing.mark(),
            (mark, _) => Ok(mark),
        }
    }

    fn set_mark(&self, mark: Option<&str>) -> io::Result<()> {
        self.reader.container().set_mark(mark)
    }

    fn discard(&self, offset: u64, length: u64) -> io::Result<()> {
        self.writer_for(offset, length)?.discard(offset..offset + length)
    }

    fn write_zeroes(&self, offset: u64, length: u64, how: Zeroing) -> io::Result<()> {
        self.writer_for(offset, length)?.zero(offset..offset + length, how)
    }

    fn extent(&self, offset: u64, length: u64) -> io::Result<Extent> {
        check_range(self, offset, length)?;
        if length == 0 { Ok(Extent::data(0)) } else { self.reader.extent(offset, length) }
    }
}

/// A transfer that was passed on, and keeps its clusters from being used again until it ends.
struct InEpoch<O: ?Sized> {
    _epoch: Epoch,
    owner: Box<O>,
}

impl<O: Completion + ?Sized> Completion for InEpoch<O> {
    fn complete(self: Box<Self>, result: io::Result<()>) {
        drop(self._epoch);
        self.owner.complete(result);
    }
}

impl ReadTarget for InEpoch<dyn ReadTarget> {
    fn slices(&mut self) -> SlicesMut<'_> {
        self.owner.slices()
    }

    fn class(&self) -> Class {
        self.owner.class()
    }
}

impl WriteSource for InEpoch<dyn WriteSource> {
    fn slices(&self) -> Slices<'_> {
        self.owner.slices()
    }

    fn class(&self) -> Class {
        self.owner.class()
    }
}
