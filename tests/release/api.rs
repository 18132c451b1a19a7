//! Uses every public item of the last release, as a program written against it might.
//! `record_api.py` wrote this file. If it stops compiling, mend the library and not the file.

#![allow(warnings, clippy::all)]
#![cfg_attr(rustfmt, rustfmt::skip)]

use bufcache_blockdev::AlignedBuffer as _;
const _: () = { fn is<'this>(x: &bufcache_blockdev::AlignedBuffer) -> bool { matches!(x, bufcache_blockdev::AlignedBuffer { .. }) } };
const _: () = { const _: usize = <bufcache_blockdev::AlignedBuffer>::ALIGNMENT; };
const _: () = { fn call(a0: usize) -> bufcache_blockdev::AlignedBuffer { <bufcache_blockdev::AlignedBuffer>::zeroed(a0) } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::AlignedBuffer) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::AlignedBuffer) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::AlignedBuffer) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::AlignedBuffer) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::AlignedBuffer) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::AlignedBuffer) -> &'this (impl ?Sized + std::convert::From<&[u8]>) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::AlignedBuffer) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::AlignedBuffer) -> &'this (impl ?Sized + std::ops::Deref<Target = [u8]>) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::AlignedBuffer) -> &'this (impl ?Sized + std::ops::DerefMut) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::AlignedBuffer) -> &'this (impl ?Sized + std::fmt::Debug) { x } };

use bufcache_blockdev::BlockDevice as _;
const _: () = { fn call<'this, Own: bufcache_blockdev::BlockDevice>(a0: &'this Own) -> u64 { <Own as bufcache_blockdev::BlockDevice>::size(a0) } };
const _: () = { fn call<'this, Own: bufcache_blockdev::BlockDevice>(a0: &'this Own, a1: &mut [std::io::IoSliceMut<'_>], a2: u64) -> std::io::Result<()> { <Own as bufcache_blockdev::BlockDevice>::read_at(a0, a1, a2) } };
const _: () = { fn call<'this, Own: bufcache_blockdev::BlockDevice>(a0: &'this Own, a1: &[std::io::IoSlice<'_>], a2: u64) -> std::io::Result<()> { <Own as bufcache_blockdev::BlockDevice>::write_at(a0, a1, a2) } };
const _: () = { fn call<'this, Own: bufcache_blockdev::BlockDevice>(a0: &'this Own) -> std::io::Result<()> { <Own as bufcache_blockdev::BlockDevice>::flush(a0) } };
const _: () = { fn call<'this, Own: bufcache_blockdev::BlockDevice>(a0: &'this Own) -> bool { <Own as bufcache_blockdev::BlockDevice>::keeps_unflushed_data(a0) } };
const _: () = { fn call<'this, Own: bufcache_blockdev::BlockDevice>(a0: &'this Own) -> usize { <Own as bufcache_blockdev::BlockDevice>::alignment(a0) } };
const _: () = { fn call<'this, Own: bufcache_blockdev::BlockDevice>(a0: &'this Own) -> bool { <Own as bufcache_blockdev::BlockDevice>::is_read_only(a0) } };
const _: () = { fn call<'this, Own: bufcache_blockdev::BlockDevice>(a0: &'this Own) -> std::string::String { <Own as bufcache_blockdev::BlockDevice>::describe(a0) } };
const _: () = { fn call<'this, Own: bufcache_blockdev::BlockDevice>(a0: &'this Own, a1: u64, a2: u64) -> std::io::Result<()> { <Own as bufcache_blockdev::BlockDevice>::discard(a0, a1, a2) } };
const _: () = { fn call<'this, Own: bufcache_blockdev::BlockDevice>(a0: &'this Own, a1: u64, a2: u64, a3: bufcache_blockdev::Zeroing) -> std::io::Result<()> { <Own as bufcache_blockdev::BlockDevice>::write_zeroes(a0, a1, a2, a3) } };
const _: () = { fn call<'this, Own: bufcache_blockdev::BlockDevice>(a0: &'this Own, a1: u64, a2: u64) -> std::io::Result<bufcache_blockdev::Extent> { <Own as bufcache_blockdev::BlockDevice>::extent(a0, a1, a2) } };
const _: () = { fn call<'this, Own: bufcache_blockdev::BlockDevice>(a0: &'this Own) -> bufcache_blockdev::Submission { <Own as bufcache_blockdev::BlockDevice>::submission(a0) } };
const _: () = { fn call<'this, Own: bufcache_blockdev::BlockDevice>(a0: &'this Own, a1: &mut (dyn std::iter::Iterator<Item = bufcache_blockdev::Request>)) { <Own as bufcache_blockdev::BlockDevice>::submit(a0, a1) } };
const _: () = { fn call<'this, Own: bufcache_blockdev::BlockDevice>(a0: &'this Own, a1: bufcache_blockdev::Request) -> bool { <Own as bufcache_blockdev::BlockDevice>::submit_soon(a0, a1) } };
const _: () = { fn call<'this, Own: bufcache_blockdev::BlockDevice>(a0: &'this Own) -> bool { <Own as bufcache_blockdev::BlockDevice>::reap(a0) } };
const _: () = { struct Own<T>(T); impl<T> bufcache_blockdev::BlockDevice for Own<T> where Self: std::marker::Send + std::marker::Sync + 'static {
    fn size(self: &Self) -> u64 { loop {} }
    fn read_at(self: &Self, _: &mut [std::io::IoSliceMut<'_>], _: u64) -> std::io::Result<()> { loop {} }
    fn write_at(self: &Self, _: &[std::io::IoSlice<'_>], _: u64) -> std::io::Result<()> { loop {} }
    fn flush(self: &Self) -> std::io::Result<()> { loop {} }
} };
const _: () = { struct Own<T>(T); impl<T> bufcache_blockdev::BlockDevice for Own<T> where Self: std::marker::Send + std::marker::Sync + 'static {
    fn size(self: &Self) -> u64 { loop {} }
    fn read_at(self: &Self, _: &mut [std::io::IoSliceMut<'_>], _: u64) -> std::io::Result<()> { loop {} }
    fn write_at(self: &Self, _: &[std::io::IoSlice<'_>], _: u64) -> std::io::Result<()> { loop {} }
    fn flush(self: &Self) -> std::io::Result<()> { loop {} }
    fn keeps_unflushed_data(self: &Self) -> bool { loop {} }
    fn alignment(self: &Self) -> usize { loop {} }
    fn is_read_only(self: &Self) -> bool { loop {} }
    fn describe(self: &Self) -> std::string::String { loop {} }
    fn discard(self: &Self, _: u64, _: u64) -> std::io::Result<()> { loop {} }
    fn write_zeroes(self: &Self, _: u64, _: u64, _: bufcache_blockdev::Zeroing) -> std::io::Result<()> { loop {} }
    fn extent(self: &Self, _: u64, _: u64) -> std::io::Result<bufcache_blockdev::Extent> { loop {} }
    fn submission(self: &Self) -> bufcache_blockdev::Submission { loop {} }
    fn submit(self: &Self, _: &mut (dyn std::iter::Iterator<Item = bufcache_blockdev::Request>)) { loop {} }
    fn submit_soon(self: &Self, _: bufcache_blockdev::Request) -> bool { loop {} }
    fn reap(self: &Self) -> bool { loop {} }
} };
const _: () = { fn has<T: bufcache_blockdev::BlockDevice>(x: &T) -> &(impl std::marker::Send + std::marker::Sync + 'static) { x } };
const _: () = { fn takes(_: &dyn bufcache_blockdev::BlockDevice) {} };
const _: () = { fn has<'this, D: bufcache_blockdev::BlockDevice + ?std::marker::Sized>(x: &'this std::sync::Arc<D>) -> &'this (impl ?Sized + bufcache_blockdev::BlockDevice) { x } };
const _: () = { fn has<'this, D: bufcache_blockdev::BlockDevice + ?std::marker::Sized>(x: &'this std::boxed::Box<D>) -> &'this (impl ?Sized + bufcache_blockdev::BlockDevice) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::MemoryDevice) -> &'this (impl ?Sized + bufcache_blockdev::BlockDevice) { x } };
const _: () = { fn has<'this, D: bufcache_blockdev::BlockDevice>(x: &'this bufcache_blockdev::Threaded<D>) -> &'this (impl ?Sized + bufcache_blockdev::BlockDevice) { x } };

use bufcache_blockdev::Extent as _;
const _: () = { fn get<'this>(x: &'this bufcache_blockdev::Extent) -> &'this u64 { let bufcache_blockdev::Extent { length: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache_blockdev::Extent) -> &'this bool { let bufcache_blockdev::Extent { is_hole: y, .. } = x else { loop {} }; y } };
const _: () = { fn is<'this>(x: &bufcache_blockdev::Extent) -> bool { matches!(x, bufcache_blockdev::Extent { .. }) } };
const _: () = { fn call(a0: u64) -> bufcache_blockdev::Extent { <bufcache_blockdev::Extent>::data(a0) } };
const _: () = { fn call(a0: u64) -> bufcache_blockdev::Extent { <bufcache_blockdev::Extent>::hole(a0) } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Extent) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Extent) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Extent) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Extent) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Extent) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Extent) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Extent) -> &'this (impl ?Sized + std::marker::Copy) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Extent) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Extent) -> &'this (impl ?Sized + std::cmp::PartialEq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Extent) -> &'this (impl ?Sized + std::cmp::Eq) { x } };

use bufcache_blockdev::Submission as _;
const _: () = { fn make<'this>() -> bufcache_blockdev::Submission { bufcache_blockdev::Submission::Blocking } };
const _: () = { fn make<'this>() -> bufcache_blockdev::Submission { bufcache_blockdev::Submission::Prompt } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Submission) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Submission) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Submission) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Submission) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Submission) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Submission) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Submission) -> &'this (impl ?Sized + std::marker::Copy) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Submission) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Submission) -> &'this (impl ?Sized + std::cmp::PartialEq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Submission) -> &'this (impl ?Sized + std::cmp::Eq) { x } };

use bufcache_blockdev::Zeroing as _;
const _: () = { fn get<'this>(x: &'this bufcache_blockdev::Zeroing) -> &'this bool { let bufcache_blockdev::Zeroing { keep_allocated: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache_blockdev::Zeroing) -> &'this bool { let bufcache_blockdev::Zeroing { only_if_fast: y, .. } = x else { loop {} }; y } };
const _: () = { fn is<'this>(x: &bufcache_blockdev::Zeroing) -> bool { matches!(x, bufcache_blockdev::Zeroing { .. }) } };
const _: () = { fn call(a0: bufcache_blockdev::Zeroing, a1: bool) -> bufcache_blockdev::Zeroing { <bufcache_blockdev::Zeroing>::keep_allocated(a0, a1) } };
const _: () = { fn call(a0: bufcache_blockdev::Zeroing, a1: bool) -> bufcache_blockdev::Zeroing { <bufcache_blockdev::Zeroing>::only_if_fast(a0, a1) } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Zeroing) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Zeroing) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Zeroing) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Zeroing) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Zeroing) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Zeroing) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Zeroing) -> &'this (impl ?Sized + std::marker::Copy) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Zeroing) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Zeroing) -> &'this (impl ?Sized + std::default::Default) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Zeroing) -> &'this (impl ?Sized + std::cmp::PartialEq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Zeroing) -> &'this (impl ?Sized + std::cmp::Eq) { x } };

