//! Block status, which the cache answers with blocking calls.

use std::sync::Arc;

use bufcache::Cache;
use bufcache::blockdev::nbd::protocol::{RequestHeader, command_flag, state};

use super::handshake::ALLOCATION_ID;
use super::listing::Listing;
use crate::serve::request::budget::TASK_BYTES;

/// The most look-ups for one request. The client asks again for the rest.
const MOST_EXTENTS: usize = 1024;

/// The memory for a task and its longest reply.
pub(super) fn cost(header: &RequestHeader) -> usize {
    let extents = if header.flags & command_flag::REQ_ONE == 0 { MOST_EXTENTS } else { 1 };
    TASK_BYTES + extents * size_of::<[u32; 2]>()
}

/// The payload of the reply.
pub(super) fn look_up(
    listing: &Listing,
    header: RequestHeader,
) -> impl Future<Output = bufcache::Result<Vec<u8>>> + use<> {
    let (cache, lookups) = (listing.export.cache().clone(), Arc::clone(&listing.lookups));
    async move {
        let _permit = lookups.acquire().await;
        let looked_up = tokio::task::spawn_blocking(move || extents(&cache, &header)).await;
        looked_up.unwrap_or(Err(bufcache::Error::Closed))
    }
}

fn extents(cache: &Cache, header: &RequestHeader) -> bufcache::Result<Vec<u8>> {
    let (mut extents, mut done) = (Vec::<[u32; 2]>::new(), 0);
    for _ in 0..MOST_EXTENTS {
        let next = cache.extent(header.offset + done, u64::from(header.length) - done)?;
        let flags = if next.is_hole { state::HOLE | state::ZERO } else { 0 };
        match extents.last_mut() {
            Some([length, last]) if *last == flags => *length += next.length as u32,
            Some(_) if header.flags & command_flag::REQ_ONE != 0 => break,
            _ => extents.push([next.length as u32, flags]),
        }
        done += next.length;
        if done == u64::from(header.length) {
            break;
        }
    }
    let words = [ALLOCATION_ID].into_iter().chain(extents.into_flattened());
    Ok(words.flat_map(u32::to_be_bytes).collect())
}
