//! The signals that stop a server, and the drain that follows.
//!
//! Data is given up only on a further signal, and even then not while the disk is taking it.

use std::convert::Infallible;
use std::future::poll_fn;
use std::io;
use std::task::Poll;
use std::time::{Duration, Instant};

use anyhow::anyhow;
use bufcache::{Cache, Error};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::{sleep, timeout};

use crate::support::message::note;
use crate::support::text;

const RETRY_PAUSE: Duration = Duration::from_secs(1);
/// A signal this soon after the first is the same one, sent to the process and to its group.
const ECHO: Duration = Duration::from_millis(200);
/// How long the disk must take nothing to count as hung.
const STANDSTILL: Duration = Duration::from_secs(3);

pub(crate) struct Signals(Vec<(SignalKind, Signal)>);

impl Signals {
    /// From now on SIGTERM and SIGINT no longer end the process, nor does SIGHUP if it is to `stop` it.
    pub(crate) fn catch(hangups_stop: bool) -> io::Result<Self> {
        let hangup = (hangups_stop && !ignores_hangups()).then(SignalKind::hangup);
        Self::of([SignalKind::terminate(), SignalKind::interrupt()].into_iter().chain(hangup))
    }

    /// A further listener, which hears each signal from now on.
    pub(crate) fn another(&self) -> io::Result<Self> {
        Self::of(self.0.iter().map(|&(kind, _)| kind))
    }

    /// With no `kinds`, nothing is ever heard.
    pub(crate) fn of(kinds: impl IntoIterator<Item = SignalKind>) -> io::Result<Self> {
        kinds.into_iter().map(|kind| Ok((kind, signal(kind)?))).collect::<Result<_, _>>().map(Self)
    }

    pub(crate) async fn next(&mut self) {
        poll_fn(|context| {
            let has_come =
                self.0.iter_mut().any(|(_, signal)| signal.poll_recv(context).is_ready());
            if has_come { Poll::Ready(()) } else { Poll::Pending }
        })
        .await;
    }
}

/// Whether the process runs under `nohup`.
fn ignores_hangups() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let mask = mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok());
    mask.is_some_and(|mask| mask & 1 << (libc::SIGHUP - 1) != 0)
}

/// Waits for the front ends to `stop`, and closes the cache. It succeeds only if every change is durable.
/// `label` begins each line that is said meanwhile.
pub(crate) async fn drain(
    stop: impl Future,
    cache: Cache,
    label: &str,
    signals: &mut Signals,
) -> anyhow::Result<()> {
    let result = close(stop, &cache, label, signals).await;
    if result.is_err() {
        // Dropping it would try once more, and might hang.
        std::mem::forget(cache);
    }
    result
}

/// Whether closing the cache again could save nothing more.
pub(crate) fn is_final(error: &Error, cache: &Cache) -> bool {
    match error {
        Error::Tier(_) => true,
        Error::Sync(_) => cache.stats().dirty_blocks == 0,
        _ => false,
    }
}

async fn close(
    stop: impl Future,
    cache: &Cache,
    label: &str,
    signals: &mut Signals,
) -> anyhow::Result<()> {
    let async_cache = cache.to_async();
    let first_try = async {
        stop.await;
        async_cache.close().await
    };
    let mut is_insistent = false;
    let mut result = tokio::select! {
        result = first_try => result,
        () = hung(cache, label, signals, &mut is_insistent) => {
            return Err(loss(cache, "the image does not answer"));
        }
        never = report_ssd_drain(cache, label) => match never {},
    };

    let mut reported = None;
    while let Err(error) = result {
        // The tier has closed, and keeps what it could not drain.
        if matches!(error, Error::Tier(_)) {
            return Err(error.into());
        }
        // A failed sync can never be made good, so only dirty blocks are worth waiting for.
        if is_final(&error, cache) || is_insistent {
            return Err(loss(cache, error));
        }
        if reported.replace(error.kind()) != Some(error.kind()) {
            note(format_args!(
                "{label}{error}\nKeeping {} of changes in memory and retrying. Another signal gives them up.",
                unwritten(cache)
            ));
        }
        let retry = async {
            sleep(RETRY_PAUSE).await;
            async_cache.close().await
        };
        result = tokio::select! {
            result = retry => result,
            () = signals.next() => {
                // The cause may have been mended just before.
                let last_try = timeout(STANDSTILL, async_cache.close()).await;
                is_insistent = true;
                last_try.unwrap_or(Err(error))
            }
        };
    }
    if reported.is_some() {
        note(format_args!("{label}every change has now been written"));
    }
    Ok(())
}

/// Returns once there has been a further signal and the disk is taking nothing.
async fn hung(cache: &Cache, label: &str, signals: &mut Signals, is_insistent: &mut bool) {
    let start = Instant::now();
    while !*is_insistent {
        signals.next().await;
        *is_insistent = start.elapsed() > ECHO;
    }
    if let Some(tier) = cache.tier() {
        tier.set_keep_dirty(true);
        sleep(STANDSTILL).await;
    }
    note(format_args!(
        "{label}{} left to write; giving up if the image takes none",
        unwritten(cache)
    ));
    let mut before = None;
    while before.replace(cache.stats().dirty_blocks) != before {
        sleep(STANDSTILL).await;
    }
}

/// Says now and then how much an SSD tier has left to drain.
async fn report_ssd_drain(cache: &Cache, label: &str) -> Infallible {
    sleep(RETRY_PAUSE).await;
    loop {
        if let Some(ssd) = cache.stats().ssd.filter(|ssd| ssd.dirty_bytes > 0) {
            let left = text::bytes(ssd.dirty_bytes);
            note(format_args!(
                "{label}{left} left to drain from the SSD; another signal leaves them there"
            ));
        }
        sleep(STANDSTILL).await;
    }
}

fn unwritten(cache: &Cache) -> String {
    let stats = cache.stats();
    text::bytes(stats.dirty_blocks * stats.block_size)
}

fn loss(cache: &Cache, cause: impl std::fmt::Display) -> anyhow::Error {
    anyhow!(
        "{cause}\nChanges since the last flush may be lost; {} were never written.",
        unwritten(cache)
    )
}