use bufcache_blockdev::OpenError as _;
const _: () = { fn is<'this>(x: &bufcache_blockdev::OpenError) -> bool { matches!(x, bufcache_blockdev::OpenError { .. }) } };
const _: () = { fn call<'this>(a0: &'this bufcache_blockdev::OpenError) -> bufcache_blockdev::OpenErrorKind { <bufcache_blockdev::OpenError>::kind(a0) } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::OpenError) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::OpenError) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::OpenError) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::OpenError) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::OpenError) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::OpenError) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::OpenError) -> &'this (impl ?Sized + std::error::Error) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::OpenError) -> &'this (impl ?Sized + std::fmt::Display) { x } };
const _: () = { fn has<'this>(x: &'this std::io::Error) -> &'this (impl ?Sized + std::convert::From<bufcache_blockdev::OpenError>) { x } };

use bufcache_blockdev::OpenErrorKind as _;
const _: () = { fn make<'this>() -> bufcache_blockdev::OpenErrorKind { bufcache_blockdev::OpenErrorKind::NotFound } };
const _: () = { fn make<'this>() -> bufcache_blockdev::OpenErrorKind { bufcache_blockdev::OpenErrorKind::PermissionDenied } };
const _: () = { fn make<'this>() -> bufcache_blockdev::OpenErrorKind { bufcache_blockdev::OpenErrorKind::NotADisk } };
const _: () = { fn make<'this>() -> bufcache_blockdev::OpenErrorKind { bufcache_blockdev::OpenErrorKind::Empty } };
const _: () = { fn make<'this>() -> bufcache_blockdev::OpenErrorKind { bufcache_blockdev::OpenErrorKind::InUse } };
const _: () = { fn make<'this>() -> bufcache_blockdev::OpenErrorKind { bufcache_blockdev::OpenErrorKind::NotRaw } };
const _: () = { fn make<'this>() -> bufcache_blockdev::OpenErrorKind { bufcache_blockdev::OpenErrorKind::ReadOnly } };
const _: () = { fn make<'this>() -> bufcache_blockdev::OpenErrorKind { bufcache_blockdev::OpenErrorKind::Unsupported } };
const _: () = { fn make<'this>() -> bufcache_blockdev::OpenErrorKind { bufcache_blockdev::OpenErrorKind::InvalidAddress } };
const _: () = { fn make<'this>() -> bufcache_blockdev::OpenErrorKind { bufcache_blockdev::OpenErrorKind::Io } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::OpenErrorKind) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::OpenErrorKind) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::OpenErrorKind) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::OpenErrorKind) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::OpenErrorKind) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::OpenErrorKind) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::OpenErrorKind) -> &'this (impl ?Sized + std::marker::Copy) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::OpenErrorKind) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::OpenErrorKind) -> &'this (impl ?Sized + std::cmp::PartialEq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::OpenErrorKind) -> &'this (impl ?Sized + std::cmp::Eq) { x } };

use bufcache_blockdev::MemoryDevice as _;
const _: () = { fn is<'this>(x: &bufcache_blockdev::MemoryDevice) -> bool { matches!(x, bufcache_blockdev::MemoryDevice { .. }) } };
const _: () = { fn call(a0: u64) -> bufcache_blockdev::MemoryDevice { <bufcache_blockdev::MemoryDevice>::new(a0) } };
const _: () = { fn call(a0: std::vec::Vec<u8>) -> bufcache_blockdev::MemoryDevice { <bufcache_blockdev::MemoryDevice>::from_bytes(a0) } };
const _: () = { fn call<'this>(a0: &'this bufcache_blockdev::MemoryDevice) -> std::vec::Vec<u8> { <bufcache_blockdev::MemoryDevice>::to_vec(a0) } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::MemoryDevice) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::MemoryDevice) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::MemoryDevice) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::MemoryDevice) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::MemoryDevice) -> &'this (impl ?Sized + std::fmt::Debug) { x } };

use bufcache_blockdev::Direct as _;
const _: () = { fn make<'this>() -> bufcache_blockdev::Direct { bufcache_blockdev::Direct::Auto } };
const _: () = { fn make<'this>() -> bufcache_blockdev::Direct { bufcache_blockdev::Direct::On } };
const _: () = { fn make<'this>() -> bufcache_blockdev::Direct { bufcache_blockdev::Direct::Off } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Direct) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Direct) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Direct) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Direct) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Direct) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Direct) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Direct) -> &'this (impl ?Sized + std::marker::Copy) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Direct) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Direct) -> &'this (impl ?Sized + std::default::Default) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Direct) -> &'this (impl ?Sized + std::cmp::PartialEq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Direct) -> &'this (impl ?Sized + std::cmp::Eq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Direct) -> &'this (impl ?Sized + std::str::FromStr<Err = bufcache_blockdev::UnknownChoice>) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Direct) -> &'this (impl ?Sized + std::fmt::Display) { x } };

use bufcache_blockdev::IoEngine as _;
const _: () = { fn make<'this>() -> bufcache_blockdev::IoEngine { bufcache_blockdev::IoEngine::Auto } };
const _: () = { fn make<'this>() -> bufcache_blockdev::IoEngine { bufcache_blockdev::IoEngine::Uring } };
const _: () = { fn make<'this>() -> bufcache_blockdev::IoEngine { bufcache_blockdev::IoEngine::Sync } };
const _: () = { fn make<'this>() -> bufcache_blockdev::IoEngine { bufcache_blockdev::IoEngine::Mmap } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::IoEngine) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::IoEngine) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::IoEngine) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::IoEngine) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::IoEngine) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::IoEngine) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::IoEngine) -> &'this (impl ?Sized + std::marker::Copy) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::IoEngine) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::IoEngine) -> &'this (impl ?Sized + std::default::Default) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::IoEngine) -> &'this (impl ?Sized + std::cmp::PartialEq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::IoEngine) -> &'this (impl ?Sized + std::cmp::Eq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::IoEngine) -> &'this (impl ?Sized + std::str::FromStr<Err = bufcache_blockdev::UnknownChoice>) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::IoEngine) -> &'this (impl ?Sized + std::fmt::Display) { x } };

use bufcache_blockdev::OpenOptions as _;
const _: () = { fn is<'this>(x: &bufcache_blockdev::OpenOptions) -> bool { matches!(x, bufcache_blockdev::OpenOptions { .. }) } };
const _: () = { fn call() -> bufcache_blockdev::OpenOptions { <bufcache_blockdev::OpenOptions>::new() } };
const _: () = { fn call(a0: bufcache_blockdev::OpenOptions, a1: bufcache_blockdev::IoEngine) -> bufcache_blockdev::OpenOptions { <bufcache_blockdev::OpenOptions>::io(a0, a1) } };
const _: () = { fn call(a0: bufcache_blockdev::OpenOptions, a1: bufcache_blockdev::Direct) -> bufcache_blockdev::OpenOptions { <bufcache_blockdev::OpenOptions>::direct(a0, a1) } };
const _: () = { fn call(a0: bufcache_blockdev::OpenOptions, a1: bool) -> bufcache_blockdev::OpenOptions { <bufcache_blockdev::OpenOptions>::read_only(a0, a1) } };
const _: () = { fn call(a0: bufcache_blockdev::OpenOptions, a1: usize) -> bufcache_blockdev::OpenOptions { <bufcache_blockdev::OpenOptions>::max_alignment(a0, a1) } };
const _: () = { fn call(a0: bufcache_blockdev::OpenOptions, a1: bool) -> bufcache_blockdev::OpenOptions { <bufcache_blockdev::OpenOptions>::force_raw(a0, a1) } };
const _: () = { fn call(a0: (impl std::convert::AsRef<std::path::Path>)) -> bool { <bufcache_blockdev::OpenOptions>::is_remote(a0) } };
const _: () = { fn call<'this>(a0: &'this bufcache_blockdev::OpenOptions, a1: (impl std::convert::AsRef<std::path::Path>)) -> std::result::Result<std::sync::Arc<(dyn bufcache_blockdev::BlockDevice)>, bufcache_blockdev::OpenError> { <bufcache_blockdev::OpenOptions>::open(a0, a1) } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::OpenOptions) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::OpenOptions) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::OpenOptions) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::OpenOptions) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::OpenOptions) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::OpenOptions) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::OpenOptions) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::OpenOptions) -> &'this (impl ?Sized + std::default::Default) { x } };

use bufcache_blockdev::UnknownChoice as _;
const _: () = { fn is<'this>(x: &bufcache_blockdev::UnknownChoice) -> bool { matches!(x, bufcache_blockdev::UnknownChoice { .. }) } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::UnknownChoice) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::UnknownChoice) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::UnknownChoice) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::UnknownChoice) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::UnknownChoice) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::UnknownChoice) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::UnknownChoice) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::UnknownChoice) -> &'this (impl ?Sized + std::cmp::PartialEq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::UnknownChoice) -> &'this (impl ?Sized + std::cmp::Eq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::UnknownChoice) -> &'this (impl ?Sized + std::error::Error) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::UnknownChoice) -> &'this (impl ?Sized + std::fmt::Display) { x } };

use bufcache_blockdev::Completion as _;
const _: () = { fn call<Own: bufcache_blockdev::Completion>(a0: std::boxed::Box<Own>, a1: std::io::Result<()>) { <Own as bufcache_blockdev::Completion>::complete(a0, a1) } };
const _: () = { struct Own<T>(T); impl<T> bufcache_blockdev::Completion for Own<T> where Self: std::marker::Send {
    fn complete(self: std::boxed::Box<Self>, _: std::io::Result<()>) { loop {} }
} };
const _: () = { fn has<T: bufcache_blockdev::Completion>(x: &T) -> &(impl std::marker::Send) { x } };
const _: () = { fn takes(_: &dyn bufcache_blockdev::Completion) {} };
const _: () = { fn has<'this, F: std::ops::FnOnce(std::io::Result<()>) + std::marker::Send>(x: &'this F) -> &'this (impl ?Sized + bufcache_blockdev::Completion) { x } };

