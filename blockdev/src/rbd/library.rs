//! The functions of librados and librbd, with the signatures in `librados.h` and `librbd.h`.

#![allow(unsafe_code)]

use std::error::Error;
use std::ffi::{c_char, c_int, c_void};
use std::sync::OnceLock;

/// A cluster, a pool, an image or a completion.
pub(super) type Handle = *mut c_void;

type Callback = extern "C" fn(Handle, *mut c_void);

pub(super) const FEATURE_EXCLUSIVE_LOCK: u64 = 1 << 2;
pub(super) const FEATURE_JOURNALING: u64 = 1 << 6;
pub(super) const LOCK_MODE_EXCLUSIVE: c_int = 0;
pub(super) const WRITE_ZEROES_THICK_PROVISION: c_int = 1;

/// `rbd_image_watcher_t`.
#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Watcher {
    pub(super) address: *mut c_char,
    pub(super) id: i64,
    pub(super) cookie: u64,
}

/// `rbd_config_option_t`.
#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Setting {
    pub(super) name: *mut c_char,
    pub(super) value: *mut c_char,
    pub(super) source: c_int,
}

macro_rules! functions {
    ($(fn $name:ident($($argument:ty),*) $(-> $result:ty)?;)+) => {
        pub(super) struct Library {
            $(pub(super) $name: unsafe extern "C" fn($($argument),*) $(-> $result)?,)+
        }

        fn load() -> Result<Library, libloading::Error> {
            // SAFETY: librbd's initialisers ask nothing of the program that loads it.
            let library = unsafe { libloading::Library::new("librbd.so.1") }?;
            // It starts threads, so it can never be unloaded.
            let library = Box::leak(Box::new(library));
            // SAFETY: each type is that of the C declaration, and the library stays loaded. The
            // search also covers librados, which librbd depends on.
            unsafe { Ok(Library { $($name: *library.get(stringify!($name))?,)+ }) }
        }
    };
}

functions! {
    fn rados_create(*mut Handle, *const c_char) -> c_int;
    fn rados_conf_read_file(Handle, *const c_char) -> c_int;
    fn rados_conf_parse_env(Handle, *const c_char) -> c_int;
    fn rados_conf_set(Handle, *const c_char, *const c_char) -> c_int;
    fn rados_connect(Handle) -> c_int;
    fn rados_shutdown(Handle);
    fn rados_ioctx_create(Handle, *const c_char, *mut Handle) -> c_int;
    fn rados_ioctx_set_namespace(Handle, *const c_char);
    fn rados_ioctx_destroy(Handle);

    fn rbd_open(Handle, *const c_char, *mut Handle, *const c_char) -> c_int;
    fn rbd_open_read_only(Handle, *const c_char, *mut Handle, *const c_char) -> c_int;
    fn rbd_close(Handle) -> c_int;
    fn rbd_get_size(Handle, *mut u64) -> c_int;
    fn rbd_get_features(Handle, *mut u64) -> c_int;
    fn rbd_config_image_list(Handle, *mut Setting, *mut c_int) -> c_int;
    fn rbd_config_image_list_cleanup(*mut Setting, c_int);
    fn rbd_get_id(Handle, *mut c_char, usize) -> c_int;
    fn rbd_metadata_get(Handle, *const c_char, *mut c_char, *mut usize) -> c_int;
    fn rbd_metadata_set(Handle, *const c_char, *const c_char) -> c_int;
    fn rbd_metadata_remove(Handle, *const c_char) -> c_int;
    fn rbd_lock_acquire(Handle, c_int) -> c_int;
    fn rbd_list_lockers(
        Handle, *mut c_int, *mut c_char, *mut usize, *mut c_char, *mut usize,
        *mut c_char, *mut usize, *mut c_char, *mut usize
    ) -> isize;
    fn rbd_watchers_list(Handle, *mut Watcher, *mut usize) -> c_int;
    fn rbd_watchers_list_cleanup(*mut Watcher, usize);

    fn rbd_aio_create_completion(*mut c_void, Callback, *mut Handle) -> c_int;
    fn rbd_aio_get_return_value(Handle) -> isize;
    fn rbd_aio_release(Handle);
    fn rbd_aio_readv(Handle, *const libc::iovec, c_int, u64, Handle) -> c_int;
    fn rbd_aio_writev(Handle, *const libc::iovec, c_int, u64, Handle) -> c_int;
    fn rbd_aio_discard(Handle, u64, u64, Handle) -> c_int;
    fn rbd_aio_write_zeroes(Handle, u64, usize, Handle, c_int, c_int) -> c_int;
    fn rbd_aio_flush(Handle, Handle) -> c_int;
}

impl Library {
    /// The error is the dynamic loader's message.
    pub(super) fn get() -> Result<&'static Self, &'static String> {
        static LIBRARY: OnceLock<Result<Library, String>> = OnceLock::new();
        let describe = |error: libloading::Error| error.source().unwrap_or(&error).to_string();
        LIBRARY.get_or_init(|| load().map_err(describe)).as_ref()
    }
}
