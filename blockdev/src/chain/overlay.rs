//! Puts a qcow2 file over a disk, to take its writes. The disk itself, the *base*, is only read.

use std::fs::{self, File, Permissions, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tempfile::NamedTempFile;

use super::backing::{folder_of, resolve};
use super::image::{Chain, assemble, read_header, stated_format};
use crate::qcow2::{Backing, Header, Parts, empty_image};
use crate::scheme::{Scheme, public_name};
use crate::{BlockDevice, OpenError, OpenErrorKind, OpenOptions, file};

const CLUSTER_SIZE: u64 = 64 << 10;

/// qemu drops the part of a disk that does not fill a sector, so an overlay's size is rounded up.
const SECTOR: u64 = 512;

type Device = Arc<dyn BlockDevice>;

/// Opens the disk at `path`, under the overlays that `options` asks for. See
/// [`OpenOptions::open_layered`] for `layer`.
pub(crate) fn open<E: From<OpenError>>(
    path: &Path,
    options: &OpenOptions,
    mut layer: impl FnMut(Device, Option<&dyn BlockDevice>) -> Result<Device, E>,
) -> Result<Device, E> {
    let is_snapshot = options.snapshot && !options.read_only;
    let lower = options.clone().read_only(options.read_only || is_snapshot);
    let disk = match &options.overlay {
        Some(overlay) => {
            let (container, header, base) = open_overlay(path, overlay, &lower)?;
            let base = layer(base, Some(&*container))?;
            assemble(overlay, parts(container, header, base, &lower), &lower)?
        }
        None => Chain::open(path, &lower, 0)?.device,
    };
    let disk = layer(disk, None)?;
    Ok(if is_snapshot { open_snapshot(disk, options)? } else { disk })
}

/// The overlay's file and header, and its base.
fn open_overlay(
    base: &Path,
    path: &Path,
    options: &OpenOptions,
) -> Result<(Device, Header, Device), OpenError> {
    let refuse = |kind, why: &str| OpenError::new(kind, &public_name(path), why);
    if Scheme::of(path).is_some() {
        return Err(refuse(
            OpenErrorKind::Unsupported,
            "cannot be an overlay, which is a local file",
        ));
    }
    let mut base_options = options.clone().read_only(true);
    let mut opened_base = None;
    let is_empty = fs::metadata(path).is_ok_and(|file| file.is_file() && file.len() == 0);
    if is_empty || !path.exists() {
        if options.read_only {
            let why = "is no overlay yet, and none is made with --read-only or --snapshot";
            return Err(refuse(OpenErrorKind::NotFound, why));
        }
        let chain = opened_base.insert(Chain::open(base, &base_options, 1)?);
        match create(path, chain.device.size(), &backing_for(base, chain, path)?) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                return Err(refuse(
                    OpenErrorKind::InUse,
                    "is locked: another program has it in use",
                ));
            }
            Err(error) if error.kind() != ErrorKind::AlreadyExists => {
                return Err(refuse(OpenErrorKind::Io, &format!("cannot be made: {error}")));
            }
            // If another opener was quicker, its overlay is checked like any other.
            _ => {}
        }
    }

    let container = file::open(path, &options.clone().force_raw(true))?;
    let mut header = read_header(path, &*container)?;
    let Some(backing) = &header.backing else {
        return Err(refuse(OpenErrorKind::Unsupported, "is not an overlay: it names no base"));
    };
    let stated = stated_format(path, backing)?;
    base_options.format = options.chosen_format().or(stated);
    let chain = opened_base.map_or_else(|| Chain::open(base, &base_options, 1), Ok)?;
    let is_same_base =
        resolve(path, &backing.name).map(|named| public_name(&named)) == Some(full_name(base));
    let is_another = !is_same_base || stated.is_some_and(|format| format != chain.format);
    if is_another && !options.trust_base {
        let named = public_name(Path::new(&*String::from_utf8_lossy(&backing.name)));
        let why = format!(
            "is an overlay on {}, as {}, not on {}, as {}; if that is the same disk, use --trust-base",
            named.display(),
            stated.unwrap_or(chain.format),
            public_name(base).display(),
            chain.format,
        );
        return Err(refuse(OpenErrorKind::BaseChanged, &why));
    }
    chain.check_unchanged(path, backing, options)?;
    if options.trust_base && !options.read_only {
        let present = backing_for(base, &chain, path)?;
        if is_another || (backing.record.is_some() && backing.record != present.record) {
            let rewritten = header.set_backing(&*container, present);
            rewritten.map_err(|error| OpenError::caused_by(path, &error))?;
        }
    }
    Ok((container, header, chain.device))
}