use bufcache_blockdev::ReadTarget as _;
const _: () = { fn call<'this, Own: bufcache_blockdev::ReadTarget>(a0: &'this mut Own) -> bufcache_blockdev::SlicesMut<'this> { <Own as bufcache_blockdev::ReadTarget>::slices(a0) } };
const _: () = { struct Own<T>(T); impl<T> bufcache_blockdev::ReadTarget for Own<T> where Self: bufcache_blockdev::Completion {
    fn slices(self: &mut Self) -> bufcache_blockdev::SlicesMut<'_> { loop {} }
} };
const _: () = { fn has<T: bufcache_blockdev::ReadTarget>(x: &T) -> &(impl bufcache_blockdev::Completion) { x } };
const _: () = { fn takes(_: &dyn bufcache_blockdev::ReadTarget) {} };

use bufcache_blockdev::Request as _;
const _: () = { fn get<'this>(x: &'this bufcache_blockdev::Request) -> &'this u64 { let bufcache_blockdev::Request::Read { offset: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache_blockdev::Request) -> &'this std::boxed::Box<(dyn bufcache_blockdev::ReadTarget)> { let bufcache_blockdev::Request::Read { target: y, .. } = x else { loop {} }; y } };
const _: () = { fn make<'this>() -> bufcache_blockdev::Request { bufcache_blockdev::Request::Read { offset: loop {}, target: loop {} } } };
const _: () = { fn get<'this>(x: &'this bufcache_blockdev::Request) -> &'this u64 { let bufcache_blockdev::Request::Write { offset: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache_blockdev::Request) -> &'this std::boxed::Box<(dyn bufcache_blockdev::WriteSource)> { let bufcache_blockdev::Request::Write { source: y, .. } = x else { loop {} }; y } };
const _: () = { fn make<'this>() -> bufcache_blockdev::Request { bufcache_blockdev::Request::Write { offset: loop {}, source: loop {} } } };
const _: () = { fn get<'this>(x: &'this bufcache_blockdev::Request) -> &'this std::boxed::Box<(dyn bufcache_blockdev::Completion)> { let bufcache_blockdev::Request::Flush { done: y, .. } = x else { loop {} }; y } };
const _: () = { fn make<'this>() -> bufcache_blockdev::Request { bufcache_blockdev::Request::Flush { done: loop {} } } };
const _: () = { fn get<'this>(x: &'this bufcache_blockdev::Request) -> &'this u64 { let bufcache_blockdev::Request::Discard { offset: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache_blockdev::Request) -> &'this u64 { let bufcache_blockdev::Request::Discard { length: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache_blockdev::Request) -> &'this std::boxed::Box<(dyn bufcache_blockdev::Completion)> { let bufcache_blockdev::Request::Discard { done: y, .. } = x else { loop {} }; y } };
const _: () = { fn make<'this>() -> bufcache_blockdev::Request { bufcache_blockdev::Request::Discard { offset: loop {}, length: loop {}, done: loop {} } } };
const _: () = { fn get<'this>(x: &'this bufcache_blockdev::Request) -> &'this u64 { let bufcache_blockdev::Request::WriteZeroes { offset: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache_blockdev::Request) -> &'this u64 { let bufcache_blockdev::Request::WriteZeroes { length: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache_blockdev::Request) -> &'this bufcache_blockdev::Zeroing { let bufcache_blockdev::Request::WriteZeroes { how: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache_blockdev::Request) -> &'this std::boxed::Box<(dyn bufcache_blockdev::Completion)> { let bufcache_blockdev::Request::WriteZeroes { done: y, .. } = x else { loop {} }; y } };
const _: () = { fn make<'this>() -> bufcache_blockdev::Request { bufcache_blockdev::Request::WriteZeroes { offset: loop {}, length: loop {}, how: loop {}, done: loop {} } } };
const _: () = { fn call<D: bufcache_blockdev::BlockDevice + ?std::marker::Sized>(a0: bufcache_blockdev::Request, a1: &D) { <bufcache_blockdev::Request>::run_on(a0, a1) } };
const _: () = { fn call(a0: bufcache_blockdev::Request, a1: std::io::Result<()>) { <bufcache_blockdev::Request>::complete(a0, a1) } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Request) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache_blockdev::Request) -> &'this (impl ?Sized + std::marker::Unpin) { x } };

use bufcache_blockdev::Slices as _;
const _: () = { fn same<'a>(x: *mut bufcache_blockdev::Slices<'a>) -> *mut std::vec::Vec<std::io::IoSlice<'a>> { x } };

use bufcache_blockdev::SlicesMut as _;
const _: () = { fn same<'a>(x: *mut bufcache_blockdev::SlicesMut<'a>) -> *mut std::vec::Vec<std::io::IoSliceMut<'a>> { x } };

use bufcache_blockdev::WriteSource as _;
const _: () = { fn call<'this, Own: bufcache_blockdev::WriteSource>(a0: &'this Own) -> bufcache_blockdev::Slices<'this> { <Own as bufcache_blockdev::WriteSource>::slices(a0) } };
const _: () = { struct Own<T>(T); impl<T> bufcache_blockdev::WriteSource for Own<T> where Self: bufcache_blockdev::Completion {
    fn slices(self: &Self) -> bufcache_blockdev::Slices<'_> { loop {} }
} };
const _: () = { fn has<T: bufcache_blockdev::WriteSource>(x: &T) -> &(impl bufcache_blockdev::Completion) { x } };
const _: () = { fn takes(_: &dyn bufcache_blockdev::WriteSource) {} };

use bufcache_blockdev::Threaded as _;
const _: () = { fn is<'this, D: >(x: &bufcache_blockdev::Threaded<D>) -> bool { matches!(x, bufcache_blockdev::Threaded { .. }) } };
const _: () = { fn call<D: bufcache_blockdev::BlockDevice>(a0: D) -> std::io::Result<bufcache_blockdev::Threaded<D>> { <bufcache_blockdev::Threaded<D>>::new(a0) } };
const _: () = { fn call<D: bufcache_blockdev::BlockDevice>(a0: D, a1: usize) -> std::io::Result<bufcache_blockdev::Threaded<D>> { <bufcache_blockdev::Threaded<D>>::with_threads(a0, a1) } };
const _: () = { fn has<'this, D: >(x: &'this bufcache_blockdev::Threaded<D>) -> &'this (impl ?Sized + std::marker::Send) where D: std::marker::Sync + std::marker::Send { x } };
const _: () = { fn has<'this, D: >(x: &'this bufcache_blockdev::Threaded<D>) -> &'this (impl ?Sized + std::marker::Sync) where D: std::marker::Sync + std::marker::Send { x } };
const _: () = { fn has<'this, D: >(x: &'this bufcache_blockdev::Threaded<D>) -> &'this (impl ?Sized + std::marker::Unpin) { x } };

use bufcache::policy as _;

use bufcache::policy::Access as _;
const _: () = { fn get<'this>(x: &'this bufcache::policy::Access) -> &'this bufcache::policy::BlockId { let bufcache::policy::Access { block: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::policy::Access) -> &'this bufcache::policy::Hint { let bufcache::policy::Access { hint: y, .. } = x else { loop {} }; y } };
const _: () = { fn is<'this>(x: &bufcache::policy::Access) -> bool { matches!(x, bufcache::policy::Access { .. }) } };
const _: () = { fn call(a0: bufcache::policy::BlockId, a1: bufcache::policy::Hint) -> bufcache::policy::Access { <bufcache::policy::Access>::new(a0, a1) } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Access) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Access) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Access) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Access) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Access) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Access) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Access) -> &'this (impl ?Sized + std::marker::Copy) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Access) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Access) -> &'this (impl ?Sized + std::cmp::PartialEq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Access) -> &'this (impl ?Sized + std::cmp::Eq) { x } };

use bufcache::policy::BlockId as _;
const _: () = { fn get<'this>(x: &'this bufcache::policy::BlockId) -> &'this u64 { let bufcache::policy::BlockId { 0: y, .. } = x else { loop {} }; y } };
const _: () = { fn make<'this>() -> bufcache::policy::BlockId { bufcache::policy::BlockId(loop {}) } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::BlockId) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::BlockId) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::BlockId) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::BlockId) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::BlockId) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::BlockId) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::BlockId) -> &'this (impl ?Sized + std::marker::Copy) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::BlockId) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::BlockId) -> &'this (impl ?Sized + std::default::Default) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::BlockId) -> &'this (impl ?Sized + std::cmp::PartialEq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::BlockId) -> &'this (impl ?Sized + std::cmp::Eq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::BlockId) -> &'this (impl ?Sized + std::cmp::PartialOrd) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::BlockId) -> &'this (impl ?Sized + std::cmp::Ord) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::BlockId) -> &'this (impl ?Sized + std::hash::Hash) { x } };

use bufcache::policy::Hint as _;
const _: () = { fn get<'this>(x: &'this bufcache::policy::Hint) -> &'this bufcache::policy::Origin { let bufcache::policy::Hint { origin: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::policy::Hint) -> &'this bufcache::policy::Pattern { let bufcache::policy::Hint { pattern: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::policy::Hint) -> &'this u32 { let bufcache::policy::Hint { period: y, .. } = x else { loop {} }; y } };
const _: () = { fn is<'this>(x: &bufcache::policy::Hint) -> bool { matches!(x, bufcache::policy::Hint { .. }) } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Hint) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Hint) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Hint) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Hint) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Hint) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Hint) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Hint) -> &'this (impl ?Sized + std::marker::Copy) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Hint) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Hint) -> &'this (impl ?Sized + std::default::Default) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Hint) -> &'this (impl ?Sized + std::cmp::PartialEq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Hint) -> &'this (impl ?Sized + std::cmp::Eq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Hint) -> &'this (impl ?Sized + std::convert::From<bufcache::policy::Origin>) { x } };

use bufcache::policy::Origin as _;
const _: () = { fn get<'this>(x: &'this bufcache::policy::Origin) -> &'this u32 { let bufcache::policy::Origin { file: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::policy::Origin) -> &'this u32 { let bufcache::policy::Origin { context: y, .. } = x else { loop {} }; y } };
const _: () = { fn is<'this>(x: &bufcache::policy::Origin) -> bool { matches!(x, bufcache::policy::Origin { .. }) } };
const _: () = { fn call(a0: u32, a1: u32) -> bufcache::policy::Origin { <bufcache::policy::Origin>::new(a0, a1) } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Origin) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Origin) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Origin) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Origin) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Origin) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Origin) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Origin) -> &'this (impl ?Sized + std::marker::Copy) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Origin) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Origin) -> &'this (impl ?Sized + std::default::Default) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Origin) -> &'this (impl ?Sized + std::cmp::PartialEq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Origin) -> &'this (impl ?Sized + std::cmp::Eq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Origin) -> &'this (impl ?Sized + std::hash::Hash) { x } };

