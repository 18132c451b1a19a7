//! Reads and writes that the budget has no room for. Such a request has the connection to itself,
//! and passes through in pieces.

use std::io;
use std::pin::pin;

use bufcache::IoOptions;
use bufcache::blockdev::nbd::protocol::{RequestHeader, command, command_flag};

use super::state::Connection;
use crate::serve::nbd::decode::Failure;
use crate::serve::request::{Operation, Request};

const LARGEST_PIECE: usize = 1 << 20;
/// For a refused write whose connection has no room left, as its other requests are still running.
const UNCHARGED_PIECE: usize = 512;

impl Connection<'_> {
    /// After a `failure`, the rest of a write's payload is dropped. The rest of a read has been
    /// announced, so zeros take its place; without structured replies, only hanging up can tell.
    pub(super) async fn serve_piecewise(
        &mut self,
        header: RequestHeader,
        failure: Option<Failure>,
    ) -> io::Result<()> {
        let export = &self.terms.listing.export;
        // A piece takes its place among the changes at once. During a pause a newcomer may go ahead.
        let run = |operation, offset: u64, length: usize, data| {
            let job =
                export.start_job(Request::new(operation, offset..offset + length as u64), data);
            async move { job.run(IoOptions::new()).await.map_err(|error| Failure::of(&header, &error)) }
        };
        let (is_read, total) = (header.command == command::READ, header.length as usize);
        let (mut outcome, mut done) = (failure.map_or(Ok(Vec::new()), Err), 0);
        while done < total {
            let (size, offset) = (self.take_piece(), header.offset.wrapping_add(done as u64));
            // Cuts are at multiples of the size, so that whole blocks stay whole.
            let length = (size - offset as usize % size).min(total - done);
            if is_read {
                if outcome.is_ok() {
                    outcome = run(Operation::Read, offset, length, Vec::new()).await;
                }
                let data = match &mut outcome {
                    Ok(data) => std::mem::take(data),
                    Err(_) if done == 0 => break,
                    Err(_) if self.terms.is_structured => vec![0; length],
                    Err(failure) => return Err(io::Error::other(failure.message.clone())),
                };
                if done == 0 {
                    self.outbox.begin_data(&header, 0);
                }
                self.outbox.data(data);
            } else {
                let mut data = vec![0; length];
                self.peer.pause(pin!(self.inbox.take(&mut self.stream, &mut data))).await??;
                if outcome.is_ok() {
                    outcome =
                        self.peer.pause(pin!(run(Operation::Write, offset, length, data))).await?;
                }
            }
            self.send().await?;
            done += length;
            tokio::task::yield_now().await;
        }
        if !is_read && outcome.is_ok() && header.flags & command_flag::FUA != 0 {
            outcome = run(Operation::Flush, header.offset, total, Vec::new()).await;
        }
        if !is_read || self.terms.is_structured || outcome.is_err() {
            self.outbox.answer(&header, outcome);
        }
        Ok(())
    }

    /// The size of the largest piece that there is room for. It is held until the next send.
    fn take_piece(&mut self) -> usize {
        let mut sizes =
            (UNCHARGED_PIECE.ilog2()..=LARGEST_PIECE.ilog2()).rev().map(|power| 1 << power);
        let size = sizes.find(|&size| self.account.try_take(size));
        self.answered += size.unwrap_or(0);
        size.unwrap_or(UNCHARGED_PIECE)
    }
}
