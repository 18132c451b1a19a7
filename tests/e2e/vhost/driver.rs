//! A monitor and a virtio driver that check nothing before they send.

use std::fs::File;
use std::io::Read;
use std::net::Shutdown;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicUsize, fence};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rustix::fs::MemfdFlags;
use vhost::vhost_user::message::{VhostUserConfigFlags, VhostUserHeaderFlag, VhostUserInflight};
use vhost::vhost_user::{Frontend, VhostUserFrontend};
use vhost::{VhostBackend, VhostUserMemoryRegionInfo, VringConfigData};
use virtio_bindings::virtio_blk::{VIRTIO_BLK_T_FLUSH, VIRTIO_BLK_T_IN, VIRTIO_BLK_T_OUT};
use virtio_bindings::virtio_ring::{VRING_DESC_F_NEXT, VRING_DESC_F_WRITE};
use vm_memory::{Bytes, FileOffset, GuestAddress, GuestMemoryMmap};
use vmm_sys_util::eventfd::EventFd;
use vmm_sys_util::poll::PollContext;

use crate::support::eventually;

pub const NEXT: u16 = VRING_DESC_F_NEXT as u16;
pub const WRITE: u16 = VRING_DESC_F_WRITE as u16;
pub const SIZE: u16 = 16;
/// A status that no server gives.
pub const UNANSWERED: u8 = 0xee;

const QUEUES: u16 = 128;
/// Each queue has this much memory: its rings, and then room for four requests.
const AREA: u64 = 16 << 20;
pub const MEMORY_END: u64 = QUEUES as u64 * AREA;
const AVAILABLE: u64 = 0x400;
const USED: u64 = 0x800;
/// Where the monitor has the guest's memory.
const MONITOR_BASE: u64 = 1 << 40;
const PATIENCE: Duration = Duration::from_secs(60);

/// An address, a length, flags, and the index of the next.
pub type Descriptor = (u64, u32, u16, u16);

pub struct Machine {
    memory: GuestMemoryMmap,
    file: File,
    link: Mutex<Option<Link>>,
    /// Kept until the guest resets the disk.
    inflight: Mutex<Option<(VhostUserInflight, File)>>,
    queues: AtomicUsize,
}

struct Link {
    frontend: Frontend,
    socket: UnixStream,
    back_channel: UnixStream,
}

impl Machine {
    pub fn start(socket: &Path) -> Arc<Self> {
        let file = File::from(rustix::fs::memfd_create("guest", MemfdFlags::CLOEXEC).unwrap());
        file.set_len(MEMORY_END).unwrap();
        let backing = Some(FileOffset::new(file.try_clone().unwrap(), 0));
        let region = (GuestAddress(0), MEMORY_END as usize, backing);
        let memory = GuestMemoryMmap::from_ranges_with_files([region]).unwrap();
        let (link, inflight, queues) = Default::default();
        let machine = Self { memory, file, link, inflight, queues };
        machine.connect(socket);
        machine.into()
    }

    pub fn connect(&self, socket: &Path) {
        self.hang_up();
        let socket = UnixStream::connect(socket).unwrap();
        let mut frontend = Frontend::from_stream(socket.try_clone().unwrap(), QUEUES.into());
        frontend.set_owner().unwrap();
        frontend.set_features(frontend.get_features().unwrap()).unwrap();
        let extensions = frontend.get_protocol_features().unwrap();
        frontend.set_protocol_features(extensions).unwrap();
        frontend.set_hdr_flags(VhostUserHeaderFlag::NEED_REPLY);
        let (back_channel, theirs) = UnixStream::pair().unwrap();
        back_channel.set_read_timeout(Some(PATIENCE)).unwrap();
        frontend.set_backend_request_fd(&theirs).unwrap();
        frontend.set_mem_table(&[self.region(MEMORY_END)]).unwrap();
        *self.link.lock().unwrap() = Some(Link { frontend, socket, back_channel });
        self.share_inflight();
    }

    pub fn region(&self, memory_size: u64) -> VhostUserMemoryRegionInfo {
        VhostUserMemoryRegionInfo {
            guest_phys_addr: 0,
            memory_size,
            userspace_addr: MONITOR_BASE,
            mmap_offset: 0,
            mmap_handle: self.file.as_raw_fd(),
        }
    }

    fn share_inflight(&self) {
        let (mut kept, asked) =
            (self.inflight.lock().unwrap(), VhostUserInflight::new(0, 0, QUEUES, SIZE));
        self.send(|frontend| {
            let (layout, file) =
                kept.get_or_insert_with(|| frontend.get_inflight_fd(&asked).unwrap());
            frontend.set_inflight_fd(layout, file.as_raw_fd()).unwrap();
        });
    }

