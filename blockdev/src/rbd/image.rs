//! Connecting to a cluster, and opening and locking an image in it.

#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_char, c_int};
use std::io::{self, ErrorKind};
use std::path::Path;
use std::ptr::{null, null_mut};

use super::address::Address;
use super::library::{
    FEATURE_EXCLUSIVE_LOCK, FEATURE_JOURNALING, Handle, LOCK_MODE_EXCLUSIVE, Library, Setting,
    Watcher,
};
use crate::{OpenError, OpenErrorKind};

const CACHE: &CStr = c"rbd_cache";
const COPY_ON_READ: &CStr = c"rbd_clone_copy_on_read";

/// An open image. It must not be dropped on one of librbd's threads.
pub(super) struct Image {
    pub(super) library: &'static Library,
    // Each handle is null until it has been made.
    cluster: Handle,
    pool: Handle,
    pub(super) handle: Handle,
    /// Whether librbd may hold a finished change in its memory until a flush.
    pub(super) has_cache: bool,
}

// SAFETY: librados and librbd allow their handles to be used from any thread.
unsafe impl Send for Image {}
// SAFETY: and from several at once.
unsafe impl Sync for Image {}

/// Ceph returns a negated `errno` on failure.
pub(super) fn check(result: c_int) -> io::Result<()> {
    if result < 0 { Err(io::Error::from_raw_os_error(-result)) } else { Ok(()) }
}

impl Image {
    pub(super) fn open(name: &Path, address: &Address, read_only: bool) -> Result<Self, OpenError> {
        let library = Library::get().map_err(|why| {
            let why =
                format!("needs librbd from Ceph 16 or later: {why}; install the librbd1 package");
            OpenError::new(OpenErrorKind::Unsupported, name, why)
        })?;
        if address.snapshot.is_some() && !read_only {
            return Err(OpenError::new(
                OpenErrorKind::ReadOnly,
                name,
                "is a snapshot; use --read-only",
            ));
        }
        let mut image = Self {
            library,
            cluster: null_mut(),
            pool: null_mut(),
            handle: null_mut(),
            has_cache: false,
        };
        image.configure(name, address)?;
        image.connect(name, address, read_only)?;
        if address.snapshot.is_none() {
            image.claim(name, read_only)?;
        }
        if read_only && let Err(error) = image.watch(address) {
            tracing::warn!(?name, %error, "a resize or a removal of the image will go unnoticed");
        }
        // librbd sets its cache up on opening, so a later change of the setting has no effect.
        image.has_cache = image.is_on(CACHE);
        if image.has_cache {
            tracing::warn!(
                ?name,
                "the image or its pool turns on librbd's cache, so data is cached twice and each \
                 write is followed by a flush; run `rbd config image set POOL/IMAGE rbd_cache false`"
            );
        }
        Ok(image)
    }

    fn configure(&mut self, name: &Path, address: &Address) -> Result<(), OpenError> {
        let library = self.library;
        // SAFETY: the user is a C string or null, and the handle is written only on success.
        check(unsafe { (library.rados_create)(&mut self.cluster, optional(&address.user)) })
            .map_err(failed(name, "start a Ceph client", "check the id option"))?;

        // SAFETY: the cluster is valid and not connected. A null path means the usual places.
        let read = unsafe {
            (library.rados_conf_read_file)(self.cluster, optional(&address.configuration))
        };
        // Without a file, the options or the environment may still say where the cluster is.
        if address.configuration.is_some() {
            check(read).map_err(failed(
                name,
                "read Ceph's configuration",
                "check the conf option",
            ))?;
        }
        // SAFETY: as above. A null name means CEPH_ARGS.
        check(unsafe { (library.rados_conf_parse_env)(self.cluster, null()) }).map_err(failed(
            name,
            "parse CEPH_ARGS",
            "correct it",
        ))?;

        // Ceph's own limit on reaching a monitor is five minutes.
        let defaults = [(c"client_mount_timeout", c"15")];
        let given = address.settings.iter().map(|(key, value)| (&**key, &**value));
        // Copying on read would make a reader take the lock, and write.
        let fixed = [(CACHE, c"false"), (COPY_ON_READ, c"false")];
        for (key, value) in defaults.into_iter().chain(given).chain(fixed) {
            // SAFETY: the cluster is valid, and both are C strings.
            check(unsafe { (library.rados_conf_set)(self.cluster, key.as_ptr(), value.as_ptr()) })
                .map_err(failed(
                    name,
                    &format!("set {key:?}"),
                    "check that option's name and value",
                ))?;
        }
        Ok(())
    }

