//! The transmission phase of one connection.
//!
//! Each turn takes up all the requests that have arrived, and sends what replies there are in one
//! write. While the client does not read, nothing more is taken up. Once a reply cannot be
//! delivered, nothing more ever is; jobs that have begun still run to their end.

mod intake;
mod piecewise;
mod state;

use std::future::poll_fn;
use std::io;
use std::pin::pin;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::time::timeout;

use self::intake::Next;
pub(super) use self::state::Connection;
use super::polling;
use crate::serve::request::polling::Backoff;

/// How long a server that is stopping waits for a client to send or to read.
const GRACE: Duration = Duration::from_secs(3);

impl Connection<'_> {
    /// At the end the remaining jobs finish, however long the disk takes, and are answered if the
    /// client still reads.
    pub(super) async fn run(&mut self) -> io::Result<()> {
        let peer = self.peer;
        let mut result = peer.until_overdue(GRACE, pin!(self.take_turns())).await.unwrap_or(Ok(()));
        peer.stop_taking_requests();
        while let Some(job) = self.jobs.join_next().await {
            result = result.and_then(|()| self.queue(job));
            if result.is_ok() {
                let sent = peer.until_overdue(GRACE, pin!(self.send_finished())).await;
                result = sent.unwrap_or(Err(io::ErrorKind::TimedOut.into()));
            }
        }
        _ = timeout(GRACE, self.stream.shutdown()).await;
        result
    }

    async fn take_turns(&mut self) -> io::Result<()> {
        self.peer.start_taking_requests().await;
        let mut backoff = Backoff::default();
        loop {
            let next = self.take_requests();
            self.send().await?;
            match next {
                Next::Turn => tokio::task::yield_now().await,
                Next::Input if self.is_finished() => return Ok(()),
                Next::Input => self.wait_for_event(&mut backoff).await?,
                // The reply is sent within the pause, since over TCP only that reveals a dead client.
                Next::Room => self.peer.pause(pin!(self.answer_next_job())).await??,
                Next::Piecewise(header, refusal) => {
                    Box::pin(self.serve_piecewise(header, refusal)).await?
                }
                Next::Disconnect(why) => {
                    tracing::info!("{why}");
                    return Ok(());
                }
            }
            self.send_finished().await?;
        }
    }

    fn is_finished(&self) -> bool {
        let is_quiet = || self.inbox.bytes().is_empty() && self.peer.unread() == 0;
        self.inbox.has_ended() || (self.cutoff.is_some() && self.jobs.is_empty() && is_quiet())
    }

    /// Waits for input, the end of a job, or the order to stop.
    async fn wait_for_event(&mut self, backoff: &mut Backoff) -> io::Result<()> {
        let (is_idle, mut finished) = (self.jobs.is_empty(), None);
        let mut event = |context: &mut Context<'_>| {
            if let Poll::Ready(job) = self.jobs.poll_join_next(context) {
                finished = job;
            }
            let input = self.inbox.poll_fill(&mut self.stream, context);
            let must_stop = self.cutoff.is_none() && self.peer.must_stop();
            if finished.is_some() || must_stop { Poll::Ready(()) } else { input }
        };
        if !(is_idle && polling::catches(backoff, &mut event).await) {
            poll_fn(event).await;
        }
        finished.map_or(Ok(()), |job| self.queue(job))
    }

    async fn answer_next_job(&mut self) -> io::Result<()> {
        let job = self.jobs.join_next().await;
        job.map_or(Ok(()), |job| self.queue(job))?;
        self.send_finished().await
    }
}
