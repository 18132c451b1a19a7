//! The transmission phase of one connection.
//!
//! Each turn takes up all the requests that have arrived, and sends what replies there are in one
//! write. While the client does not read, nothing more is taken up. Once a reply cannot be
//! delivered, nothing more ever is; jobs that have begun still run to their end.

mod intake;
mod piecewise;

use std::future::poll_fn;
use std::io;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::task::{JoinError, JoinSet};
use tokio::time::{sleep, timeout};

use self::intake::Next;
use super::budget::Account;
use super::handshake::Terms;
use super::inbox::Inbox;
use super::job::{self, Finished};
use super::outbox::Outbox;
use super::peers::Seat;
use super::polling::Poller;
use super::server::Shared;
use super::socket::Stream;

/// The memory for requests that a connection has whatever the others do.
const ALLOWANCE: usize = 128 << 10;
/// How long a server that is stopping waits for a client to send or to read.
const GRACE: Duration = Duration::from_secs(3);

pub(super) struct Connection<'s> {
    server: &'s Shared,
    seat: &'s Seat,
    stream: Stream,
    terms: Terms,
    inbox: Inbox<'s>,
    outbox: Outbox<'s>,
    jobs: JoinSet<Finished>,
    account: Account<'s>,
    /// The cost of the requests whose replies are in the outbox.
    answered: usize,
    /// Once the server is stopping: how much the client had sent by then.
    cutoff: Option<u64>,
}

impl<'s> Connection<'s> {
    pub(super) fn new(server: &'s Shared, seat: &'s Seat, stream: Stream, terms: Terms) -> Self {
        Self {
            server,
            seat,
            stream,
            terms,
            inbox: Inbox::new(&server.pool),
            outbox: Outbox::new(terms.is_structured),
            jobs: JoinSet::new(),
            account: Account::new(&server.pool, ALLOWANCE),
            answered: 0,
            cutoff: None,
        }
    }

    pub(super) async fn run(mut self) -> io::Result<()> {
        let server = self.server;
        let overdue = async {
            server.stopping().await;
            sleep(GRACE).await;
        };
        let result = tokio::select! {
            biased;
            result = self.serve() => result,
            () = overdue => Ok(()),
        };
        self.seat.stop_taking_requests();
        self.finish(result).await
    }

    async fn serve(&mut self) -> io::Result<()> {
        self.seat.start_taking_requests().await;
        let mut poller = Poller::default();
        loop {
            let next = self.take_requests();
            self.send().await?;
            match next {
                Next::Turn => tokio::task::yield_now().await,
                Next::Input if self.is_finished() => return self.answer_the_rest().await,
                Next::Input => self.wait_for_event(&mut poller).await?,
                // The reply is sent within the pause, since over TCP only that reveals a dead client.
                Next::Room => self.seat.pause(self.answer_next_job()).await??,
                Next::Piecewise(request) => self.serve_piecewise(request).await?,
                Next::Skip(request, failure) => self.skip_payload(request, failure).await?,
                Next::Disconnect => return self.answer_the_rest().await,
                Next::Violation(what) => {
                    self.answer_the_rest().await?;
                    return Err(io::Error::new(io::ErrorKind::InvalidData, what));
                }
            }
            self.send_finished().await?;
        }
    }

    fn is_finished(&self) -> bool {
        let is_quiet = || self.inbox.bytes().is_empty() && self.seat.unread() == 0;
        self.inbox.has_ended() || (self.cutoff.is_some() && self.jobs.is_empty() && is_quiet())
    }

    /// Waits for input, the end of a job, or the order to stop.
    async fn wait_for_event(&mut self, poller: &mut Poller) -> io::Result<()> {
        let (permits, is_idle) = (&self.server.polling, self.jobs.is_empty());
        let mut finished = None;
        let mut event = |context: &mut Context<'_>| {
            if let Poll::Ready(job) = self.jobs.poll_join_next(context) {
                finished = job;
            }
            let input = self.inbox.poll_fill(&mut self.stream, context);
            let must_stop = self.cutoff.is_none() && self.server.is_stopping();
            if finished.is_some() || must_stop { Poll::Ready(()) } else { input }
        };
        if !(is_idle && poller.catches(permits, &mut event).await) {
            poll_fn(event).await;
        }
        finished.map_or(Ok(()), |job| self.queue(job))
    }

    async fn answer_the_rest(&mut self) -> io::Result<()> {
        self.seat.stop_taking_requests();
        while !self.jobs.is_empty() {
            self.answer_next_job().await?;
        }
        Ok(())
    }

    async fn answer_next_job(&mut self) -> io::Result<()> {
        if let Some(job) = self.jobs.join_next().await {
            self.queue(job)?;
        }
        self.send_finished().await
    }

    async fn send_finished(&mut self) -> io::Result<()> {
        while let Some(job) = self.jobs.try_join_next() {
            self.queue(job)?;
        }
        self.send().await
    }

    fn queue(&mut self, job: Result<Finished, JoinError>) -> io::Result<()> {
        let (request, outcome) = job?;
        self.answered += job::cost(&request);
        self.outbox.answer(&request, outcome);
        Ok(())
    }

    async fn send(&mut self) -> io::Result<()> {
        if !self.outbox.is_empty() {
            self.outbox.send(&mut self.stream).await?;
            self.account.give_back(std::mem::take(&mut self.answered));
        }
        Ok(())
    }

    /// Lets the remaining jobs end, however long the disk takes, and answers them if the client
    /// still reads.
    async fn finish(mut self, mut result: io::Result<()>) -> io::Result<()> {
        while let Some(job) = self.jobs.join_next().await {
            if result.is_ok() {
                let answer = async { self.queue(job).and(self.send_finished().await) };
                result = timeout(GRACE, answer).await.unwrap_or_else(|late| Err(late.into()));
            }
        }
        _ = timeout(GRACE, self.stream.shutdown()).await;
        result
    }
}