    fn connect(
        &mut self,
        name: &Path,
        address: &Address,
        read_only: bool,
    ) -> Result<(), OpenError> {
        let library = self.library;
        let advice =
            "check that it runs, and the configuration (conf=FILE or CEPH_CONF) and keyring";
        // SAFETY: the cluster is valid.
        check(unsafe { (library.rados_connect)(self.cluster) }).map_err(failed(
            name,
            "connect to the Ceph cluster",
            advice,
        ))?;
        // SAFETY: the cluster is connected, and the handle is written only on success.
        check(unsafe {
            (library.rados_ioctx_create)(self.cluster, address.pool.as_ptr(), &mut self.pool)
        })
        .map_err(failed(name, "open the pool", "`ceph osd pool ls` lists the pools"))?;
        // SAFETY: the pool is valid, and the name is a C string.
        unsafe { (library.rados_ioctx_set_namespace)(self.pool, address.namespace.as_ptr()) };

        let open = if read_only { library.rbd_open_read_only } else { library.rbd_open };
        let mut handle = null_mut();
        // SAFETY: the pool is valid, the image is a C string, and the snapshot is one or null.
        check(unsafe {
            open(self.pool, address.image.as_ptr(), &mut handle, optional(&address.snapshot))
        })
        .map_err(failed(name, "open the image", "`rbd ls -l POOL` lists the images"))?;
        self.handle = handle;
        Ok(())
    }

    /// Opens a read-only image again, this time with a watch on its header. Without one librbd
    /// never hears of a change, and reads zeros from an image that has been shrunk or removed.
    fn watch(&mut self, address: &Address) -> io::Result<()> {
        if address.snapshot.is_none() && self.features()? & FEATURE_JOURNALING != 0 {
            return Err(io::Error::other("with journaling, a watching reader would take the lock"));
        }
        if address.snapshot.is_none() && self.is_on(COPY_ON_READ) {
            return Err(io::Error::other(
                "with rbd_clone_copy_on_read, a watching reader would write",
            ));
        }
        let (image, snapshot) = (address.image.as_ptr(), optional(&address.snapshot));
        let mut handle = null_mut();
        // SAFETY: the pool is valid, the image is a C string, and the snapshot is one or null.
        check(unsafe { (self.library.rbd_open)(self.pool, image, &mut handle, snapshot) })?;
        // SAFETY: the old handle is open, has had no request, and is not used again.
        unsafe { (self.library.rbd_close)(std::mem::replace(&mut self.handle, handle)) };
        Ok(())
    }

    /// Whether a setting that we turned off is on all the same, or may be. One that is stored with
    /// the image or its pool outranks the client's, and librbd has no way to overrule it.
    fn is_on(&self, key: &CStr) -> bool {
        let mut settings = [Setting { name: null_mut(), value: null_mut(), source: 0 }; 512];
        let mut count = settings.len() as c_int;
        // SAFETY: the image is open, and there is room for `count` settings.
        if unsafe {
            (self.library.rbd_config_image_list)(self.handle, settings.as_mut_ptr(), &mut count)
        } < 0
        {
            return true;
        }
        // SAFETY: on success the first `count` have two C strings, read before they are freed.
        unsafe {
            let is_off = settings[..count as usize].iter().any(|setting| {
                let value = CStr::from_ptr(setting.value).to_bytes();
                CStr::from_ptr(setting.name) == key
                    && (value == b"0" || value.eq_ignore_ascii_case(b"false"))
            });
            (self.library.rbd_config_image_list_cleanup)(settings.as_mut_ptr(), count);
            !is_off
        }
    }

    fn features(&self) -> io::Result<u64> {
        let mut features = 0;
        // SAFETY: the image is open.
        check(unsafe { (self.library.rbd_get_features)(self.handle, &mut features) })?;
        Ok(features)
    }

