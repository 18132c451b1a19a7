//! Ctrl-C as a request to stop in good order. A second one ends the process at once.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result};
use tokio::signal::unix::{SignalKind, signal};

#[derive(Debug, thiserror::Error)]
#[error("interrupted")]
pub(crate) struct Interrupted;

/// Whether SIGINT or SIGTERM has come.
#[derive(Clone)]
pub(crate) struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    /// Catches both signals from now on.
    pub(crate) fn watch() -> Result<Self> {
        let start = || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
            let (mut interrupts, mut terminations) = {
                let _context = runtime.enter();
                (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?)
            };
            let is_raised = Arc::new(AtomicBool::new(false));
            let watcher = Self(is_raised.clone());
            let listen = async move {
                loop {
                    tokio::select! {
                        _ = interrupts.recv() => {}
                        _ = terminations.recv() => {}
                    }
                    if is_raised.swap(true, Ordering::Relaxed) {
                        std::process::exit(1);
                    }
                }
            };
            std::thread::Builder::new().spawn(move || runtime.block_on(listen)).map(|_| watcher)
        };
        start().context("cannot listen for signals")
    }

    pub(crate) fn is_raised(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.is_raised() { Err(Interrupted.into()) } else { Ok(()) }
    }
}
