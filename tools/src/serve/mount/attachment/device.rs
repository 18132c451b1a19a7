//! A device's life, whichever kind it is.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use anyhow::{Result, bail};

use super::over_fuse::{self, Holder};
use super::over_ublk::{self, Keeper};
use super::plan::{Plan, Via, Window};
use crate::serve::lifecycle::daemon::Daemon;
use crate::serve::mount::events::{Events, RELEASE};
use crate::serve::mount::syscall::Syscall;

/// A device that is ready, and is yet to be mounted or announced.
pub(crate) struct Attachment {
    pub(crate) device: PathBuf,
    /// Why it is a loop device, if ublk was tried first.
    pub(crate) fallback: Option<String>,
    kind: Kind,
}

enum Kind {
    Loop(Holder),
    Ublk(Keeper),
}

impl Attachment {
    pub(crate) fn new(
        daemon: &Daemon,
        events: &Events,
        plan: &Plan,
        window: Window,
    ) -> Result<Self> {
        let must_be_ublk = plan.via == Via::Ublk || plan.waiting.is_some();
        let fallback = match plan.via {
            Via::Fuse => None,
            // The kernel takes memory for a ring as it likes, which cannot be done up front.
            _ if plan.is_frugal && !must_be_ublk => {
                Some("ublk could hang in this version 1 memory control group".to_owned())
            }
            _ => match over_ublk::open(daemon, plan, window) {
                Ok(opened) => {
                    let device = crate::support::ublk::disk_path(opened.1.info.dev_id);
                    if plan.is_recoverable {
                        daemon.subject.refuse_write_back(
                            "this ublk device is resumed after a kill, which is safe only without \
                             write-back; attach or mount it anew with --write-mode back",
                        );
                    }
                    let kind = Kind::Ublk(over_ublk::start(opened, daemon, events, plan, window)?);
                    return Ok(Self { device, fallback: None, kind });
                }
                Err(error) if plan.waiting.is_some() => return Err(error),
                Err(error) if must_be_ublk => {
                    bail!("{error:#}; use `--via fuse` for a loop device")
                }
                Err(error) => Some(format!("{error:#}")),
            },
        };
        let (device, holder) = over_fuse::attach(daemon, events, plan, window)?;
        Ok(Self { device, fallback, kind: Kind::Loop(holder) })
    }

    /// Takes away a device that could not be used.
    pub(crate) fn abandon(self, events: &Events) {
        match self.kind {
            Kind::Loop(holder) => drop(holder),
            Kind::Ublk(keeper) => keeper.dismiss(),
        }
        events.release.wait(RELEASE);
    }

    /// From now on the device goes when its file system is unmounted.
    pub(crate) fn leave_to_file_system(self, events: &Events) -> io::Result<()> {
        self.keep(events).map(drop)
    }

    /// The device stays until it is detached.
    pub(crate) fn keep(self, events: &Events) -> io::Result<Detacher> {
        let holder = match self.kind {
            Kind::Loop(holder) => Some(holder),
            Kind::Ublk(keeper) => keeper.hand_over(Arc::clone(&events.release)).map(|()| None)?,
        };
        Ok(Detacher { device: self.device, holder, is_done: false.into() })
    }
}

pub(crate) struct Detacher {
    device: PathBuf,
    holder: Option<Holder>,
    is_done: AtomicBool,
}

impl Detacher {
    /// Fails with [`io::ErrorKind::ResourceBusy`] if the device is in use.
    pub(crate) fn detach(&self) -> io::Result<()> {
        Syscall::detach(
            &self.device,
            self.holder.as_ref().map_or(0, |holder| holder.process.id()),
        )?;
        self.holder.iter().for_each(Holder::let_go);
        self.is_done.store(true, SeqCst);
        Ok(())
    }

    pub(crate) fn is_done(&self) -> bool {
        self.is_done.load(SeqCst)
    }
}
