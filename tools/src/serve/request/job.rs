//! The path of a request to the cache: what needs no waiting is done at once, and the rest is a job.

use std::sync::Arc;

use bufcache::{Block, Error, IoOptions, Result};

use super::export::{Export, Operation, Request};
use super::inline;
use super::range_lock::Ticket;

/// The bytes of a read, in order, as a rule still in their frames. Any other request has none.
pub(crate) type Slices<'s, 'b> = &'s mut dyn Iterator<Item = &'b [u8]>;

/// Later changes to a change's bytes wait until it is run or dropped.
pub(crate) struct Job {
    export: Arc<Export>,
    request: Request,
    payload: Vec<u8>,
    ticket: Option<Ticket>,
}

/// Calls its function with an error if it is dropped uncalled, as when a job panics.
struct Reply<F: FnOnce(Result<Slices>)>(Option<F>);

impl<F: FnOnce(Result<Slices>)> Reply<F> {
    fn send(&mut self, outcome: Result<Slices>) {
        if let Some(reply) = self.0.take() {
            reply(outcome);
        }
    }
}

impl<F: FnOnce(Result<Slices>)> Drop for Reply<F> {
    fn drop(&mut self) {
        self.send(Err(Error::Closed));
    }
}

impl Export {
    /// Does what needs no waiting, and returns the rest as a job. A read that needs no job has left
    /// its blocks in `hits`. `payload` is the data of a write.
    pub(crate) fn start<'e>(
        self: &'e Arc<Self>,
        mut request: Request,
        mut payload: &[u8],
        hits: &mut Vec<Block<'e>>,
    ) -> Option<Job> {
        let (cache, offset, length) = (self.cache(), request.bytes.start, request.length());
        if let Operation::Prefetch = request.operation {
            // The end of a longer range would only push out its start.
            request.bytes.end = offset + length.min(cache.capacity());
        }
        self.record(&request);
        // After an error, the job meets it again and reports it.
        let is_done = match request.operation {
            Operation::Flush => false,
            _ if length == 0 => true,
            Operation::Read => cache.try_read_blocks(offset, length, hits).unwrap_or(false),
            Operation::Write => {
                let written = self.write_ready(&request, payload);
                (payload, request.bytes.start) = (&payload[written..], offset + written as u64);
                payload.is_empty()
            }
            _ => false,
        };
        (!is_done).then(|| self.job(request, payload.to_vec()))
    }

    /// Makes a job of the whole request, for a caller that would wait in any case.
    pub(crate) fn start_job(self: &Arc<Self>, request: Request, payload: Vec<u8>) -> Job {
        self.record(&request);
        self.job(request, payload)
    }

    fn job(self: &Arc<Self>, request: Request, payload: Vec<u8>) -> Job {
        let ticket =
            request.operation.is_change().then(|| self.changes.enqueue(request.bytes.clone()));
        Job { export: Arc::clone(self), request, payload, ticket }
    }
}

impl Job {
    /// Runs it with no runtime, and calls `reply` once, on whichever thread ends it. That must not block.
    pub(crate) fn spawn(self, reply: impl FnOnce(Result<Slices>) + Send + 'static) {
        self.spawn_after(None, reply);
    }

    /// The same for a flush, which this thread carries out itself, so that no other need be woken.
    pub(crate) fn flush_here(self, reply: impl FnOnce(Result<Slices>) + Send + 'static) {
        match self.export.cache().flush_range(self.request.bytes.start, self.request.length()) {
            Ok(()) => reply(Ok(&mut std::iter::empty())),
            Err(error) => self.spawn_after(Some(error), reply),
        }
    }

    fn spawn_after(
        self,
        failure: Option<Error>,
        reply: impl FnOnce(Result<Slices>) + Send + 'static,
    ) {
        let mut reply = Reply(Some(reply));
        inline::spawn(async move {
            let options = IoOptions::new().submit_at_once(true);
            match self.persist(failure, options, |data| reply.send(Ok(data))).await {
                Ok(()) => reply.send(Ok(&mut std::iter::empty())),
                Err(error) => reply.send(Err(error)),
            }
        });
    }

    /// Gives the bytes of a read, and none for any other request.
    pub(crate) async fn run(self, options: IoOptions) -> Result<Vec<u8>> {
        let is_read = matches!(self.request.operation, Operation::Read);
        let mut bytes =
            Vec::with_capacity(if is_read { self.request.length() as usize } else { 0 });
        let copy = |data: Slices| data.for_each(|slice| bytes.extend_from_slice(slice));
        self.persist(None, options, copy).await.map(|()| bytes)
    }

    /// Tries until it succeeds or its sender is to be told. A read shows its bytes to `look`.
    async fn persist(
        self,
        mut failure: Option<Error>,
        options: IoOptions,
        mut look: impl FnMut(Slices),
    ) -> Result<()> {
        if let Some(ticket) = &self.ticket {
            ticket.acquire().await;
        }
        loop {
            if let Some(error) = failure {
                self.export.failures.hold(error).await?;
            }
            failure = self.attempt(options, &mut look).await.err();
            if failure.is_none() {
                return Ok(());
            }
        }
    }

    async fn attempt(&self, options: IoOptions, look: impl FnOnce(Slices)) -> Result<()> {
        let (cache, fua) = (&self.export.cache, self.request.fua);
        let (offset, length) = (self.request.bytes.start, self.request.length());
        match self.request.operation {
            Operation::Read => {
                return cache.read_in_place(offset, length as usize, options, look).await;
            }
            Operation::Prefetch => return cache.prefetch(offset, length).await,
            Operation::Write => {
                return cache.write_with(&self.payload, offset, options.fua(fua)).await;
            }
            Operation::Discard => cache.discard(offset, length).await?,
            Operation::Zero(how) => cache.write_zeroes(offset, length, how).await?,
            Operation::Flush => return cache.flush_range(offset, length).await,
        }
        if fua { cache.flush_range(offset, length).await } else { Ok(()) }
    }
}
