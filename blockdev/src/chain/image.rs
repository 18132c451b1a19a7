//! Opens an image with the backing files below it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::backing;
use super::format::{Verdict, open_container};
use super::record::Fingerprint;
use crate::qcow2::{Backing, Header, Parts, Qcow2};
use crate::scheme::{Scheme, public_name};
use crate::{BlockDevice, ImageFormat, OpenError, OpenErrorKind, OpenOptions};

const LONGEST_CHAIN: u64 = 64;

/// An open disk, and the containers that it is made of.
pub(super) struct Chain {
    pub(super) device: Arc<dyn BlockDevice>,
    pub(super) format: ImageFormat,
    /// From the bottom up.
    containers: Vec<(PathBuf, Arc<dyn BlockDevice>)>,
}

impl Chain {
    /// Opens the image at `path`, which has `depth` others above it.
    pub(super) fn open(path: &Path, options: &OpenOptions, depth: u64) -> Result<Self, OpenError> {
        let name = public_name(path);
        let (container, verdict) = open_container(path, options)?;
        let own = (path.to_owned(), Arc::clone(&container));
        if verdict == Verdict::Raw {
            return Ok(Self { device: container, format: ImageFormat::Raw, containers: vec![own] });
        }
        let header = read_header(&name, &*container)?;
        let (backing, mut containers) = match &header.backing {
            None => (None, Vec::new()),
            Some(_) if verdict == Verdict::GuessedQcow2 => {
                let why = "looks like a qcow2 image with a backing file, but is not named .qcow2, and \
                           a guest can write such a header to a raw disk; use --image-format qcow2 \
                           or --force-raw (for a backing file, `qemu-img rebase -u -F` sets the format)";
                return Err(OpenError::new(OpenErrorKind::NotRaw, &name, why));
            }
            Some(backing) => {
                let below = Self::open_backing(path, backing, options, depth + 1)?;
                (Some(below.device), below.containers)
            }
        };
        containers.push(own);
        let (is_read_only, is_file) = (options.read_only, Scheme::of(path).is_none());
        let parts =
            Parts { container, header, backing, depth, is_read_only, is_temporary: false, is_file };
        Ok(Self {
            device: assemble(&name, parts, options)?,
            format: ImageFormat::Qcow2,
            containers,
        })
    }

    fn open_backing(
        image: &Path,
        backing: &Backing,
        options: &OpenOptions,
        depth: u64,
    ) -> Result<Self, OpenError> {
        let name = public_name(image);
        if depth > LONGEST_CHAIN {
            let why = format!(
                "is in a chain of more than {LONGEST_CHAIN} backing files, or in a loop of them"
            );
            return Err(OpenError::new(OpenErrorKind::Damaged, &name, why));
        }
        let path = backing::locate(image, &backing.name, &options.allowed_backing)?;
        let mut below = options.clone().read_only(true).force_raw(false);
        below.format = stated_format(&name, backing)?;
        let chain = Self::open(&path, &below, depth)?;
        chain.check_unchanged(&name, backing, options).map(|()| chain)
    }

    pub(super) fn fingerprint(&self) -> Result<Fingerprint, OpenError> {
        self.containers.iter().try_fold(Fingerprint::NOTHING, |below, (path, container)| {
            below.with(path, &**container).map_err(|error| OpenError::io(&public_name(path), error))
        })
    }

    /// Refuses to be the base of `overlay` if that was made on something else.
    pub(super) fn check_unchanged(
        &self,
        overlay: &Path,
        backing: &Backing,
        options: &OpenOptions,
    ) -> Result<(), OpenError> {
        match &backing.record {
            Some(record) if !options.trust_base => self.fingerprint()?.check(overlay, record),
            _ => Ok(()),
        }
    }
}

/// The format that `image` says its backing file has.
pub(super) fn stated_format(
    image: &Path,
    backing: &Backing,
) -> Result<Option<ImageFormat>, OpenError> {
    let format = backing.format.as_deref().filter(|format| !format.is_empty());
    let parsed = format.map(String::from_utf8_lossy).map(|format| {
        format.parse().map_err(|_| {
            let why = format!(
                "has a backing file in the format {format:.16}, which bufcache cannot read"
            );
            OpenError::new(OpenErrorKind::Unsupported, image, why)
        })
    });
    parsed.transpose()
}

pub(super) fn read_header(name: &Path, container: &dyn BlockDevice) -> Result<Header, OpenError> {
    Header::read(container).map_err(|error| OpenError::caused_by(name, &error))
}

pub(super) fn assemble(
    name: &Path,
    parts: Parts,
    options: &OpenOptions,
) -> Result<Arc<dyn BlockDevice>, OpenError> {
    if parts.header.size == 0 {
        let why = "holds an empty disk; give it a size with `qemu-img resize`";
        return Err(OpenError::new(OpenErrorKind::Empty, name, why));
    }
    Ok(Arc::new(
        Qcow2::new(parts, &options.chosen_threads())
            .map_err(|error| OpenError::caused_by(name, &error))?,
    ))
}

/// The image in `container`, over the backing file that the caller has opened for it.
pub(crate) fn open_on_device(
    container: Arc<dyn BlockDevice>,
    backing: Option<Arc<dyn BlockDevice>>,
    options: &OpenOptions,
) -> Result<Arc<dyn BlockDevice>, OpenError> {
    let name = PathBuf::from(container.describe());
    let header = read_header(&name, &*container)?;
    if header.backing.is_some() != backing.is_some() {
        let why = if backing.is_some() {
            "has no backing file, but was given one"
        } else {
            "needs its backing file"
        };
        return Err(OpenError::new(OpenErrorKind::Unsupported, &name, why));
    }
    let is_read_only = options.read_only || container.is_read_only();
    assemble(
        &name,
        Parts {
            container,
            header,
            backing,
            depth: 0,
            is_read_only,
            is_temporary: false,
            is_file: false,
        },
        options,
    )
}