    /// Closing is not enough, as another test's child may have a copy of the socket for a moment.
    pub fn hang_up(&self) {
        if let Some(link) = self.link.lock().unwrap().take() {
            _ = link.socket.shutdown(Shutdown::Both);
        }
    }

    pub fn send<T>(&self, messages: impl FnOnce(&mut Frontend) -> T) -> T {
        messages(&mut self.link.lock().unwrap().as_mut().unwrap().frontend)
    }

    /// Accepts all that is offered but the features in `mask`, and returns all.
    pub fn decline_features(&self, mask: u64) -> u64 {
        self.send(|frontend| {
            let offered = frontend.get_features().unwrap();
            frontend.set_features(offered & !mask).map(|()| offered).unwrap()
        })
    }

    pub fn sectors(&self) -> u64 {
        let flags = VhostUserConfigFlags::empty();
        let (_, bytes) = self.send(|frontend| frontend.get_config(0, 8, flags, &[0; 8]).unwrap());
        u64::from_le_bytes(bytes.try_into().unwrap())
    }

    /// The code of the server's next message.
    pub fn next_message(&self) -> u32 {
        let mut header = [0; 12];
        self.link.lock().unwrap().as_mut().unwrap().back_channel.read_exact(&mut header).unwrap();
        u32::from_ne_bytes(*header.first_chunk().unwrap())
    }

    pub fn new_queue(self: &Arc<Self>) -> Queue {
        let [kick, call] = [(); 2].map(|()| EventFd::new(libc::EFD_CLOEXEC).unwrap());
        let index = self.queues.fetch_add(1, SeqCst);
        let queue = Queue { machine: Arc::clone(self), index, kick, call, posted: 0, seen: 0 };
        queue.set_up();
        queue
    }

    pub fn put(&self, address: u64, bytes: &[u8]) {
        self.memory.write_slice(bytes, GuestAddress(address)).unwrap();
    }

    pub fn get(&self, address: u64, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        self.memory.read_slice(&mut bytes, GuestAddress(address)).map(|()| bytes).unwrap()
    }

    pub fn put_table(&self, address: u64, descriptors: &[Descriptor]) {
        for (at, &(address, length, flags, next)) in (address..).step_by(16).zip(descriptors) {
            let rest = u64::from(length) | u64::from(flags) << 32 | u64::from(next) << 48;
            self.put(at, [address, rest].map(u64::to_le_bytes).as_flattened());
        }
    }
}

pub struct Queue {
    pub machine: Arc<Machine>,
    pub index: usize,
    kick: EventFd,
    call: EventFd,
    posted: u16,
    seen: u16,
}

/// Where one of a queue's four requests has its parts.
#[derive(Clone, Copy)]
pub struct Slot {
    pub head: u16,
    pub header: u64,
    pub status: u64,
    pub data: u64,
}

impl Queue {
    pub fn table(&self) -> u64 {
        self.index as u64 * AREA
    }

    pub fn slot(&self, number: u16) -> Slot {
        let header = self.table() + 0x1000 + u64::from(number) * AREA / 4;
        Slot { head: 4 * number, header, status: header + 0x100, data: header + 0x1000 }
    }

    fn load(&self, offset: u64) -> u16 {
        self.machine.memory.load(GuestAddress(self.table() + offset), SeqCst).unwrap()
    }

    fn store(&self, offset: u64, value: u16) {
        self.machine.memory.store(value, GuestAddress(self.table() + offset), SeqCst).unwrap();
        fence(SeqCst);
    }

    /// Like qemu after a lost connection, it takes the answers so far to be those of the first requests.
    pub fn set_up(&self) {
        let (index, table) = (self.index, MONITOR_BASE + self.table());
        let rings = VringConfigData {
            queue_max_size: SIZE,
            queue_size: SIZE,
            desc_table_addr: table,
            avail_ring_addr: table + AVAILABLE,
            used_ring_addr: table + USED,
            ..VringConfigData::default()
        };
        self.machine.send(|frontend| {
            frontend.set_vring_num(index, SIZE).unwrap();
            frontend.set_vring_base(index, self.load(USED + 2)).unwrap();
            frontend.set_vring_addr(index, &rings).unwrap();
            frontend.set_vring_kick(index, &self.kick).unwrap();
            frontend.set_vring_call(index, &self.call).unwrap();
            frontend.set_vring_enable(index, true).unwrap();
        });
    }

    /// What a guest's reboot comes to. It must be the machine's only queue.
    pub fn reset(&mut self) {
        self.machine.send(|frontend| frontend.get_vring_base(self.index).unwrap());
        self.machine.put(self.table(), &[0; 0x1000]);
        (self.posted, self.seen) = (0, 0);
        *self.machine.inflight.lock().unwrap() = None;
        self.machine.share_inflight();
        self.set_up();
    }