use bufcache::policy::Pattern as _;
const _: () = { fn make<'this>() -> bufcache::policy::Pattern { bufcache::policy::Pattern::Sequential } };
const _: () = { fn make<'this>() -> bufcache::policy::Pattern { bufcache::policy::Pattern::Looping } };
const _: () = { fn make<'this>() -> bufcache::policy::Pattern { bufcache::policy::Pattern::Other } };
const _: () = { const _: &[bufcache::policy::Pattern] = <bufcache::policy::Pattern>::ALL; };
const _: () = { fn call(a0: bufcache::policy::Pattern) -> &'static str { <bufcache::policy::Pattern>::name(a0) } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Pattern) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Pattern) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Pattern) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Pattern) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Pattern) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Pattern) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Pattern) -> &'this (impl ?Sized + std::marker::Copy) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Pattern) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Pattern) -> &'this (impl ?Sized + std::default::Default) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Pattern) -> &'this (impl ?Sized + std::cmp::PartialEq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Pattern) -> &'this (impl ?Sized + std::cmp::Eq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Pattern) -> &'this (impl ?Sized + std::hash::Hash) { x } };

use bufcache::policy::Slot as _;
const _: () = { fn get<'this>(x: &'this bufcache::policy::Slot) -> &'this u32 { let bufcache::policy::Slot { 0: y, .. } = x else { loop {} }; y } };
const _: () = { fn make<'this>() -> bufcache::policy::Slot { bufcache::policy::Slot(loop {}) } };
const _: () = { fn call(a0: bufcache::policy::Slot) -> usize { <bufcache::policy::Slot>::index(a0) } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Slot) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Slot) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Slot) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Slot) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Slot) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Slot) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Slot) -> &'this (impl ?Sized + std::marker::Copy) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Slot) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Slot) -> &'this (impl ?Sized + std::cmp::PartialEq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Slot) -> &'this (impl ?Sized + std::cmp::Eq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Slot) -> &'this (impl ?Sized + std::cmp::PartialOrd) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Slot) -> &'this (impl ?Sized + std::cmp::Ord) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Slot) -> &'this (impl ?Sized + std::hash::Hash) { x } };

use bufcache::policy::Claim as _;
const _: () = { fn same<'a>(x: *mut bufcache::policy::Claim<'a>) -> *mut (dyn std::ops::FnMut(bufcache::policy::Slot) -> std::option::Option<bufcache::policy::BlockId> + 'a) { x } };

use bufcache::policy::Partition as _;
const _: () = { fn get<'this>(x: &'this bufcache::policy::Partition) -> &'this &'static str { let bufcache::policy::Partition { name: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::policy::Partition) -> &'this u64 { let bufcache::policy::Partition { references: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::policy::Partition) -> &'this u64 { let bufcache::policy::Partition { blocks: y, .. } = x else { loop {} }; y } };
const _: () = { fn is<'this>(x: &bufcache::policy::Partition) -> bool { matches!(x, bufcache::policy::Partition { .. }) } };
const _: () = { fn call(a0: &'static str, a1: u64, a2: u64) -> bufcache::policy::Partition { <bufcache::policy::Partition>::new(a0, a1, a2) } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Partition) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Partition) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Partition) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Partition) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Partition) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Partition) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Partition) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Partition) -> &'this (impl ?Sized + std::cmp::PartialEq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Partition) -> &'this (impl ?Sized + std::cmp::Eq) { x } };

use bufcache::policy::Policy as _;
const _: () = { fn call<'this, Own: bufcache::policy::Policy>(a0: &'this mut Own, a1: bufcache::policy::Slot, a2: &bufcache::policy::Access) { <Own as bufcache::policy::Policy>::on_hit(a0, a1, a2) } };
const _: () = { fn call<'this, Own: bufcache::policy::Policy>(a0: &'this mut Own, a1: &[(bufcache::policy::Slot,bufcache::policy::Access,)]) { <Own as bufcache::policy::Policy>::on_hits(a0, a1) } };
const _: () = { fn call<'this, Own: bufcache::policy::Policy>(a0: &'this mut Own, a1: &bufcache::policy::Access) { <Own as bufcache::policy::Policy>::on_miss(a0, a1) } };
const _: () = { fn call<'this, Own: bufcache::policy::Policy>(a0: &'this mut Own, a1: std::option::Option<&bufcache::policy::Access>, a2: &mut bufcache::policy::Claim<'_>) -> std::option::Option<bufcache::policy::Slot> { <Own as bufcache::policy::Policy>::evict(a0, a1, a2) } };
const _: () = { fn call<'this, Own: bufcache::policy::Policy>(a0: &'this mut Own, a1: bufcache::policy::Slot, a2: &bufcache::policy::Access) { <Own as bufcache::policy::Policy>::on_insert(a0, a1, a2) } };
const _: () = { fn call<'this, Own: bufcache::policy::Policy>(a0: &'this mut Own, a1: bufcache::policy::Slot) { <Own as bufcache::policy::Policy>::on_remove(a0, a1) } };
const _: () = { fn call<'this, Own: bufcache::policy::Policy>(a0: &'this mut Own, a1: u32) { <Own as bufcache::policy::Policy>::resize(a0, a1) } };
const _: () = { fn call<'this, Own: bufcache::policy::Policy>(a0: &'this Own) -> std::result::Result<(), std::string::String> { <Own as bufcache::policy::Policy>::check(a0) } };
const _: () = { fn call<'this, Own: bufcache::policy::Policy>(a0: &'this Own) -> std::vec::Vec<bufcache::policy::Partition> { <Own as bufcache::policy::Policy>::partitions(a0) } };
const _: () = { fn call<'this, Own: bufcache::policy::Policy>(a0: &'this Own) -> std::option::Option<std::string::String> { <Own as bufcache::policy::Policy>::explain(a0) } };
const _: () = { fn call<'this, Own: bufcache::policy::Policy>(a0: &'this Own, a1: bufcache::policy::BlockId, a2: std::option::Option<bufcache::policy::Slot>) { <Own as bufcache::policy::Policy>::prefetch(a0, a1, a2) } };
const _: () = { struct Own<T>(T); impl<T> bufcache::policy::Policy for Own<T> where Self: std::marker::Send {
    fn on_hit(self: &mut Self, _: bufcache::policy::Slot, _: &bufcache::policy::Access) { loop {} }
    fn evict(self: &mut Self, _: std::option::Option<&bufcache::policy::Access>, _: &mut bufcache::policy::Claim<'_>) -> std::option::Option<bufcache::policy::Slot> { loop {} }
    fn on_insert(self: &mut Self, _: bufcache::policy::Slot, _: &bufcache::policy::Access) { loop {} }
    fn on_remove(self: &mut Self, _: bufcache::policy::Slot) { loop {} }
    fn resize(self: &mut Self, _: u32) { loop {} }
} };
const _: () = { struct Own<T>(T); impl<T> bufcache::policy::Policy for Own<T> where Self: std::marker::Send {
    fn on_hit(self: &mut Self, _: bufcache::policy::Slot, _: &bufcache::policy::Access) { loop {} }
    fn on_hits(self: &mut Self, _: &[(bufcache::policy::Slot,bufcache::policy::Access,)]) { loop {} }
    fn on_miss(self: &mut Self, _: &bufcache::policy::Access) { loop {} }
    fn evict(self: &mut Self, _: std::option::Option<&bufcache::policy::Access>, _: &mut bufcache::policy::Claim<'_>) -> std::option::Option<bufcache::policy::Slot> { loop {} }
    fn on_insert(self: &mut Self, _: bufcache::policy::Slot, _: &bufcache::policy::Access) { loop {} }
    fn on_remove(self: &mut Self, _: bufcache::policy::Slot) { loop {} }
    fn resize(self: &mut Self, _: u32) { loop {} }
    fn check(self: &Self) -> std::result::Result<(), std::string::String> { loop {} }
    fn partitions(self: &Self) -> std::vec::Vec<bufcache::policy::Partition> { loop {} }
    fn explain(self: &Self) -> std::option::Option<std::string::String> { loop {} }
    fn prefetch(self: &Self, _: bufcache::policy::BlockId, _: std::option::Option<bufcache::policy::Slot>) { loop {} }
} };
const _: () = { fn has<T: bufcache::policy::Policy>(x: &T) -> &(impl std::marker::Send) { x } };
const _: () = { fn takes(_: &dyn bufcache::policy::Policy) {} };

use bufcache::policy::Detector as _;
const _: () = { fn is<'this>(x: &bufcache::policy::Detector) -> bool { matches!(x, bufcache::policy::Detector { .. }) } };
const _: () = { fn call() -> bufcache::policy::Detector { <bufcache::policy::Detector>::new() } };
const _: () = { fn call<'this>(a0: &'this mut bufcache::policy::Detector, a1: bufcache::policy::BlockId, a2: bufcache::policy::Origin) -> bufcache::policy::Hint { <bufcache::policy::Detector>::observe(a0, a1, a2) } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Detector) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Detector) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Detector) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Detector) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Detector) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Detector) -> &'this (impl ?Sized + std::default::Default) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Detector) -> &'this (impl ?Sized + std::fmt::Debug) { x } };

