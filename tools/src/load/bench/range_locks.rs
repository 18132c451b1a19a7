//! Keeps a change from being in flight beside another transfer of the same bytes.
//!
//! So under `verify` each read has one right answer, even where jobs share data or overlap at depth.
//! `serialize_overlap` asks for the same.

use parking_lot::Mutex;

use super::job::READ;
use super::requests::Request;

#[derive(Default)]
pub(super) struct RangeLocks {
    in_flight: Mutex<Vec<Request>>,
}

impl RangeLocks {
    /// Locks the bytes of `request`, unless it has to wait.
    pub(super) fn try_lock(&self, request: Request) -> bool {
        let conflicts = |other: &Request| {
            (request.direction() != READ || other.direction() != READ)
                && request.offset < other.bytes().end
                && other.offset < request.bytes().end
        };
        let mut in_flight = self.in_flight.lock();
        let is_free = !in_flight.iter().any(conflicts);
        in_flight.extend(is_free.then_some(request));
        is_free
    }

    pub(super) fn unlock(&self, request: Request) {
        let mut in_flight = self.in_flight.lock();
        let place = in_flight.iter().position(|other| *other == request);
        in_flight.swap_remove(place.expect("the request holds a lock"));
    }
}