    /// Kicks only if the server has asked for it.
    pub fn post(&mut self, head: u16) {
        self.store(AVAILABLE + 4 + 2 * u64::from(self.posted % SIZE), head);
        self.store(AVAILABLE + 2, self.posted.wrapping_add(1));
        if self.awaited() == self.posted {
            self.kick.write(1).unwrap();
        }
        self.posted = self.posted.wrapping_add(1);
    }

    /// Claims to have posted more requests than the queue holds.
    pub fn overrun(&mut self) {
        self.store(AVAILABLE + 2, self.posted.wrapping_add(SIZE + 1));
        self.kick.write(1).unwrap();
    }

    fn awaited(&self) -> u16 {
        self.load(USED + 4 + 8 * u64::from(SIZE))
    }

    pub fn wait_until_taken(&self) {
        eventually("the server has taken every request", || self.awaited() == self.posted);
    }

    pub fn has_answer(&self) -> bool {
        self.load(USED + 2) != self.seen
    }

    /// The head of the next answer, and the bytes that it wrote. It sleeps until it is interrupted.
    pub fn next_answer(&mut self) -> (u16, u32) {
        self.store(AVAILABLE + 4 + 2 * u64::from(SIZE), self.seen);
        while !self.has_answer() {
            let poll = PollContext::<u32>::new().unwrap();
            poll.add(&self.call, 0).unwrap();
            assert_eq!(poll.wait_timeout(PATIENCE).unwrap().iter().count(), 1, "no interrupt came");
            self.call.read().unwrap();
        }
        let entry = self.table() + USED + 4 + 8 * u64::from(self.seen % SIZE);
        self.seen = self.seen.wrapping_add(1);
        let word = |at| self.machine.memory.read_obj::<u32>(GuestAddress(at)).unwrap();
        (word(entry) as u16, word(entry + 4))
    }

    pub fn put_header(&self, slot: Slot, kind: u32, sector: u64) {
        self.machine.put(slot.header, [kind.into(), sector].map(u64::to_le_bytes).as_flattened());
        self.machine.put(slot.status, &[UNANSWERED]);
    }

    pub fn status(&self, slot: Slot) -> u8 {
        self.machine.get(slot.status, 1)[0]
    }

    /// Posts a request that carries `sent`, or else has room for `wanted` bytes.
    pub fn begin(
        &mut self,
        number: u16,
        kind: u32,
        sector: u64,
        sent: &[u8],
        wanted: usize,
    ) -> Slot {
        let slot @ Slot { head, header, status, data } = self.slot(number);
        self.put_header(slot, kind, sector);
        self.machine.put(data, sent);
        let (length, flags) = if sent.is_empty() { (wanted, WRITE) } else { (sent.len(), 0) };
        let chain = [
            (header, 16, NEXT, head + 1),
            (data, length as u32, flags | NEXT, head + 2),
            (status, 1, WRITE, 0),
        ];
        self.machine.put_table(self.table() + 16 * u64::from(head), &chain);
        self.post(head);
        slot
    }

    /// The data of the next answer, which must be that of `slot`, or else its status.
    pub fn end(&mut self, slot: Slot) -> Result<Vec<u8>, u8> {
        let (head, written) = self.next_answer();
        assert_eq!(head, slot.head);
        match self.status(slot) {
            0 => Ok(self.machine.get(slot.data, written as usize - 1)),
            status => Err(status),
        }
    }

    pub fn call(
        &mut self,
        kind: u32,
        sector: u64,
        sent: &[u8],
        wanted: usize,
    ) -> Result<Vec<u8>, u8> {
        let slot = self.begin(0, kind, sector, sent, wanted);
        self.end(slot)
    }

    pub fn read(&mut self, sector: u64, length: usize) -> Result<Vec<u8>, u8> {
        self.call(VIRTIO_BLK_T_IN, sector, &[], length)
    }

    pub fn write(&mut self, sector: u64, data: &[u8]) -> Result<(), u8> {
        self.call(VIRTIO_BLK_T_OUT, sector, data, 0).map(drop)
    }

    pub fn flush(&mut self) -> Result<(), u8> {
        self.call(VIRTIO_BLK_T_FLUSH, 0, &[], 0).map(drop)
    }

    pub fn erase(&mut self, kind: u32, sector: u64, sectors: u32, flags: u32) -> Result<(), u8> {
        let range = [sector, u64::from(sectors) | u64::from(flags) << 32].map(u64::to_le_bytes);
        self.call(kind, 0, range.as_flattened(), 0).map(drop)
    }
}