use bufcache::policy::SpecError as _;
const _: () = { fn get<'this>(x: &'this bufcache::policy::SpecError) -> &'this std::string::String { let bufcache::policy::SpecError::UnknownPolicy { name: y, .. } = x else { loop {} }; y } };
const _: () = { fn is<'this>(x: &bufcache::policy::SpecError) -> bool { matches!(x, bufcache::policy::SpecError::UnknownPolicy { .. }) } };
const _: () = { fn get<'this>(x: &'this bufcache::policy::SpecError) -> &'this &'static bufcache::policy::PolicyInfo { let bufcache::policy::SpecError::UnknownParameter { policy: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::policy::SpecError) -> &'this std::string::String { let bufcache::policy::SpecError::UnknownParameter { key: y, .. } = x else { loop {} }; y } };
const _: () = { fn is<'this>(x: &bufcache::policy::SpecError) -> bool { matches!(x, bufcache::policy::SpecError::UnknownParameter { .. }) } };
const _: () = { fn get<'this>(x: &'this bufcache::policy::SpecError) -> &'this &'static str { let bufcache::policy::SpecError::InvalidValue { policy: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::policy::SpecError) -> &'this &'static bufcache::policy::Parameter { let bufcache::policy::SpecError::InvalidValue { parameter: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::policy::SpecError) -> &'this std::string::String { let bufcache::policy::SpecError::InvalidValue { value: y, .. } = x else { loop {} }; y } };
const _: () = { fn is<'this>(x: &bufcache::policy::SpecError) -> bool { matches!(x, bufcache::policy::SpecError::InvalidValue { .. }) } };
const _: () = { fn get<'this>(x: &'this bufcache::policy::SpecError) -> &'this &'static str { let bufcache::policy::SpecError::Conflict { policy: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::policy::SpecError) -> &'this std::string::String { let bufcache::policy::SpecError::Conflict { reason: y, .. } = x else { loop {} }; y } };
const _: () = { fn is<'this>(x: &bufcache::policy::SpecError) -> bool { matches!(x, bufcache::policy::SpecError::Conflict { .. }) } };
const _: () = { fn get<'this>(x: &'this bufcache::policy::SpecError) -> &'this &'static str { let bufcache::policy::SpecError::SimulatorOnly { policy: y, .. } = x else { loop {} }; y } };
const _: () = { fn is<'this>(x: &bufcache::policy::SpecError) -> bool { matches!(x, bufcache::policy::SpecError::SimulatorOnly { .. }) } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::SpecError) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::SpecError) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::SpecError) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::SpecError) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::SpecError) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Error) -> &'this (impl ?Sized + std::convert::From<bufcache::policy::SpecError>) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::SpecError) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::SpecError) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::SpecError) -> &'this (impl ?Sized + std::error::Error) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::SpecError) -> &'this (impl ?Sized + std::fmt::Display) { x } };

use bufcache::policy::Parameter as _;
const _: () = { fn get<'this>(x: &'this bufcache::policy::Parameter) -> &'this &'static str { let bufcache::policy::Parameter { name: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::policy::Parameter) -> &'this &'static str { let bufcache::policy::Parameter { default: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::policy::Parameter) -> &'this &'static str { let bufcache::policy::Parameter { help: y, .. } = x else { loop {} }; y } };
const _: () = { fn is<'this>(x: &bufcache::policy::Parameter) -> bool { matches!(x, bufcache::policy::Parameter { .. }) } };
const _: () = { fn call<'this>(a0: &'this bufcache::policy::Parameter) -> std::string::String { <bufcache::policy::Parameter>::accepts(a0) } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Parameter) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Parameter) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Parameter) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Parameter) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Parameter) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Parameter) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Parameter) -> &'this (impl ?Sized + std::marker::Copy) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Parameter) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Parameter) -> &'this (impl ?Sized + std::fmt::Display) { x } };

use bufcache::policy::PolicyInfo as _;
const _: () = { fn get<'this>(x: &'this bufcache::policy::PolicyInfo) -> &'this &'static str { let bufcache::policy::PolicyInfo { name: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::policy::PolicyInfo) -> &'this &'static str { let bufcache::policy::PolicyInfo { summary: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::policy::PolicyInfo) -> &'this &'static [bufcache::policy::Parameter] { let bufcache::policy::PolicyInfo { parameters: y, .. } = x else { loop {} }; y } };
const _: () = { fn is<'this>(x: &bufcache::policy::PolicyInfo) -> bool { matches!(x, bufcache::policy::PolicyInfo { .. }) } };
const _: () = { fn call<'this>(a0: &'this bufcache::policy::PolicyInfo) -> bool { <bufcache::policy::PolicyInfo>::is_simulator_only(a0) } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::PolicyInfo) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::PolicyInfo) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::PolicyInfo) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::PolicyInfo) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::PolicyInfo) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::PolicyInfo) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::PolicyInfo) -> &'this (impl ?Sized + std::marker::Copy) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::PolicyInfo) -> &'this (impl ?Sized + std::fmt::Debug) { x } };

use bufcache::policy::registry as _;
const _: () = { fn call() -> &'static [bufcache::policy::PolicyInfo] { bufcache::policy::registry() } };

use bufcache::policy::PolicySpec as _;
const _: () = { fn is<'this>(x: &bufcache::policy::PolicySpec) -> bool { matches!(x, bufcache::policy::PolicySpec { .. }) } };
const _: () = { fn call(a0: &str, a1: (impl std::ops::Fn(bufcache::policy::Setup) -> std::boxed::Box<(dyn bufcache::policy::Policy)> + std::marker::Send + std::marker::Sync + 'static)) -> bufcache::policy::PolicySpec { <bufcache::policy::PolicySpec>::custom(a0, a1) } };
const _: () = { fn call(a0: bufcache::policy::PolicySpec) -> bufcache::policy::PolicySpec { <bufcache::policy::PolicySpec>::with_hints(a0) } };
const _: () = { fn call<'this>(a0: &'this bufcache::policy::PolicySpec) -> &'this str { <bufcache::policy::PolicySpec>::name(a0) } };
const _: () = { fn call<'this>(a0: &'this bufcache::policy::PolicySpec) -> std::option::Option<&'static bufcache::policy::PolicyInfo> { <bufcache::policy::PolicySpec>::info(a0) } };
const _: () = { fn call<'this>(a0: &'this bufcache::policy::PolicySpec, a1: bufcache::policy::Setup) -> std::result::Result<std::boxed::Box<(dyn bufcache::policy::Policy)>, bufcache::policy::SpecError> { <bufcache::policy::PolicySpec>::build(a0, a1) } };
const _: () = { fn call<'this>(a0: &'this bufcache::policy::PolicySpec, a1: u64) -> std::option::Option<bufcache::policy::Detector> { <bufcache::policy::PolicySpec>::detector(a0, a1) } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::PolicySpec) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::PolicySpec) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::PolicySpec) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::PolicySpec) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::PolicySpec) -> &'this (impl ?Sized + std::default::Default) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::PolicySpec) -> &'this (impl ?Sized + std::str::FromStr<Err = bufcache::policy::SpecError>) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::PolicySpec) -> &'this (impl ?Sized + std::fmt::Display) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::PolicySpec) -> &'this (impl ?Sized + std::fmt::Debug) { x } };

use bufcache::policy::Setup as _;
const _: () = { fn get<'this>(x: &'this bufcache::policy::Setup) -> &'this u32 { let bufcache::policy::Setup { capacity: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::policy::Setup) -> &'this u32 { let bufcache::policy::Setup { shards: y, .. } = x else { loop {} }; y } };
const _: () = { fn is<'this>(x: &bufcache::policy::Setup) -> bool { matches!(x, bufcache::policy::Setup { .. }) } };
const _: () = { fn call(a0: u32) -> bufcache::policy::Setup { <bufcache::policy::Setup>::new(a0) } };
const _: () = { fn call(a0: bufcache::policy::Setup, a1: u32) -> bufcache::policy::Setup { <bufcache::policy::Setup>::shards(a0, a1) } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Setup) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Setup) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Setup) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Setup) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Setup) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Setup) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Setup) -> &'this (impl ?Sized + std::marker::Copy) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Setup) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Setup) -> &'this (impl ?Sized + std::cmp::PartialEq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::policy::Setup) -> &'this (impl ?Sized + std::cmp::Eq) { x } };

use bufcache::sim as _;

use bufcache::sim::Event as _;
const _: () = { fn get<'this>(x: &'this bufcache::sim::Event) -> &'this bufcache::sim::Reference { let bufcache::sim::Event::Reference { 0: y, .. } = x else { loop {} }; y } };
const _: () = { fn make<'this>() -> bufcache::sim::Event { bufcache::sim::Event::Reference(loop {}) } };
const _: () = { fn get<'this>(x: &'this bufcache::sim::Event) -> &'this bufcache::policy::BlockId { let bufcache::sim::Event::Discard { first: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::sim::Event) -> &'this u64 { let bufcache::sim::Event::Discard { count: y, .. } = x else { loop {} }; y } };
const _: () = { fn make<'this>() -> bufcache::sim::Event { bufcache::sim::Event::Discard { first: loop {}, count: loop {} } } };
const _: () = { fn make<'this>() -> bufcache::sim::Event { bufcache::sim::Event::Flush } };
const _: () = { fn call(a0: bufcache::policy::BlockId, a1: bufcache::sim::Operation, a2: bufcache::policy::Origin) -> bufcache::sim::Event { <bufcache::sim::Event>::reference(a0, a1, a2) } };
const _: () = { fn call(a0: u64) -> bufcache::sim::Event { <bufcache::sim::Event>::read(a0) } };
const _: () = { fn call(a0: u64) -> bufcache::sim::Event { <bufcache::sim::Event>::write(a0) } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Event) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Event) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Event) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Event) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Event) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Event) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Event) -> &'this (impl ?Sized + std::marker::Copy) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Event) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Event) -> &'this (impl ?Sized + std::cmp::PartialEq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Event) -> &'this (impl ?Sized + std::cmp::Eq) { x } };

use bufcache::sim::Operation as _;
const _: () = { fn make<'this>() -> bufcache::sim::Operation { bufcache::sim::Operation::Read } };
const _: () = { fn make<'this>() -> bufcache::sim::Operation { bufcache::sim::Operation::Write } };
const _: () = { fn make<'this>() -> bufcache::sim::Operation { bufcache::sim::Operation::PartialWrite } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Operation) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Operation) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Operation) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Operation) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Operation) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Operation) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Operation) -> &'this (impl ?Sized + std::marker::Copy) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Operation) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Operation) -> &'this (impl ?Sized + std::cmp::PartialEq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Operation) -> &'this (impl ?Sized + std::cmp::Eq) { x } };

use bufcache::sim::Outcome as _;
const _: () = { fn make<'this>() -> bufcache::sim::Outcome { bufcache::sim::Outcome::Hit } };
const _: () = { fn get<'this>(x: &'this bufcache::sim::Outcome) -> &'this std::option::Option<bufcache::policy::BlockId> { let bufcache::sim::Outcome::Miss { victim: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::sim::Outcome) -> &'this bool { let bufcache::sim::Outcome::Miss { wrote_back: y, .. } = x else { loop {} }; y } };
const _: () = { fn is<'this>(x: &bufcache::sim::Outcome) -> bool { matches!(x, bufcache::sim::Outcome::Miss { .. }) } };
const _: () = { fn get<'this>(x: &'this bufcache::sim::Outcome) -> &'this u64 { let bufcache::sim::Outcome::Discarded { blocks: y, .. } = x else { loop {} }; y } };
const _: () = { fn is<'this>(x: &bufcache::sim::Outcome) -> bool { matches!(x, bufcache::sim::Outcome::Discarded { .. }) } };
const _: () = { fn get<'this>(x: &'this bufcache::sim::Outcome) -> &'this u64 { let bufcache::sim::Outcome::Flushed { blocks: y, .. } = x else { loop {} }; y } };
const _: () = { fn is<'this>(x: &bufcache::sim::Outcome) -> bool { matches!(x, bufcache::sim::Outcome::Flushed { .. }) } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Outcome) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Outcome) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Outcome) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Outcome) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Outcome) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Outcome) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Outcome) -> &'this (impl ?Sized + std::marker::Copy) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Outcome) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Outcome) -> &'this (impl ?Sized + std::cmp::PartialEq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Outcome) -> &'this (impl ?Sized + std::cmp::Eq) { x } };