/// What `overlay` is to say of `base`, which is open as `chain`.
fn backing_for(base: &Path, chain: &Chain, overlay: &Path) -> Result<Backing, OpenError> {
    Ok(Backing {
        name: name_in_overlay(base, overlay).as_os_str().as_bytes().to_vec(),
        format: Some(chain.format.to_string().into_bytes()),
        record: Some(chain.fingerprint()?.record()),
    })
}

fn open_snapshot(base: Device, options: &OpenOptions) -> Result<Device, OpenError> {
    // /tmp is often memory.
    let folder = std::env::var_os("TMPDIR")
        .filter(|it| !it.is_empty())
        .map_or("/var/tmp".into(), PathBuf::from);
    let backing = Backing { name: b"base".to_vec(), ..Backing::default() };
    let temporary = write_empty(&folder, 0o600, base.size(), &backing).map_err(|error| {
        let why =
            format!("cannot hold the temporary overlay: {error}; set TMPDIR to another folder");
        OpenError::new(OpenErrorKind::Io, &folder, why)
    })?;
    // The file loses its name when this returns, so not even a crash leaves it behind.
    let container = file::open(temporary.path(), &options.clone().force_raw(true))?;
    let header = read_header(temporary.path(), &*container)?;
    assemble(
        temporary.path(),
        Parts { is_temporary: true, ..parts(container, header, base, options) },
        options,
    )
}

fn parts(container: Device, mut header: Header, base: Device, options: &OpenOptions) -> Parts {
    if header.size == base.size().next_multiple_of(SECTOR) {
        header.size = base.size();
    }
    let (backing, is_read_only) = (Some(base), options.read_only);
    Parts { container, header, backing, depth: 0, is_read_only, is_temporary: false, is_file: true }
}

/// The name of a disk from anywhere, with no secret in it.
fn full_name(path: &Path) -> PathBuf {
    match Scheme::of(path) {
        None => fs::canonicalize(path).unwrap_or_else(|_| path.to_owned()),
        Some(_) => public_name(path),
    }
}

/// A base in the overlay's own folder is named without it, so that the two can be moved together.
/// An overlay behind a link has two folders, so it names its base in full.
fn name_in_overlay(base: &Path, overlay: &Path) -> PathBuf {
    let name = full_name(base);
    match name.file_name() {
        // qemu takes what comes before a colon for a protocol.
        Some(file) if !overlay.is_symlink() && name.parent() == folder_of(overlay).as_deref() => {
            Path::new(if file.as_bytes().contains(&b':') { "." } else { "" }).join(file)
        }
        _ => name,
    }
}

fn write_empty(
    folder: &Path,
    mode: u32,
    size: u64,
    backing: &Backing,
) -> io::Result<NamedTempFile> {
    let (start, length) = empty_image(size.next_multiple_of(SECTOR), CLUSTER_SIZE, Some(backing))?;
    let mut builder = tempfile::Builder::new();
    let mut file = builder
        .prefix(".bufcache-")
        .permissions(Permissions::from_mode(mode))
        .tempfile_in(folder)?;
    file.write_all(&start)?;
    file.as_file().set_len(length)?;
    Ok(file)
}

/// Where the links from `path` end, whether or not there is a file.
fn follow_links(path: &Path) -> io::Result<PathBuf> {
    const MOST_LINKS: usize = 40;

    let mut path = path.to_owned();
    for _ in 0..MOST_LINKS {
        let Ok(target) = fs::read_link(&path) else { return Ok(path) };
        path.pop();
        path.push(target);
    }
    Err(io::Error::from_raw_os_error(libc::ELOOP))
}

/// Locks the empty file at `path`, if there is a file, so that nobody else replaces it too.
fn lock_empty_file(path: &Path) -> io::Result<Option<File>> {
    let file = match File::options().write(true).open(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        file => file?,
    };
    if let Err(TryLockError::WouldBlock) = file.try_lock() {
        return Err(ErrorKind::WouldBlock.into());
    }
    let named = fs::metadata(path)?;
    if named.len() > 0 || named.ino() != file.metadata()?.ino() {
        return Err(ErrorKind::AlreadyExists.into());
    }
    Ok(Some(file))
}

/// The overlay gets its name only once it is whole and durable. It replaces only an empty file.
fn create(path: &Path, size: u64, backing: &Backing) -> io::Result<()> {
    let path = &follow_links(path)?;
    let folder = folder_of(path).ok_or_else(|| io::Error::other("its folder does not exist"))?;
    let empty = lock_empty_file(path)?;
    let mode = fs::metadata(path).map_or(0o666, |empty| empty.permissions().mode());
    let file = write_empty(&folder, mode, size, backing)?;
    file.as_file().sync_all()?;
    if empty.is_some() { file.persist(path) } else { file.persist_noclobber(path) }?;
    File::open(folder)?.sync_all()
}