    /// Refuses an image that another client writes to, and takes the lock of one to be written.
    fn claim(&self, name: &Path, read_only: bool) -> Result<(), OpenError> {
        let in_use = |owner: &str| {
            let why = format!(
                "is locked by {owner}; stop that client first (the lock of one that has died can \
                 be taken after about 30 seconds)"
            );
            Err(OpenError::new(OpenErrorKind::InUse, name, why))
        };
        // Asking for the lock would make a running virtual machine hand it over.
        if let Some(owner) = self.lock_owner().filter(|owner| self.is_watched_by(owner)) {
            return in_use(&format!("the Ceph client at {}", owner.to_string_lossy()));
        }
        if read_only {
            return Ok(());
        }

        let features = self.features().map_err(|error| OpenError::io(name, error))?;
        if features & FEATURE_EXCLUSIVE_LOCK == 0 {
            let why = "cannot be locked; run `rbd feature enable POOL/IMAGE exclusive-lock`, or use \
                       --read-only";
            return Err(OpenError::new(OpenErrorKind::Unsupported, name, why));
        }
        // SAFETY: the image is open.
        match -unsafe { (self.library.rbd_lock_acquire)(self.handle, LOCK_MODE_EXCLUSIVE) } {
            libc::EROFS | libc::EBUSY | libc::EAGAIN => in_use("another Ceph client"),
            error => {
                check(-error).map_err(failed(name, "take the lock", "check the user's rights"))
            }
        }
    }

    /// The network address of the client that holds the exclusive lock.
    fn lock_owner(&self) -> Option<CString> {
        let mut texts = [[0u8; 1024]; 4];
        let (mut lengths, mut is_exclusive) = (texts.each_ref().map(|text| text.len()), 0);
        let [tag, clients, cookies, addresses] =
            texts.each_mut().map(|text| text.as_mut_ptr().cast());
        let [tag_len, clients_len, cookies_len, addresses_len] = lengths.each_mut();
        // SAFETY: the image is open, and each buffer is as long as its length says.
        let lockers = unsafe {
            (self.library.rbd_list_lockers)(
                self.handle,
                &mut is_exclusive,
                tag,
                tag_len,
                clients,
                clients_len,
                cookies,
                cookies_len,
                addresses,
                addresses_len,
            )
        };
        let first_address = CStr::from_bytes_until_nul(&texts[3]).ok()?;
        (lockers > 0).then(|| first_address.to_owned())
    }

    /// Whether the cluster takes the client at `address` to be alive. If it cannot tell, it does.
    fn is_watched_by(&self, address: &CStr) -> bool {
        let mut watchers = [Watcher { address: null_mut(), id: 0, cookie: 0 }; 256];
        let mut count = watchers.len();
        // SAFETY: there is room for `count` watchers.
        if unsafe {
            (self.library.rbd_watchers_list)(self.handle, watchers.as_mut_ptr(), &mut count)
        } < 0
        {
            return true;
        }
        // SAFETY: on success the first `count` addresses are C strings, read before they are freed.
        unsafe {
            let is_found =
                watchers[..count].iter().any(|watcher| CStr::from_ptr(watcher.address) == address);
            (self.library.rbd_watchers_list_cleanup)(watchers.as_mut_ptr(), count);
            is_found
        }
    }

    pub(super) fn size(&self) -> io::Result<u64> {
        let mut size = 0;
        // SAFETY: the image is open.
        check(unsafe { (self.library.rbd_get_size)(self.handle, &mut size) }).map(|()| size)
    }
}

impl Drop for Image {
    fn drop(&mut self) {
        // SAFETY: each handle that was made is closed once, before the one that it came from. A
        // request keeps its image alive, so none is in flight. Closing gives up the lock.
        unsafe {
            if !self.handle.is_null() {
                (self.library.rbd_close)(self.handle);
            }
            if !self.pool.is_null() {
                (self.library.rados_ioctx_destroy)(self.pool);
            }
            if !self.cluster.is_null() {
                (self.library.rados_shutdown)(self.cluster);
            }
        }
    }
}

fn optional(text: &Option<CString>) -> *const c_char {
    text.as_deref().map_or(null(), CStr::as_ptr)
}

fn failed(name: &Path, step: &str, advice: &str) -> impl FnOnce(io::Error) -> OpenError {
    move |error| {
        let kind = match error.kind() {
            ErrorKind::NotFound => OpenErrorKind::NotFound,
            ErrorKind::PermissionDenied => OpenErrorKind::PermissionDenied,
            _ => OpenErrorKind::Io,
        };
        OpenError::new(kind, name, format!("cannot be opened: failed to {step}: {error}; {advice}"))
    }
}