use bufcache::sim::Reference as _;
const _: () = { fn get<'this>(x: &'this bufcache::sim::Reference) -> &'this bufcache::policy::BlockId { let bufcache::sim::Reference { block: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::sim::Reference) -> &'this bufcache::policy::Origin { let bufcache::sim::Reference { origin: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::sim::Reference) -> &'this bufcache::sim::Operation { let bufcache::sim::Reference { operation: y, .. } = x else { loop {} }; y } };
const _: () = { fn is<'this>(x: &bufcache::sim::Reference) -> bool { matches!(x, bufcache::sim::Reference { .. }) } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Reference) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Reference) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Reference) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Reference) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Reference) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Reference) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Reference) -> &'this (impl ?Sized + std::marker::Copy) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Reference) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Reference) -> &'this (impl ?Sized + std::cmp::PartialEq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Reference) -> &'this (impl ?Sized + std::cmp::Eq) { x } };

use bufcache::sim::NextUses as _;
const _: () = { fn is<'this>(x: &bufcache::sim::NextUses) -> bool { matches!(x, bufcache::sim::NextUses { .. }) } };
const _: () = { fn call(a0: &[bufcache::sim::Event]) -> bufcache::sim::NextUses { <bufcache::sim::NextUses>::of(a0) } };
const _: () = { fn call() -> bufcache::sim::NextUsesBuilder { <bufcache::sim::NextUses>::builder() } };
const _: () = { fn call<'this>(a0: &'this bufcache::sim::NextUses) -> u64 { <bufcache::sim::NextUses>::references(a0) } };
const _: () = { fn call<'this>(a0: &'this bufcache::sim::NextUses) -> u64 { <bufcache::sim::NextUses>::distinct_blocks(a0) } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::NextUses) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::NextUses) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::NextUses) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::NextUses) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::NextUses) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::NextUses) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::NextUses) -> &'this (impl ?Sized + std::fmt::Debug) { x } };

use bufcache::sim::NextUsesBuilder as _;
const _: () = { fn is<'this>(x: &bufcache::sim::NextUsesBuilder) -> bool { matches!(x, bufcache::sim::NextUsesBuilder { .. }) } };
const _: () = { fn call<'this>(a0: &'this mut bufcache::sim::NextUsesBuilder, a1: &[bufcache::sim::Event]) { <bufcache::sim::NextUsesBuilder>::feed(a0, a1) } };
const _: () = { fn call(a0: bufcache::sim::NextUsesBuilder) -> bufcache::sim::NextUses { <bufcache::sim::NextUsesBuilder>::finish(a0) } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::NextUsesBuilder) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::NextUsesBuilder) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::NextUsesBuilder) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::NextUsesBuilder) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::NextUsesBuilder) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::NextUsesBuilder) -> &'this (impl ?Sized + std::fmt::Debug) { x } };

use bufcache::sim::Report as _;
const _: () = { fn get<'this>(x: &'this bufcache::sim::Report) -> &'this u64 { let bufcache::sim::Report { references: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::sim::Report) -> &'this u64 { let bufcache::sim::Report { hits: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::sim::Report) -> &'this u64 { let bufcache::sim::Report { writes: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::sim::Report) -> &'this u64 { let bufcache::sim::Report { disk_reads: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::sim::Report) -> &'this u64 { let bufcache::sim::Report { write_backs: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::sim::Report) -> &'this u64 { let bufcache::sim::Report { dirty_blocks: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::sim::Report) -> &'this u64 { let bufcache::sim::Report { resident_blocks: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::sim::Report) -> &'this std::vec::Vec<bufcache::policy::Partition> { let bufcache::sim::Report { partitions: y, .. } = x else { loop {} }; y } };
const _: () = { fn is<'this>(x: &bufcache::sim::Report) -> bool { matches!(x, bufcache::sim::Report { .. }) } };
const _: () = { fn call<'this>(a0: &'this bufcache::sim::Report) -> u64 { <bufcache::sim::Report>::misses(a0) } };
const _: () = { fn call<'this>(a0: &'this bufcache::sim::Report) -> f64 { <bufcache::sim::Report>::hit_ratio(a0) } };
const _: () = { fn call<'this>(a0: &'this bufcache::sim::Report, a1: bufcache::sim::Timing) -> f64 { <bufcache::sim::Report>::access_nanos(a0, a1) } };
const _: () = { fn call<'this>(a0: &'this bufcache::sim::Report, a1: bufcache::sim::Timing) -> f64 { <bufcache::sim::Report>::mean_access_nanos(a0, a1) } };
const _: () = { fn call<'this>(a0: &'this bufcache::sim::Report, a1: bufcache::sim::Timing) -> f64 { <bufcache::sim::Report>::gain(a0, a1) } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Report) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Report) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Report) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Report) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Report) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Report) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Report) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Report) -> &'this (impl ?Sized + std::default::Default) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Report) -> &'this (impl ?Sized + std::cmp::PartialEq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Report) -> &'this (impl ?Sized + std::cmp::Eq) { x } };

use bufcache::sim::Timing as _;
const _: () = { fn is<'this>(x: &bufcache::sim::Timing) -> bool { matches!(x, bufcache::sim::Timing { .. }) } };
const _: () = { fn call(a0: std::time::Duration, a1: std::time::Duration) -> bufcache::sim::Timing { <bufcache::sim::Timing>::new(a0, a1) } };
const _: () = { fn call(a0: f64, a1: f64) -> bufcache::sim::Timing { <bufcache::sim::Timing>::from_nanos(a0, a1) } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Timing) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Timing) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Timing) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Timing) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Timing) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Timing) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Timing) -> &'this (impl ?Sized + std::marker::Copy) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Timing) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Timing) -> &'this (impl ?Sized + std::cmp::PartialEq) { x } };

use bufcache::sim::Error as _;
const _: () = { fn make<'this>() -> bufcache::sim::Error { bufcache::sim::Error::NoCapacity } };
const _: () = { fn get<'this>(x: &'this bufcache::sim::Error) -> &'this std::string::String { let bufcache::sim::Error::NeedsFuture { 0: y, .. } = x else { loop {} }; y } };
const _: () = { fn make<'this>() -> bufcache::sim::Error { bufcache::sim::Error::NeedsFuture(loop {}) } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Error) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Error) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Error) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Error) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Error) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Error) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Error) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Error) -> &'this (impl ?Sized + std::error::Error) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Error) -> &'this (impl ?Sized + std::fmt::Display) { x } };

use bufcache::sim::Simulator as _;
const _: () = { fn is<'this>(x: &bufcache::sim::Simulator) -> bool { matches!(x, bufcache::sim::Simulator { .. }) } };
const _: () = { fn call(a0: &bufcache::policy::PolicySpec, a1: u64) -> std::result::Result<bufcache::sim::Simulator, bufcache::sim::Error> { <bufcache::sim::Simulator>::new(a0, a1) } };
const _: () = { fn call(a0: &bufcache::policy::PolicySpec, a1: u64, a2: &bufcache::sim::NextUses) -> std::result::Result<bufcache::sim::Simulator, bufcache::sim::Error> { <bufcache::sim::Simulator>::with_future(a0, a1, a2) } };
const _: () = { fn call(a0: bufcache::sim::Simulator, a1: u64) -> bufcache::sim::Simulator { <bufcache::sim::Simulator>::warmup(a0, a1) } };
const _: () = { fn call<'this>(a0: &'this mut bufcache::sim::Simulator, a1: &[bufcache::sim::Event]) { <bufcache::sim::Simulator>::feed(a0, a1) } };
const _: () = { fn call<'this>(a0: &'this mut bufcache::sim::Simulator, a1: bufcache::sim::Event) -> bufcache::sim::Outcome { <bufcache::sim::Simulator>::step(a0, a1) } };
const _: () = { fn call<'this>(a0: &'this bufcache::sim::Simulator) -> bufcache::sim::Report { <bufcache::sim::Simulator>::report(a0) } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Simulator) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Simulator) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::sim::Simulator) -> &'this (impl ?Sized + std::fmt::Debug) { x } };

use bufcache::blockdev as _;

use bufcache::AsyncCache as _;
const _: () = { fn is<'this>(x: &bufcache::AsyncCache) -> bool { matches!(x, bufcache::AsyncCache { .. }) } };
const _: () = { fn call<'this>(a0: &'this bufcache::AsyncCache) -> &'this bufcache::Cache { <bufcache::AsyncCache>::blocking(a0) } };
const _: () = { fn call<'this>(a0: &'this bufcache::AsyncCache) -> u64 { <bufcache::AsyncCache>::size(a0) } };
const _: () = { fn call<'this>(a0: &'this bufcache::AsyncCache) -> bufcache::Stats { <bufcache::AsyncCache>::stats(a0) } };
const _: () = { async fn call<'this>(a0: &'this bufcache::AsyncCache, a1: &mut [u8], a2: u64) -> bufcache::Result<()> { <bufcache::AsyncCache>::read_at(a0, a1, a2).await } };
const _: () = { async fn call<'this>(a0: &'this bufcache::AsyncCache, a1: &mut [u8], a2: u64, a3: bufcache::IoOptions) -> bufcache::Result<()> { <bufcache::AsyncCache>::read_with(a0, a1, a2, a3).await } };
const _: () = { async fn call<'this>(a0: &'this bufcache::AsyncCache, a1: u64) -> bufcache::Result<bufcache::Block<'this>> { <bufcache::AsyncCache>::read_block(a0, a1).await } };
const _: () = { async fn call<'this>(a0: &'this bufcache::AsyncCache, a1: u64, a2: u64) -> bufcache::Result<()> { <bufcache::AsyncCache>::prefetch(a0, a1, a2).await } };
const _: () = { async fn call<'this>(a0: &'this bufcache::AsyncCache, a1: &[u8], a2: u64) -> bufcache::Result<()> { <bufcache::AsyncCache>::write_at(a0, a1, a2).await } };
const _: () = { async fn call<'this>(a0: &'this bufcache::AsyncCache, a1: &[u8], a2: u64, a3: bufcache::IoOptions) -> bufcache::Result<()> { <bufcache::AsyncCache>::write_with(a0, a1, a2, a3).await } };
const _: () = { async fn call<'this, T: >(a0: &'this bufcache::AsyncCache, a1: u64, a2: (impl std::ops::FnOnce(&mut [u8]) -> T)) -> bufcache::Result<T> { <bufcache::AsyncCache>::update_block(a0, a1, a2).await } };
const _: () = { async fn call<'this>(a0: &'this bufcache::AsyncCache, a1: u64, a2: u64) -> bufcache::Result<()> { <bufcache::AsyncCache>::discard(a0, a1, a2).await } };
const _: () = { async fn call<'this>(a0: &'this bufcache::AsyncCache, a1: u64, a2: u64, a3: bufcache_blockdev::Zeroing) -> bufcache::Result<()> { <bufcache::AsyncCache>::write_zeroes(a0, a1, a2, a3).await } };
const _: () = { async fn call<'this>(a0: &'this bufcache::AsyncCache) -> bufcache::Result<()> { <bufcache::AsyncCache>::flush(a0).await } };
const _: () = { async fn call<'this>(a0: &'this bufcache::AsyncCache, a1: u64, a2: u64) -> bufcache::Result<()> { <bufcache::AsyncCache>::flush_range(a0, a1, a2).await } };
const _: () = { async fn call<'this>(a0: &'this bufcache::AsyncCache) -> bufcache::Result<()> { <bufcache::AsyncCache>::close(a0).await } };
const _: () = { fn has<'this>(x: &'this bufcache::AsyncCache) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::AsyncCache) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::AsyncCache) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::AsyncCache) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::AsyncCache) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::AsyncCache) -> &'this (impl ?Sized + std::convert::From<bufcache::Cache>) { x } };

