//! A connected stream socket of any family, with or without TLS.

use std::io::{self, IoSlice};
use std::os::fd::OwnedFd;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use rustix::io::Errno;
use rustix::net::{RecvFlags, SendAncillaryBuffer, SendFlags, Shutdown};
use tokio::io::unix::AsyncFd;
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};

pub(super) trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Duplex for T {}

pub(super) type Stream = Box<dyn Duplex>;

/// Has the current runtime watch `socket`.
#[allow(unsafe_code)]
pub(super) fn watch(socket: Arc<OwnedFd>, interest: Interest) -> io::Result<AsyncFd<Arc<OwnedFd>>> {
    // SAFETY: The `Arc` keeps the descriptor open, and nothing here replaces it or what it refers to.
    Ok(unsafe { AsyncFd::register_with_interest(socket, interest) }?)
}

/// Unlike tokio's own streams it shares its descriptor, so that others can see whether the client
/// has hung up. And a write is pending only if the socket is full, never for fairness: a pending
/// write costs a copy of all that is pinned.
pub(super) struct Socket(AsyncFd<Arc<OwnedFd>>);

impl Socket {
    /// `socket` must be non-blocking.
    pub(super) fn new(socket: Arc<OwnedFd>) -> io::Result<Self> {
        watch(socket, Interest::READABLE | Interest::WRITABLE).map(Self)
    }

    fn send(&self, slices: &[IoSlice<'_>]) -> rustix::io::Result<usize> {
        let mut nothing = SendAncillaryBuffer::default();
        rustix::net::sendmsg(&self.0, slices, &mut nothing, SendFlags::NOSIGNAL)
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        loop {
            let mut readiness = ready!(self.0.poll_read_ready(context))?;
            match rustix::net::recv(&self.0, buffer.initialize_unfilled(), RecvFlags::empty()) {
                Ok((count, _)) => {
                    // A short read has emptied the socket; there is no need to be told so.
                    if 0 < count && count < buffer.remaining() {
                        readiness.clear_ready();
                    }
                    buffer.advance(count);
                    return Poll::Ready(Ok(()));
                }
                Err(Errno::AGAIN) => readiness.clear_ready(),
                Err(error) => return Poll::Ready(Err(error.into())),
            }
        }
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let mut result = self.send(slices);
        while result == Err(Errno::AGAIN) {
            let mut readiness = ready!(self.0.poll_write_ready(context))?;
            result = self.send(slices);
            if result == Err(Errno::AGAIN) {
                readiness.clear_ready();
            }
        }
        Poll::Ready(Ok(result?))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(rustix::net::shutdown(&self.0, Shutdown::Write)?))
    }
}
