//! A cache as a file, for code that wants tokio's I/O traits.

use std::fmt;
use std::io::{self, Seek, SeekFrom};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncSeek, AsyncWrite, ReadBuf};

use super::AsyncCache;
use super::cursor::Cursor;
use crate::Result;

/// The most that one call moves, since that goes through a buffer of its own.
const LONGEST: usize = 1 << 20;

/// A [`Cursor`] with tokio's `AsyncRead`, `AsyncWrite` and `AsyncSeek`. A write that has returned is
/// in the cache. Shutting it down flushes, and leaves the cache open.
pub struct AsyncCursor {
    cursor: Cursor,
    /// The lock is never contended; it makes this `Sync`.
    pending: Mutex<Option<Pending>>,
}

/// A request that has to wait. If the next call asks for something else, it is dropped.
struct Pending {
    call: Call,
    /// It gives the bytes that were read.
    future: Pin<Box<dyn Future<Output = Result<Vec<u8>>> + Send>>,
}

enum Call {
    Read,
    Write(Arc<[u8]>),
    Flush,
}

impl AsyncCache {
    /// A cursor at the start of the disk.
    pub fn cursor(&self) -> AsyncCursor {
        AsyncCursor { cursor: self.blocking().cursor(), pending: Mutex::default() }
    }
}

impl AsyncCursor {
    /// Goes on with the pending request if it `is_same`, and otherwise with a new one.
    fn poll_call(
        &mut self,
        context: &mut Context<'_>,
        is_same: impl FnOnce(&Call) -> bool,
        start: impl FnOnce(AsyncCache, u64) -> Pending,
    ) -> Poll<io::Result<(Call, Vec<u8>)>> {
        let Cursor { cache, position } = &self.cursor;
        let earlier = self.pending.get_mut().take().filter(|pending| is_same(&pending.call));
        let mut pending = earlier.unwrap_or_else(|| start(cache.to_async(), *position));
        let Poll::Ready(outcome) = pending.future.as_mut().poll(context) else {
            *self.pending.get_mut() = Some(pending);
            return Poll::Pending;
        };
        Poll::Ready(Ok((pending.call, outcome?)))
    }
}

impl AsyncRead for AsyncCursor {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let length = self.cursor.readable(buffer.remaining().min(LONGEST));
        if length == 0 {
            return Poll::Ready(Ok(()));
        }
        let start = |cache: AsyncCache, position| {
            let mut bytes = vec![0; length];
            let read = async move { cache.read_at(&mut bytes, position).await.map(|()| bytes) };
            Pending { call: Call::Read, future: Box::pin(read) }
        };
        let (_, bytes) = ready!(self.poll_call(context, |call| matches!(call, Call::Read), start))?;
        let bytes = &bytes[..bytes.len().min(length)];
        buffer.put_slice(bytes);
        self.cursor.position += bytes.len() as u64;
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for AsyncCursor {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        data: &[u8],
    ) -> Poll<io::Result<usize>> {
        let data = &data[..self.cursor.writable(data.len().min(LONGEST))?];
        if data.is_empty() {
            return Poll::Ready(Ok(0));
        }
        let is_same = |call: &Call| matches!(call, Call::Write(begun) if data.starts_with(begun));
        let start = |cache: AsyncCache, position| {
            let bytes = Arc::<[u8]>::from(data);
            let call = Call::Write(Arc::clone(&bytes));
            let write = async move { cache.write_at(&bytes, position).await.map(|()| Vec::new()) };
            Pending { call, future: Box::pin(write) }
        };
        let (Call::Write(written), _) = ready!(self.poll_call(context, is_same, start))? else {
            unreachable!("only a write is the same as a write");
        };
        self.cursor.position += written.len() as u64;
        Poll::Ready(Ok(written.len()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let start = |cache: AsyncCache, _| {
            let flush = async move { cache.flush().await.map(|()| Vec::new()) };
            Pending { call: Call::Flush, future: Box::pin(flush) }
        };
        self.poll_call(context, |call| matches!(call, Call::Flush), start).map_ok(drop)
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_flush(context)
    }
}

impl AsyncSeek for AsyncCursor {
    fn start_seek(mut self: Pin<&mut Self>, to: SeekFrom) -> io::Result<()> {
        *self.pending.get_mut() = None;
        self.cursor.seek(to).map(drop)
    }

    fn poll_complete(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<u64>> {
        Poll::Ready(Ok(self.cursor.position))
    }
}

impl fmt::Debug for AsyncCursor {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("AsyncCursor").field(&self.cursor).finish()
    }
}