use bufcache::Block as _;
const _: () = { fn is<'this, 'cache>(x: &bufcache::Block<'cache>) -> bool { matches!(x, bufcache::Block { .. }) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Block<'_>) -> u64 { <bufcache::Block<'_>>::number(a0) } };
const _: () = { fn has<'this, 'cache>(x: &'this bufcache::Block<'cache>) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this, 'cache>(x: &'this bufcache::Block<'cache>) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this, 'cache>(x: &'this bufcache::Block<'cache>) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Block<'_>) -> &'this (impl ?Sized + std::ops::Deref<Target = [u8]>) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Block<'_>) -> &'this (impl ?Sized + std::convert::AsRef<[u8]>) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Block<'_>) -> &'this (impl ?Sized + std::fmt::Debug) { x } };

use bufcache::Builder as _;
const _: () = { fn is<'this>(x: &bufcache::Builder) -> bool { matches!(x, bufcache::Builder { .. }) } };
const _: () = { fn call(a0: bufcache::Builder, a1: u64) -> bufcache::Builder { <bufcache::Builder>::capacity(a0, a1) } };
const _: () = { fn call(a0: bufcache::Builder, a1: usize) -> bufcache::Builder { <bufcache::Builder>::block_size(a0, a1) } };
const _: () = { fn call(a0: bufcache::Builder, a1: bufcache::policy::PolicySpec) -> bufcache::Builder { <bufcache::Builder>::policy(a0, a1) } };
const _: () = { fn call(a0: bufcache::Builder, a1: usize) -> bufcache::Builder { <bufcache::Builder>::shards(a0, a1) } };
const _: () = { fn call(a0: bufcache::Builder, a1: bufcache::WriteMode) -> bufcache::Builder { <bufcache::Builder>::write_mode(a0, a1) } };
const _: () = { fn call(a0: bufcache::Builder, a1: u64) -> bufcache::Builder { <bufcache::Builder>::readahead(a0, a1) } };
const _: () = { fn call(a0: bufcache::Builder, a1: bool) -> bufcache::Builder { <bufcache::Builder>::read_only(a0, a1) } };
const _: () = { fn call(a0: bufcache::Builder, a1: u8, a2: u8, a3: u8) -> bufcache::Builder { <bufcache::Builder>::dirty_watermarks(a0, a1, a2, a3) } };
const _: () = { fn call(a0: bufcache::Builder, a1: std::time::Duration) -> bufcache::Builder { <bufcache::Builder>::dirty_age(a0, a1) } };
const _: () = { fn call(a0: bufcache::Builder, a1: bool) -> bufcache::Builder { <bufcache::Builder>::monitored(a0, a1) } };
const _: () = { fn call(a0: bufcache::Builder, a1: bool) -> bufcache::Builder { <bufcache::Builder>::preallocated(a0, a1) } };
const _: () = { fn call(a0: bufcache::Builder, a1: bufcache_blockdev::IoEngine) -> bufcache::Builder { <bufcache::Builder>::io(a0, a1) } };
const _: () = { fn call(a0: bufcache::Builder, a1: bufcache_blockdev::Direct) -> bufcache::Builder { <bufcache::Builder>::direct(a0, a1) } };
const _: () = { fn call(a0: bufcache::Builder, a1: bufcache_blockdev::OpenOptions) -> bufcache::Builder { <bufcache::Builder>::open_options(a0, a1) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Builder) -> bufcache::Result<()> { <bufcache::Builder>::check(a0) } };
const _: () = { fn call(a0: bufcache::Builder, a1: (impl std::convert::AsRef<std::path::Path>)) -> bufcache::Result<bufcache::Cache> { <bufcache::Builder>::open(a0, a1) } };
const _: () = { fn call(a0: bufcache::Builder, a1: (impl bufcache_blockdev::BlockDevice)) -> bufcache::Result<bufcache::Cache> { <bufcache::Builder>::build(a0, a1) } };
const _: () = { fn has<'this>(x: &'this bufcache::Builder) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Builder) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Builder) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Builder) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Builder) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Builder) -> &'this (impl ?Sized + std::default::Default) { x } };

use bufcache::Cache as _;
const _: () = { fn is<'this>(x: &bufcache::Cache) -> bool { matches!(x, bufcache::Cache { .. }) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Cache, a1: u64) -> bufcache::Result<()> { <bufcache::Cache>::resize(a0, a1) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Cache, a1: bufcache::policy::PolicySpec) -> bufcache::Result<()> { <bufcache::Cache>::set_policy(a0, a1) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Cache, a1: bufcache::WriteMode) { <bufcache::Cache>::set_write_mode(a0, a1) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Cache) { <bufcache::Cache>::drop_clean(a0) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Cache) -> std::vec::Vec<u64> { <bufcache::Cache>::hot_blocks(a0) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Cache, a1: &[u64]) -> bufcache::Result<u64> { <bufcache::Cache>::preload(a0, a1) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Cache) -> std::vec::Vec<bufcache::CurvePoint> { <bufcache::Cache>::miss_ratio_curve(a0) } };
const _: () = { fn call() -> bufcache::Builder { <bufcache::Cache>::builder() } };
const _: () = { fn call<'this>(a0: &'this bufcache::Cache) -> bufcache::AsyncCache { <bufcache::Cache>::to_async(a0) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Cache) -> u64 { <bufcache::Cache>::size(a0) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Cache) -> usize { <bufcache::Cache>::block_size(a0) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Cache) -> bool { <bufcache::Cache>::is_read_only(a0) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Cache) -> &'this str { <bufcache::Cache>::describe_device(a0) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Cache, a1: &mut [u8], a2: u64) -> bufcache::Result<()> { <bufcache::Cache>::read_at(a0, a1, a2) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Cache, a1: &mut [u8], a2: u64, a3: bufcache::IoOptions) -> bufcache::Result<()> { <bufcache::Cache>::read_with(a0, a1, a2, a3) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Cache, a1: u64) -> bufcache::Result<bufcache::Block<'this>> { <bufcache::Cache>::read_block(a0, a1) } };
const _: () = { fn call<'this, 'c>(a0: &'c bufcache::Cache, a1: u64, a2: u64, a3: &mut std::vec::Vec<bufcache::Block<'c>>) -> bufcache::Result<bool> { <bufcache::Cache>::try_read_blocks(a0, a1, a2, a3) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Cache, a1: u64, a2: u64) -> bufcache::Result<()> { <bufcache::Cache>::prefetch(a0, a1, a2) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Cache, a1: &[u8], a2: u64) -> bufcache::Result<()> { <bufcache::Cache>::write_at(a0, a1, a2) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Cache, a1: &[u8], a2: u64, a3: bufcache::IoOptions) -> bufcache::Result<()> { <bufcache::Cache>::write_with(a0, a1, a2, a3) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Cache, a1: &[u8], a2: u64) -> bufcache::Result<usize> { <bufcache::Cache>::try_write_at(a0, a1, a2) } };
const _: () = { fn call<'this, T: >(a0: &'this bufcache::Cache, a1: u64, a2: (impl std::ops::FnOnce(&mut [u8]) -> T)) -> bufcache::Result<T> { <bufcache::Cache>::update_block(a0, a1, a2) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Cache, a1: u64, a2: u64) -> bufcache::Result<()> { <bufcache::Cache>::discard(a0, a1, a2) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Cache, a1: u64, a2: u64, a3: bufcache_blockdev::Zeroing) -> bufcache::Result<()> { <bufcache::Cache>::write_zeroes(a0, a1, a2, a3) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Cache) -> bufcache::Result<()> { <bufcache::Cache>::flush(a0) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Cache, a1: u64, a2: u64) -> bufcache::Result<()> { <bufcache::Cache>::flush_range(a0, a1, a2) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Cache, a1: u64, a2: u64) -> bufcache::Result<bufcache_blockdev::Extent> { <bufcache::Cache>::extent(a0, a1, a2) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Cache) -> bufcache::Stats { <bufcache::Cache>::stats(a0) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Cache) -> bufcache::Result<()> { <bufcache::Cache>::close(a0) } };
const _: () = { fn has<'this>(x: &'this bufcache::Cache) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Cache) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Cache) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Cache) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Cache) -> &'this (impl ?Sized + std::fmt::Debug) { x } };

use bufcache::IoOptions as _;
const _: () = { fn is<'this>(x: &bufcache::IoOptions) -> bool { matches!(x, bufcache::IoOptions { .. }) } };
const _: () = { fn call() -> bufcache::IoOptions { <bufcache::IoOptions>::new() } };
const _: () = { fn call(a0: bufcache::IoOptions, a1: bool) -> bufcache::IoOptions { <bufcache::IoOptions>::fua(a0, a1) } };
const _: () = { fn call(a0: bufcache::IoOptions, a1: bool) -> bufcache::IoOptions { <bufcache::IoOptions>::alone(a0, a1) } };
const _: () = { fn call(a0: bufcache::IoOptions, a1: bufcache::policy::Origin) -> bufcache::IoOptions { <bufcache::IoOptions>::origin(a0, a1) } };
const _: () = { fn has<'this>(x: &'this bufcache::IoOptions) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::IoOptions) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::IoOptions) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::IoOptions) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::IoOptions) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::IoOptions) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::IoOptions) -> &'this (impl ?Sized + std::marker::Copy) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::IoOptions) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::IoOptions) -> &'this (impl ?Sized + std::default::Default) { x } };

