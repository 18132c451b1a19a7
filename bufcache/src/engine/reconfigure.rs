//! Changing the size or the policy of a running pool. Requests go on meanwhile.

use std::sync::Arc;
use std::time::Duration;

use super::pool::PoolState;
use crate::policy::PolicySpec;
use crate::primitives::MutexGuard;
use crate::settings::Settings;
use crate::table::Trimmed;
use crate::{Error, Result, clock};

/// A frame that is busy gets this many pauses before a shrink passes it over.
const PAUSES: usize = 20;
const PAUSE: Duration = Duration::from_millis(1);

/// One change. Others wait until it has ended.
pub(crate) struct Reconfiguration<'p> {
    pool: &'p PoolState,
    before: Settings,
    _turn: MutexGuard<'p, ()>,
}

impl<'p> Reconfiguration<'p> {
    pub(crate) fn begin(pool: &'p PoolState) -> Self {
        let turn = pool.reconfiguring.lock();
        Self { pool, before: pool.settings(), _turn: turn }
    }

    pub(crate) fn set_policy(self, policy: PolicySpec) -> Result<()> {
        let (settings, pool) = (Settings { policy, ..self.before.clone() }, self.pool);
        let members = pool.members.lock();
        let mut policies = settings.policies(pool.table.shards())?;
        for (&disk, member) in members.iter() {
            let shares = settings.shares(member.quota, policies.len())?;
            policies.iter_mut().zip(shares).for_each(|(policy, share)| policy.set(disk, share));
        }
        pool.observer.set_detector(&settings);
        pool.table.replace_policies(policies);
        self.put_in_force(settings);
        Ok(())
    }

    pub(crate) async fn resize(self, capacity: u64) -> Result<()> {
        let (pool, table) = (self.pool, &self.pool.table);
        let settings = Settings { capacity, shards: Some(table.shards()), ..self.before.clone() };
        settings.check()?;
        settings.check_quotas(pool.members.lock().values().map(|member| member.quota))?;
        let frames = settings.frames() as usize;
        if !table.can_hold(frames) {
            return Err(Error::Setting(
                "the cache cannot grow that far within this process's address space; restart it \
                 with the new size"
                    .into(),
            ));
        }

        pool.set_frames(frames);
        if let Err(error) = self.trim().await {
            pool.set_frames(self.before.frames() as usize);
            return Err(error);
        }

        table.budget.set_capacity(frames);
        for _ in (0..PAUSES).take_while(|_| !table.compact(*pool.frames.lock())) {
            clock::sleep(PAUSE);
        }
        table.release_memory();
        self.put_in_force(settings);
        Ok(())
    }

    async fn trim(&self) -> Result<()> {
        loop {
            let holder = match self.pool.table.trim() {
                Trimmed::All => return Ok(()),
                Trimmed::Some => continue,
                Trimmed::HeldBy(disk) => disk,
            };
            let holder = self.pool.members.lock().get(&holder).map(|it| Arc::clone(&it.writeback));
            if let Some(writeback) = holder {
                writeback.throttle.wait_for_cleaning().await?;
            }
        }
    }

    fn put_in_force(self, settings: Settings) {
        if let Some(curve) = self.pool.observer.curve() {
            curve.restart(&settings.policy, settings.frames(), self.pool.table.references());
        }
        tracing::debug!(policy = %settings.policy, blocks = settings.frames(), "now in force");
        *self.pool.settings.lock() = settings;
    }
}
