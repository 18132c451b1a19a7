//! Requests that may have to wait for the disk. Each runs as a task of its own.

use std::ops::Range;
use std::sync::Arc;

use bufcache::blockdev::nbd::protocol::{RequestHeader, command, command_flag, state};
use bufcache::blockdev::{Extent, Zeroing};
use bufcache::{AsyncCache, Cache, Error, IoOptions};

use super::Export;
use super::handshake::ALLOCATION_ID;
use super::order::Place;
use super::request::{Failure, bytes_of};

/// The most look-ups for one block status request. The client asks again for the rest.
const MOST_EXTENTS: usize = 1024;
/// About the memory of a task.
const OVERHEAD: usize = 2048;

pub(super) enum Answer {
    Done,
    Data(Vec<u8>),
    /// The payload of a block status chunk.
    Status(Vec<u8>),
}

pub(super) enum Work {
    Read,
    /// The end of the payload, which could not be written at once.
    Write(Place, Vec<u8>),
    Erase(Place),
    Flush,
    Prefetch,
    Status,
}

/// The memory that a request may need until its reply has been sent.
pub(super) fn cost(request: &RequestHeader) -> usize {
    match request.command {
        command::READ | command::WRITE => OVERHEAD + request.length as usize,
        command::BLOCK_STATUS => OVERHEAD + MOST_EXTENTS * size_of::<[u32; 2]>(),
        _ => OVERHEAD,
    }
}

pub(super) type Finished = (RequestHeader, Result<Answer, Failure>);

impl Work {
    pub(super) async fn run(self, export: Arc<Export>, request: RequestHeader) -> Finished {
        let outcome = self.perform(&export, &request).await;
        (request, outcome.map_err(|error| Failure::of(&request, &error)))
    }

    async fn perform(self, export: &Export, request: &RequestHeader) -> Result<Answer, Error> {
        let (cache, bytes) = (&export.cache, bytes_of(request));
        let has = |flag| request.flags & flag != 0;
        match self {
            Self::Read => {
                let mut data = vec![0; request.length as usize];
                cache.read_at(&mut data, bytes.start).await?;
                return Ok(Answer::Data(data));
            }
            Self::Write(place, data) => {
                let options = IoOptions::new().fua(has(command_flag::FUA));
                let offset = bytes.end - data.len() as u64;
                place.in_turn(cache.write_with(&data, offset, options)).await?;
            }
            Self::Erase(place) => {
                place.in_turn(erase(cache, request)).await?;
                honour_fua(cache, request).await?;
            }
            Self::Flush => cache.flush().await?,
            // The end of a longer range would only push out its start.
            Self::Prefetch => {
                let capacity = cache.blocking().stats().capacity_bytes;
                cache.prefetch(bytes.start, capacity.min(request.length.into())).await?;
            }
            Self::Status => {
                let (cache, only_one) = (cache.blocking().clone(), has(command_flag::REQ_ONE));
                let task = tokio::task::spawn_blocking(move || extents(&cache, bytes, only_one));
                let extents = task.await.map_err(|error| Error::Resources(error.into()))??;
                return Ok(Answer::Status(encode_status(&extents)));
            }
        }
        Ok(Answer::Done)
    }
}

/// Makes the request's range durable, if it asks for that.
pub(super) async fn honour_fua(cache: &AsyncCache, request: &RequestHeader) -> Result<(), Error> {
    if request.flags & command_flag::FUA == 0 {
        return Ok(());
    }
    cache.flush_range(request.offset, request.length.into()).await
}

async fn erase(cache: &AsyncCache, request: &RequestHeader) -> Result<(), Error> {
    let (offset, length) = (request.offset, request.length.into());
    if request.command == command::TRIM {
        return cache.discard(offset, length).await;
    }
    let how = Zeroing::default()
        .keep_allocated(request.flags & command_flag::NO_HOLE != 0)
        .only_if_fast(request.flags & command_flag::FAST_ZERO != 0);
    cache.write_zeroes(offset, length, how).await
}

fn extents(cache: &Cache, mut bytes: Range<u64>, only_one: bool) -> Result<Vec<Extent>, Error> {
    let mut extents: Vec<Extent> = Vec::new();
    for _ in 0..MOST_EXTENTS {
        let next = cache.extent(bytes.start, bytes.end - bytes.start)?;
        match extents.last_mut() {
            Some(last) if last.is_hole == next.is_hole => last.length += next.length,
            Some(_) if only_one => break,
            _ => extents.push(next),
        }
        bytes.start += next.length;
        if bytes.is_empty() {
            break;
        }
    }
    Ok(extents)
}

fn encode_status(extents: &[Extent]) -> Vec<u8> {
    let descriptors = extents.iter().flat_map(|extent| {
        [extent.length as u32, if extent.is_hole { state::HOLE | state::ZERO } else { 0 }]
    });
    [ALLOCATION_ID].into_iter().chain(descriptors).flat_map(u32::to_be_bytes).collect()
}
