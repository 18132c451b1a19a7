//! What a connection holds, and how its replies go out.

use std::io;

use bufcache::Block;
use bufcache::blockdev::nbd::protocol::RequestHeader;
use tokio::task::{JoinError, JoinSet};

use crate::serve::nbd::decode::Failure;
use crate::serve::nbd::handshake::Terms;
use crate::serve::nbd::inbox::Inbox;
use crate::serve::nbd::outbox::Outbox;
use crate::serve::nbd::peers::Registration;
use crate::serve::nbd::quota::Quota;
use crate::serve::nbd::socket::Stream;
use crate::serve::request::budget::Account;

/// A job's request, its cost and its outcome.
type Finished = (RequestHeader, usize, bufcache::Result<Vec<u8>>);

pub(in crate::serve::nbd) struct Connection<'s> {
    pub(super) peer: &'s Registration,
    pub(super) stream: Stream,
    pub(super) terms: Terms<'s>,
    quota: Quota,
    pub(super) inbox: Inbox,
    pub(super) outbox: Outbox<'s>,
    /// Always empty between requests; kept for its allocation.
    pub(super) hits: Vec<Block<'s>>,
    pub(super) jobs: JoinSet<Finished>,
    pub(super) account: Account,
    /// The cost of the requests whose replies are in the outbox.
    pub(super) answered: usize,
    /// Once the server is stopping: how much the client had sent by then.
    pub(super) cutoff: Option<u64>,
}

impl<'s> Connection<'s> {
    pub(crate) fn new(
        peer: &'s Registration,
        stream: Stream,
        terms: Terms<'s>,
        quota: Quota,
    ) -> Self {
        let budget = &terms.listing.export.budget;
        let (inbox, outbox) = (Inbox::new(quota.inbox, budget), Outbox::new(terms.is_structured));
        let (hits, jobs, account) = (Vec::new(), JoinSet::new(), budget.account(quota.requests));
        Self {
            peer,
            stream,
            terms,
            quota,
            inbox,
            outbox,
            hits,
            jobs,
            account,
            answered: 0,
            cutoff: None,
        }
    }

    pub(super) fn queue(&mut self, job: Result<Finished, JoinError>) -> io::Result<()> {
        let (header, cost, outcome) = job?;
        self.answered += cost;
        self.outbox.answer(&header, outcome.map_err(|error| Failure::of(&header, &error)));
        Ok(())
    }

    pub(super) async fn send_finished(&mut self) -> io::Result<()> {
        while let Some(job) = self.jobs.try_join_next() {
            self.queue(job)?;
        }
        self.send().await
    }

    pub(super) async fn send(&mut self) -> io::Result<()> {
        if !self.outbox.is_empty() {
            self.hits.shrink_to(self.quota.parts);
            self.outbox.send(&mut self.stream).await?;
            self.outbox.shrink_to(self.quota.parts);
        }
        self.account.give_back(std::mem::take(&mut self.answered));
        Ok(())
    }
}
