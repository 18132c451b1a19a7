//! One monitor's socket, and the thread that reads its messages.

use std::io::{self, IoSliceMut};
use std::mem::MaybeUninit;
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendFlags};
use vhost::vhost_user::message::{BackendReq, FrontendReq};
use vhost::vhost_user::{BackendReqHandler, Error};

use super::session::Session;

/// In a message's flags.
const VERSION: u32 = 1;

pub(super) struct Connection {
    socket: UnixStream,
    /// For our messages to the monitor.
    back_channel: parking_lot::Mutex<Option<OwnedFd>>,
    /// It lasts as long as it is served.
    session: Weak<Mutex<Session>>,
}

impl Connection {
    pub(super) fn new(socket: UnixStream, session: &Arc<Mutex<Session>>) -> Self {
        Self { socket, back_channel: None.into(), session: Arc::downgrade(session) }
    }

    /// Returns when the monitor has gone or [`stop`](Self::stop) was called, and no job is left.
    pub(super) fn serve(&self, shared: Arc<Mutex<Session>>) {
        let session = || shared.lock().unwrap_or_else(PoisonError::into_inner);
        let follow = || -> Result<(), Error> {
            let socket = self.socket.try_clone().map_err(Error::SocketError)?;
            let mut messages = BackendReqHandler::from_stream(socket, Arc::clone(&shared));
            loop {
                self.keep_back_channel().map_err(Error::SocketBroken)?;
                messages.handle_request()?;
                session().resume().map_err(Error::ReqHandlerError)?;
            }
        };
        match follow() {
            _ if session().is_retired => session().hand_over(),
            Ok(()) | Err(Error::Disconnected | Error::SocketBroken(_)) => {
                tracing::info!("disconnected");
            }
            Err(error) => tracing::warn!(%error, "a vhost-user client is dropped"),
        }
        session().abandon();
        _ = self.socket.shutdown(Shutdown::Both);
    }

    /// Waits for the requests in flight, and so does any message that comes meanwhile. If a message
    /// failed, the monitor would let its guest reboot, and a late answer would land in the new boot.
    pub(super) fn stop(&self) {
        if let Some(session) = self.session.upgrade() {
            session.lock().unwrap_or_else(PoisonError::into_inner).retire();
        }
        _ = self.socket.shutdown(Shutdown::Read);
    }

    pub(super) fn is_alive(&self) -> bool {
        let mut polled = [PollFd::new(&self.socket, PollFlags::RDHUP)];
        let at_once = Timespec::default();
        rustix::io::retry_on_intr(|| rustix::event::poll(&mut polled, Some(&at_once))) == Ok(0)
    }

    /// Makes the monitor read the configuration space again, and tell the guest.
    pub(super) fn announce_config(&self) {
        let header = [BackendReq::CONFIG_CHANGE_MSG.into(), VERSION, 0].map(u32::to_ne_bytes);
        if let Some(channel) = &*self.back_channel.lock() {
            let flags = SendFlags::DONTWAIT | SendFlags::NOSIGNAL;
            _ = rustix::net::send(channel, header.as_flattened(), flags);
        }
    }

    /// The `vhost` crate cannot send that message, and keeps the channel to itself. Peeking at the
    /// message that brings the channel gives us a copy.
    fn keep_back_channel(&self) -> io::Result<()> {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let (mut code, mut extras) = ([0; 4], RecvAncillaryBuffer::new(&mut space));
        let flags = RecvFlags::PEEK | RecvFlags::CMSG_CLOEXEC;
        rustix::io::retry_on_intr(|| {
            rustix::net::recvmsg(
                &self.socket,
                &mut [IoSliceMut::new(&mut code)],
                &mut extras,
                flags,
            )
        })?;
        if u32::from_ne_bytes(code) == u32::from(FrontendReq::SET_BACKEND_REQ_FD)
            && let Some(RecvAncillaryMessage::ScmRights(mut files)) = extras.drain().next()
        {
            *self.back_channel.lock() = files.next();
        }
        Ok(())
    }
}
