//! Reads a list of blocks into empty slots, as after a restart.

use std::sync::Arc;
use std::time::Duration;

use bufcache_blockdev::Class;

use crate::dispatch::{Batch, Dispatcher, Loader, Requests, SubmitMode};
use crate::policy::{Access, Hint};
use crate::table::{Need, Table};
use crate::{Error, Result, clock};

/// A busy device gets this many pauses to finish other requests first.
const PAUSES: usize = 20;
const PAUSE: Duration = Duration::from_millis(1);

/// Waits a little for a busy device to finish other requests.
pub(crate) fn give_way(dispatcher: &Dispatcher) {
    for _ in (0..PAUSES).take_while(|_| dispatcher.has_requests()) {
        clock::sleep(PAUSE);
    }
}

/// Reads the blocks of these `numbers` that the device has and that fit, and returns how many.
pub(crate) fn preload(
    table: &Arc<Table>,
    dispatcher: &Arc<Dispatcher>,
    numbers: &[u64],
) -> Result<u64> {
    if dispatcher.disk.is_closed() {
        return Err(Error::Closed);
    }

    let mut locks = table.locks();
    let geometry = dispatcher.disk.geometry();
    let on_device = numbers.iter().filter_map(|&number| geometry.numbered(number));
    let accesses = on_device.map(|block| Access::new(block, Hint::default()));
    let frames: Vec<_> =
        accesses.filter_map(|access| locks.of(access.block).claim_empty_slot(&access)).collect();
    drop(locks);

    let loaded = frames.len() as u64;
    let (batch, mut requests) = (Arc::new(Batch::new(&dispatcher.limits)), Requests::new());
    let loader = Loader::new(table, dispatcher, Class::Prefetch);
    loader.plan(frames.into_iter().map(Need::Whole), Some(&batch), &mut requests);
    dispatcher.submit(requests, SubmitMode::Blocking);
    dispatcher.block_on(batch.finish()).map(|()| loaded)
}
