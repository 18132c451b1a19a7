//! One export, from when its disk is open until its clients have gone.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use anyhow::Result;
use parking_lot::Mutex;

use super::spec::Spec;
use crate::operate::control::{self, AliasTask};
use crate::operate::subject::{Disk, Subject};
use crate::serve::nbd::{self, Listing};
use crate::serve::request::Export;
use crate::serve::vhost;
use crate::support::message::note;

/// All that can fail has been done, and no client can see it yet.
pub(super) struct Prepared {
    pub(super) spec: Spec,
    pub(super) export: Export,
    pub(super) disk: Arc<Disk>,
    pub(super) socket: Option<Socket>,
    pub(super) identity: Option<u64>,
}

/// A vhost-user socket, and the control socket that is found through it.
pub(super) struct Socket(vhost::Socket, AliasTask);

impl Socket {
    pub(super) fn bind(spec: &Spec, subject: &Arc<Subject>) -> Result<Option<Self>> {
        let Some(path) = &spec.vhost_user else { return Ok(None) };
        let socket = vhost::Socket::bind(path)?;
        let alias = control::listen_in_task(&socket.path, subject)?;
        Ok(Some(Self(socket, alias)))
    }
}

pub(super) struct Offer {
    pub(super) spec: Mutex<Spec>,
    pub(super) disk: Arc<Disk>,
    pub(super) listing: Arc<Listing>,
    vhost: Option<Arc<vhost::Server>>,
    alias: Mutex<Option<AliasTask>>,
    /// Whether it goes when the config file no longer has it.
    pub(super) is_from_file: AtomicBool,
    /// Held by whoever is removing it.
    pub(super) removal: Mutex<()>,
}

impl Offer {
    /// Lets clients in. The default export also answers to NBD's empty name.
    pub(super) fn start(prepared: Prepared, is_default: bool, nbd: &nbd::Server) -> Self {
        let Prepared { spec, export, disk, socket, identity } = prepared;
        let export = Arc::new(export);
        let (socket, alias) = socket.map(|Socket(socket, alias)| (socket, alias)).unzip();
        let vhost = socket.map(|socket| start_vhost(socket, &spec, &export, &disk, identity));
        let listing = Arc::new(Listing::new(export, &spec.name, spec.description.clone()));
        nbd.offer(&listing, is_default);
        let (alias, is_from_file, removal) = (alias.into(), false.into(), ().into());
        Self { spec: spec.into(), disk, listing, vhost, alias, is_from_file, removal }
    }

    /// Takes on a spec that the present one [can become](Spec::can_become). What `ctl` has set since
    /// stays, unless the spec changes it.
    pub(super) fn update(&self, new: Spec) {
        let mut spec = self.spec.lock();
        if spec.disk.write_mode != new.disk.write_mode {
            self.disk.cache.set_write_mode(new.disk.write_mode);
        }
        self.listing.set_description(new.description.clone());
        *spec = new;
    }

    /// Returns when its requests in flight have ended, and its clients have gone.
    pub(super) async fn withdraw(&self, nbd: &nbd::Server) {
        *self.alias.lock() = None;
        let guest = async {
            if let Some(server) = &self.vhost {
                server.stop().await;
            }
        };
        tokio::join!(nbd.withdraw(&self.listing), guest);
    }
}

fn start_vhost(
    socket: vhost::Socket,
    spec: &Spec,
    export: &Arc<Export>,
    disk: &Disk,
    identity: Option<u64>,
) -> Arc<vhost::Server> {
    let tail = disk.cache.size() % vhost::SECTOR;
    if tail > 0 {
        let image = disk.cache.describe_device();
        note(format_args!("a guest cannot see the last {tail} bytes of {image}: no whole sector"));
    }
    let image = crate::support::files::name_of(&spec.image);
    let name = if spec.name.is_empty() { image.rsplit('/').next() } else { Some(&*spec.name) };
    let serial = spec.serial.clone().unwrap_or_else(|| vhost::serial_for(name.unwrap_or_default()));
    let device = vhost::Device::new(Arc::clone(export), &serial, identity);
    let server = vhost::Server::start(socket, device);
    let told = Arc::clone(&server);
    disk.on_resize(move |_| {
        told.announce_size();
        Ok(())
    });
    server
}
