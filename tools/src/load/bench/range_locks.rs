//! `verify`: each read has one right answer, even where jobs share data or overlap at depth.
//!
//! A transfer locks its bytes first, and waits while that would put a write beside another
//! transfer of the same bytes.

use anyhow::Result;
use parking_lot::Mutex;

use super::requests::Request;
use crate::load::verify::Verifier;

pub(super) struct RangeLocks {
    pub(super) verifier: Verifier,
    in_flight: Mutex<Vec<Request>>,
}

impl RangeLocks {
    pub(super) fn new(verifier: Verifier) -> Self {
        Self { verifier, in_flight: Mutex::default() }
    }

    /// Whether `request` may start. If so, and it is a write, `buffer` now holds its data.
    pub(super) fn begin(&self, request: Request, buffer: &mut [u8]) -> bool {
        let conflicts = |other: &Request| {
            (request.is_write() || other.is_write())
                && request.offset < other.bytes().end
                && other.offset < request.bytes().end
        };
        let mut in_flight = self.in_flight.lock();
        if in_flight.iter().any(conflicts) {
            return false;
        }
        in_flight.push(request);
        drop(in_flight);
        if request.is_write() {
            self.verifier.prepare_write(&mut buffer[..request.length], request.offset);
        }
        true
    }

    /// Ends a request that has succeeded. What it has read must be right if `is_checked`.
    pub(super) fn end(&self, request: Request, buffer: &[u8], is_checked: bool) -> Result<()> {
        if is_checked {
            self.verifier.check(&buffer[..request.length], request.offset)?;
        }
        let mut in_flight = self.in_flight.lock();
        let place = in_flight.iter().position(|other| *other == request);
        in_flight.swap_remove(place.expect("the request has begun"));
        Ok(())
    }
}
