//! Reads and writes that the budget has no room for. Such a request has the connection to itself,
//! and passes through in pieces.

use std::io;
use std::ops::Range;

use bufcache::blockdev::nbd::protocol::{RequestHeader, command};

use super::{ALLOWANCE, Connection};
use crate::serve::nbd::job::{Answer, honour_fua};
use crate::serve::nbd::request::{Failure, bytes_of};

const LARGE_PIECE: usize = 1 << 20;

/// Cuts at multiples of `size`, so that whole blocks stay whole.
fn pieces(mut bytes: Range<u64>, size: usize) -> impl Iterator<Item = (Range<u64>, Vec<u8>)> {
    std::iter::from_fn(move || {
        let piece = bytes.start..(bytes.start + 1).next_multiple_of(size as u64).min(bytes.end);
        bytes.start = piece.end;
        (!piece.is_empty()).then(|| (piece.clone(), vec![0; (piece.end - piece.start) as usize]))
    })
}

impl Connection<'_> {
    pub(super) async fn serve_piecewise(&mut self, request: RequestHeader) -> io::Result<()> {
        let loan = if self.account.try_take(LARGE_PIECE) { LARGE_PIECE } else { 0 };
        let size = loan.max(ALLOWANCE);
        // Every other command fits into the allowance.
        if request.command == command::READ {
            self.read_piecewise(&request, size).await?;
        } else {
            self.write_piecewise(&request, size).await?;
        }
        self.account.give_back(loan);
        Ok(())
    }

    /// Data that has been announced must be sent. If the disk fails after that, zeros take its place
    /// and an error follows; without structured replies, the only way to tell is to hang up.
    async fn read_piecewise(&mut self, request: &RequestHeader, size: usize) -> io::Result<()> {
        let mut outcome = Ok(Answer::Done);
        for (piece, mut data) in pieces(bytes_of(request), size) {
            let is_first = piece.start == request.offset;
            if outcome.is_ok()
                && let Err(error) = self.server.export.cache.read_at(&mut data, piece.start).await
            {
                outcome = Err(Failure::of(request, &error));
                data.fill(0);
                if is_first {
                    break;
                } else if !self.terms.is_structured {
                    return Err(error.into());
                }
            }
            if is_first {
                self.outbox.begin_data(request, 0);
            }
            self.outbox.data(data);
            self.send().await?;
            tokio::task::yield_now().await;
        }
        if self.terms.is_structured || outcome.is_err() {
            self.outbox.answer(request, outcome);
        }
        Ok(())
    }

    async fn write_piecewise(&mut self, request: &RequestHeader, size: usize) -> io::Result<()> {
        let (order, cache) = (&self.server.order, &self.server.export.cache);
        let mut result = Ok(());
        for (piece, mut data) in pieces(bytes_of(request), size) {
            self.seat.pause(self.inbox.take(&mut self.stream, &mut data)).await??;
            if result.is_ok() {
                let write = cache.write_at(&data, piece.start);
                result = self.seat.pause(order.join(piece).in_turn(write)).await?;
            }
            tokio::task::yield_now().await;
        }
        if result.is_ok() {
            result = honour_fua(cache, request).await;
        }
        let outcome = result.map(|()| Answer::Done).map_err(|error| Failure::of(request, &error));
        self.outbox.answer(request, outcome);
        Ok(())
    }

    pub(super) async fn skip_payload(
        &mut self,
        request: RequestHeader,
        failure: Failure,
    ) -> io::Result<()> {
        for (_, mut data) in pieces(0..request.length.into(), ALLOWANCE / 4) {
            self.inbox.take(&mut self.stream, &mut data).await?;
        }
        self.outbox.answer(&request, Err(failure));
        Ok(())
    }
}