use bufcache::CurvePoint as _;
const _: () = { fn get<'this>(x: &'this bufcache::CurvePoint) -> &'this u64 { let bufcache::CurvePoint { capacity_bytes: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::CurvePoint) -> &'this f64 { let bufcache::CurvePoint { miss_ratio: y, .. } = x else { loop {} }; y } };
const _: () = { fn is<'this>(x: &bufcache::CurvePoint) -> bool { matches!(x, bufcache::CurvePoint { .. }) } };
const _: () = { fn has<'this>(x: &'this bufcache::CurvePoint) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::CurvePoint) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::CurvePoint) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::CurvePoint) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::CurvePoint) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::CurvePoint) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::CurvePoint) -> &'this (impl ?Sized + std::marker::Copy) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::CurvePoint) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::CurvePoint) -> &'this (impl ?Sized + std::cmp::PartialEq) { x } };

use bufcache::Error as _;
const _: () = { fn get<'this>(x: &'this bufcache::Error) -> &'this bufcache_blockdev::OpenError { let bufcache::Error::Open { 0: y, .. } = x else { loop {} }; y } };
const _: () = { fn make<'this>() -> bufcache::Error { bufcache::Error::Open(loop {}) } };
const _: () = { fn get<'this>(x: &'this bufcache::Error) -> &'this bufcache::policy::SpecError { let bufcache::Error::Policy { 0: y, .. } = x else { loop {} }; y } };
const _: () = { fn make<'this>() -> bufcache::Error { bufcache::Error::Policy(loop {}) } };
const _: () = { fn get<'this>(x: &'this bufcache::Error) -> &'this std::string::String { let bufcache::Error::Setting { 0: y, .. } = x else { loop {} }; y } };
const _: () = { fn make<'this>() -> bufcache::Error { bufcache::Error::Setting(loop {}) } };
const _: () = { fn get<'this>(x: &'this bufcache::Error) -> &'this std::io::Error { let bufcache::Error::Resources { 0: y, .. } = x else { loop {} }; y } };
const _: () = { fn make<'this>() -> bufcache::Error { bufcache::Error::Resources(loop {}) } };
const _: () = { fn get<'this>(x: &'this bufcache::Error) -> &'this u64 { let bufcache::Error::OutOfRange { offset: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Error) -> &'this u64 { let bufcache::Error::OutOfRange { length: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Error) -> &'this u64 { let bufcache::Error::OutOfRange { size: y, .. } = x else { loop {} }; y } };
const _: () = { fn is<'this>(x: &bufcache::Error) -> bool { matches!(x, bufcache::Error::OutOfRange { .. }) } };
const _: () = { fn make<'this>() -> bufcache::Error { bufcache::Error::ReadOnly } };
const _: () = { fn make<'this>() -> bufcache::Error { bufcache::Error::Closed } };
const _: () = { fn make<'this>() -> bufcache::Error { bufcache::Error::AllPinned } };
const _: () = { fn get<'this>(x: &'this bufcache::Error) -> &'this u64 { let bufcache::Error::Read { offset: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Error) -> &'this std::io::Error { let bufcache::Error::Read { cause: y, .. } = x else { loop {} }; y } };
const _: () = { fn is<'this>(x: &bufcache::Error) -> bool { matches!(x, bufcache::Error::Read { .. }) } };
const _: () = { fn get<'this>(x: &'this bufcache::Error) -> &'this u64 { let bufcache::Error::Write { offset: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Error) -> &'this std::io::Error { let bufcache::Error::Write { cause: y, .. } = x else { loop {} }; y } };
const _: () = { fn is<'this>(x: &bufcache::Error) -> bool { matches!(x, bufcache::Error::Write { .. }) } };
const _: () = { fn get<'this>(x: &'this bufcache::Error) -> &'this std::io::Error { let bufcache::Error::Sync { 0: y, .. } = x else { loop {} }; y } };
const _: () = { fn make<'this>() -> bufcache::Error { bufcache::Error::Sync(loop {}) } };
const _: () = { fn get<'this>(x: &'this bufcache::Error) -> &'this std::io::Error { let bufcache::Error::NotSynced { 0: y, .. } = x else { loop {} }; y } };
const _: () = { fn make<'this>() -> bufcache::Error { bufcache::Error::NotSynced(loop {}) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Error) -> std::io::ErrorKind { <bufcache::Error>::kind(a0) } };
const _: () = { fn has<'this>(x: &'this bufcache::Error) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Error) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Error) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Error) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Error) -> &'this (impl ?Sized + std::error::Error) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Error) -> &'this (impl ?Sized + std::fmt::Display) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Error) -> &'this (impl ?Sized + std::convert::From<bufcache_blockdev::OpenError>) { x } };
const _: () = { fn has<'this>(x: &'this std::io::Error) -> &'this (impl ?Sized + std::convert::From<bufcache::Error>) { x } };

use bufcache::Result as _;
const _: () = { fn same<T: , E: >(x: *mut bufcache::Result<T, E>) -> *mut std::result::Result<T, E> { x } };

use bufcache::Latency as _;
const _: () = { fn is<'this>(x: &bufcache::Latency) -> bool { matches!(x, bufcache::Latency { .. }) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Latency) -> u64 { <bufcache::Latency>::count(a0) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Latency) -> std::time::Duration { <bufcache::Latency>::sum(a0) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Latency, a1: f64) -> std::option::Option<std::time::Duration> { <bufcache::Latency>::quantile(a0, a1) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Latency, a1: &bufcache::Latency) -> bufcache::Latency { <bufcache::Latency>::since(a0, a1) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Latency) -> (impl std::iter::Iterator<Item = (std::time::Duration,u64,)>) { <bufcache::Latency>::buckets(a0) } };
const _: () = { fn has<'this>(x: &'this bufcache::Latency) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Latency) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Latency) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Latency) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Latency) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Latency) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Latency) -> &'this (impl ?Sized + std::default::Default) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Latency) -> &'this (impl ?Sized + std::cmp::PartialEq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Latency) -> &'this (impl ?Sized + std::cmp::Eq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Latency) -> &'this (impl ?Sized + std::fmt::Debug) { x } };

use bufcache::WriteMode as _;
const _: () = { fn make<'this>() -> bufcache::WriteMode { bufcache::WriteMode::Back } };
const _: () = { fn make<'this>() -> bufcache::WriteMode { bufcache::WriteMode::Through } };
const _: () = { fn make<'this>() -> bufcache::WriteMode { bufcache::WriteMode::Around } };
const _: () = { fn has<'this>(x: &'this bufcache::WriteMode) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::WriteMode) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::WriteMode) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::WriteMode) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::WriteMode) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::WriteMode) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::WriteMode) -> &'this (impl ?Sized + std::marker::Copy) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::WriteMode) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::WriteMode) -> &'this (impl ?Sized + std::default::Default) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::WriteMode) -> &'this (impl ?Sized + std::cmp::PartialEq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::WriteMode) -> &'this (impl ?Sized + std::cmp::Eq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::WriteMode) -> &'this (impl ?Sized + std::fmt::Display) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::WriteMode) -> &'this (impl ?Sized + std::str::FromStr<Err = bufcache::Error>) { x } };

use bufcache::Stats as _;
const _: () = { fn get<'this>(x: &'this bufcache::Stats) -> &'this std::string::String { let bufcache::Stats { policy: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Stats) -> &'this std::option::Option<std::string::String> { let bufcache::Stats { explanation: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Stats) -> &'this bufcache::WriteMode { let bufcache::Stats { write_mode: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Stats) -> &'this u64 { let bufcache::Stats { capacity_bytes: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Stats) -> &'this u64 { let bufcache::Stats { block_size: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Stats) -> &'this u64 { let bufcache::Stats { shards: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Stats) -> &'this u64 { let bufcache::Stats { hits: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Stats) -> &'this u64 { let bufcache::Stats { misses: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Stats) -> &'this u64 { let bufcache::Stats { evictions: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Stats) -> &'this u64 { let bufcache::Stats { resident_blocks: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Stats) -> &'this u64 { let bufcache::Stats { dirty_blocks: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Stats) -> &'this u64 { let bufcache::Stats { disk_reads: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Stats) -> &'this u64 { let bufcache::Stats { disk_read_bytes: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Stats) -> &'this u64 { let bufcache::Stats { disk_writes: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Stats) -> &'this u64 { let bufcache::Stats { disk_write_bytes: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Stats) -> &'this u64 { let bufcache::Stats { disk_syncs: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Stats) -> &'this u64 { let bufcache::Stats { disk_errors: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Stats) -> &'this u64 { let bufcache::Stats { readahead_blocks: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Stats) -> &'this u64 { let bufcache::Stats { readahead_used: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Stats) -> &'this u64 { let bufcache::Stats { readahead_wasted: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Stats) -> &'this std::vec::Vec<bufcache::policy::Partition> { let bufcache::Stats { partitions: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Stats) -> &'this bufcache::Latency { let bufcache::Stats { disk_read_latency: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Stats) -> &'this bufcache::Latency { let bufcache::Stats { disk_write_latency: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Stats) -> &'this u64 { let bufcache::Stats { reads: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Stats) -> &'this u64 { let bufcache::Stats { read_bytes: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Stats) -> &'this u64 { let bufcache::Stats { writes: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Stats) -> &'this u64 { let bufcache::Stats { write_bytes: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Stats) -> &'this bufcache::Latency { let bufcache::Stats { read_latency: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Stats) -> &'this bufcache::Latency { let bufcache::Stats { write_latency: y, .. } = x else { loop {} }; y } };
const _: () = { fn get<'this>(x: &'this bufcache::Stats) -> &'this bufcache::Latency { let bufcache::Stats { flush_latency: y, .. } = x else { loop {} }; y } };
const _: () = { fn is<'this>(x: &bufcache::Stats) -> bool { matches!(x, bufcache::Stats { .. }) } };
const _: () = { fn call<'this>(a0: &'this bufcache::Stats) -> f64 { <bufcache::Stats>::hit_ratio(a0) } };
const _: () = { fn has<'this>(x: &'this bufcache::Stats) -> &'this (impl ?Sized + std::marker::Send) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Stats) -> &'this (impl ?Sized + std::marker::Sync) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Stats) -> &'this (impl ?Sized + std::marker::Unpin) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Stats) -> &'this (impl ?Sized + std::panic::UnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Stats) -> &'this (impl ?Sized + std::panic::RefUnwindSafe) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Stats) -> &'this (impl ?Sized + std::clone::Clone) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Stats) -> &'this (impl ?Sized + std::fmt::Debug) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Stats) -> &'this (impl ?Sized + std::default::Default) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Stats) -> &'this (impl ?Sized + std::cmp::PartialEq) { x } };
const _: () = { fn has<'this>(x: &'this bufcache::Stats) -> &'this (impl ?Sized + std::cmp::Eq) { x } };

use bufcache_tools::main as _;
const _: () = { fn call() -> std::process::ExitCode { bufcache_tools::main() } };
