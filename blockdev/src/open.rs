//! The ways to open a device.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::scheme::{Scheme, public_name};
use crate::{BlockDevice, OpenError, OpenOptions};

impl OpenOptions {
    /// Whether [`open`](Self::open) takes `path` for the address of a remote device.
    pub fn is_remote(path: impl AsRef<Path>) -> bool {
        Scheme::of(path.as_ref()).is_some()
    }

    /// `path` as it may be shown or stored: without the parts of an address that can be secret, such
    /// as a password or a signed query.
    pub fn public_name(path: impl AsRef<Path>) -> PathBuf {
        public_name(path.as_ref())
    }

    /// Opens and locks the device at `path`, which may also be an address: `nbd://HOST/EXPORT`,
    /// `nbds://`, `nbd+unix:///EXPORT?socket=PATH`, `nbds+unix://`, `rbd:POOL/IMAGE`, `http://`,
    /// `https://` or `s3://BUCKET/KEY`. Of a qcow2 image it opens the disk inside.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Arc<dyn BlockDevice>, OpenError> {
        self.open_layered(path, |device, _| Ok(device))
    }

    /// [`open`](Self::open), but `layer` may put a device of its own into the stack, such as a cache.
    ///
    /// With an [overlay](Self::overlay), it is first given the base, and the overlay's file to look
    /// at. In any case it is then given the whole disk, before a [snapshot](Self::snapshot) covers that.
    pub fn open_layered<E: From<OpenError>>(
        &self,
        path: impl AsRef<Path>,
        mut layer: impl FnMut(
            Arc<dyn BlockDevice>,
            Option<&dyn BlockDevice>,
        ) -> Result<Arc<dyn BlockDevice>, E>,
    ) -> Result<Arc<dyn BlockDevice>, E> {
        if let Some(size) = self.create.filter(|_| !self.read_only && !Self::is_remote(&path)) {
            crate::file::create(path.as_ref(), size)?;
        }
        #[cfg(feature = "qcow2")]
        return crate::chain::open(path.as_ref(), self, &mut layer);
        #[cfg(not(feature = "qcow2"))]
        return layer(self.open_raw(path.as_ref())?, None);
    }

    /// Opens the disk inside the qcow2 image that `container` holds. Of these options only
    /// [`read_only`](Self::read_only) counts. No name in the image is followed, so an image that has
    /// a backing file must be given it, open.
    #[cfg(feature = "qcow2")]
    pub fn open_qcow2(
        &self,
        container: Arc<dyn BlockDevice>,
        backing: Option<Arc<dyn BlockDevice>>,
    ) -> Result<Arc<dyn BlockDevice>, OpenError> {
        crate::chain::open_on_device(container, backing, self)
    }

    #[cfg(not(feature = "qcow2"))]
    fn open_raw(&self, path: &Path) -> Result<Arc<dyn BlockDevice>, OpenError> {
        use crate::{ImageFormat, backend};

        let format = self.chosen_format();
        if self.overlay.is_some() || self.snapshot || format == Some(ImageFormat::Qcow2) {
            return Err(OpenError::left_out("a qcow2 image or an overlay", "qcow2"));
        }
        let device = backend::open(path, &self.clone().force_raw(format.is_some()))?;
        if format.is_none() && matches!(Scheme::of(path), Some(Scheme::Http | Scheme::S3)) {
            backend::check_raw(&*device, &public_name(path))?;
        }
        Ok(device)
    }
}
