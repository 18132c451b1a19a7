//! Devices that pass calls on to another: pointers, and the wrappers of this crate.

use std::fmt;
use std::sync::Arc;

use crate::{BlockDevice, Request, Submission};

/// Implements the named methods of [`BlockDevice`] by calling those of `$inner`.
macro_rules! forward {
    ($this:ident => $inner:expr; $($method:ident),+) => {
        $(crate::forward::forward!(@$method $this $inner);)+
    };
    (@properties $this:ident $inner:expr) => {
        crate::forward::forward!(@properties_but_limits $this $inner);

        fn limits(&$this) -> crate::Limits {
            $inner.limits()
        }
    };
    (@properties_but_limits $this:ident $inner:expr) => {
        fn size(&$this) -> u64 {
            $inner.size()
        }

        fn alignment(&$this) -> usize {
            $inner.alignment()
        }

        fn is_read_only(&$this) -> bool {
            $inner.is_read_only()
        }

        fn keeps_unflushed_data(&$this) -> bool {
            $inner.keeps_unflushed_data()
        }

        fn describe(&$this) -> String {
            $inner.describe()
        }

        fn identity(&$this) -> std::io::Result<crate::Identity> {
            $inner.identity()
        }

        fn mark(&$this) -> std::io::Result<Option<String>> {
            $inner.mark()
        }

        fn set_mark(&$this, mark: Option<&str>) -> std::io::Result<()> {
            $inner.set_mark(mark)
        }
    };
    (@transfers $this:ident $inner:expr) => {
        fn read_at(&$this, buffers: &mut [std::io::IoSliceMut<'_>], offset: u64) -> std::io::Result<()> {
            $inner.read_at(buffers, offset)
        }

        fn write_at(&$this, buffers: &[std::io::IoSlice<'_>], offset: u64) -> std::io::Result<()> {
            $inner.write_at(buffers, offset)
        }
    };
    (@upkeep $this:ident $inner:expr) => {
        fn flush(&$this) -> std::io::Result<()> {
            $inner.flush()
        }

        fn grow(&$this, size: u64) -> std::io::Result<()> {
            $inner.grow(size)
        }

        fn set_size(&$this, size: u64) -> std::io::Result<()> {
            $inner.set_size(size)
        }

        fn refresh_size(&$this) -> std::io::Result<u64> {
            $inner.refresh_size()
        }

        fn discard(&$this, offset: u64, length: u64) -> std::io::Result<()> {
            $inner.discard(offset, length)
        }

        fn write_zeroes(&$this, offset: u64, length: u64, how: crate::Zeroing) -> std::io::Result<()> {
            $inner.write_zeroes(offset, length, how)
        }

        fn extent(&$this, offset: u64, length: u64) -> std::io::Result<crate::Extent> {
            $inner.extent(offset, length)
        }
    };
    (@queue $this:ident $inner:expr) => {
        fn submission(&$this) -> Submission {
            $inner.submission()
        }

        fn submit(&$this, requests: &mut dyn Iterator<Item = Request>) {
            $inner.submit(requests);
        }

        fn submit_soon(&$this, request: Request) -> bool {
            $inner.submit_soon(request)
        }

        fn reap(&$this) -> bool {
            $inner.reap()
        }
    };
}

pub(crate) use forward;

impl<D: BlockDevice + ?Sized> BlockDevice for Arc<D> {
    forward!(self => **self; properties, transfers, upkeep, queue);
}

impl<D: BlockDevice + ?Sized> BlockDevice for Box<D> {
    forward!(self => **self; properties, transfers, upkeep, queue);
}

impl fmt::Debug for dyn BlockDevice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.describe())
    }
}
