//! What the monitor's messages do.
//!
//! A message first pauses the queues that it concerns, which waits for no job. [`Session::resume`]
//! then gives a thread to each queue that is ready. So a queue always has one owner, and no lock.

use std::fs::File;
use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use vhost::VhostUserMemoryRegionBase;
use vhost::vhost_user::message::*;
use vhost::vhost_user::{Error, GpuBackend, Result, VhostUserBackendReqHandlerMut};
use virtio_queue::QueueT;

use super::device::{Device, MOST_QUEUES};
use super::inflight::{self, Inflight, Loss};
use super::mailbox::Mailbox;
use super::memory::{MOST_REGIONS, Memory};
use super::queue::{Context, Finished, Queue, State};
use super::worker::Worker;
use crate::support::message::note;

const UNSUPPORTED: Error = Error::InvalidOperation("the feature was not offered");

pub(super) struct Session {
    context: Context,
    /// Each queue is in one of the two, from the first message that names it.
    paused: Vec<Queue>,
    running: Vec<Running>,
    /// No queue runs again.
    pub(super) is_retired: bool,
}

struct Running {
    index: usize,
    mailbox: Arc<Mailbox<Finished>>,
    thread: JoinHandle<Queue>,
}

impl Session {
    pub(super) fn new(device: Arc<Device>) -> Self {
        let context = Context { device, memory: Memory::default(), features: 0, inflight: None };
        Self { context, paused: Vec::new(), running: Vec::new(), is_retired: false }
    }

    pub(super) fn resume(&mut self) -> io::Result<()> {
        if self.is_retired {
            return Ok(());
        }
        // Without the protocol's extensions there is no message that enables a queue.
        let must_be_enabled =
            self.context.features & VhostUserVirtioFeatures::PROTOCOL_FEATURES.bits() != 0;
        let is_ready = |queue: &Queue| {
            queue.state != State::Broken
                && queue.rings.ready()
                && queue.kick.is_some()
                && (queue.is_enabled || !must_be_enabled)
                // A monitor changes a region by removing it, and then adding the new one.
                && (queue.state == State::Stopped || queue.rings.is_valid(&self.context.memory.guest))
        };
        while let Some(place) = self.paused.iter().position(is_ready) {
            let queue = &mut self.paused[place];
            if queue.state == State::Stopped
                && let Err(error) = queue.start(&self.context)
            {
                queue.give_up(error);
                continue;
            }
            let (index, mailbox) = (queue.index, Arc::clone(&queue.mailbox));
            mailbox.set_pause(false);
            // The queue is handed over only to a thread that exists, or its jobs would be forgotten.
            let (context, (sender, handed)) = (self.context.clone(), std::sync::mpsc::channel());
            let thread =
                thread::Builder::new().name(format!("vhost-{index}")).spawn(move || {
                    let mut queue = handed.recv().expect("it is sent next");
                    Worker::new(&mut queue, &context).run();
                    queue
                })?;
            _ = sender.send(self.paused.swap_remove(place));
            self.running.push(Running { index, mailbox, thread });
        }
        Ok(())
    }

    /// Answers the requests that have been taken. Nothing touches the guest's memory afterwards.
    pub(super) fn retire(&mut self) {
        self.is_retired = true;
        self.finish_all();
    }

    /// Ends a retired session, so that its guest can go on with the next server.
    pub(super) fn hand_over(&self) {
        let inflight = self.context.inflight.as_ref();
        if let Some(inflight) = inflight.filter(|at| at.needs_flush() && at.loss.is_none()) {
            // After a failure the drain tries again, and reports it.
            if self.context.device.export.cache().flush().is_ok() {
                inflight.count_flush(inflight.changes());
            }
        }
    }

    /// Ends a session whose monitor has gone. No job of it is left afterwards.
    pub(super) fn abandon(&mut self) {
        self.pause(|_| true);
        self.paused.drain(..).for_each(Queue::abandon);
    }

    fn pause(&mut self, is_meant: impl Fn(usize) -> bool) {
        let meant: Vec<_> = self.running.extract_if(.., |queue| is_meant(queue.index)).collect();
        meant.iter().for_each(|queue| queue.mailbox.set_pause(true));
        self.paused.extend(meant.into_iter().filter_map(|queue| queue.thread.join().ok()));
    }

    fn context(&mut self) -> &mut Context {
        self.pause(|_| true);
        &mut self.context
    }

    /// Pauses a queue, and gives its place among the paused.
    fn place_of(&mut self, index: impl Into<u32>) -> Result<usize> {
        let index = index.into() as usize;
        if index >= MOST_QUEUES.into() {
            return Err(Error::InvalidParam);
        }
        self.pause(|running| running == index);
        if let Some(place) = self.paused.iter().position(|queue| queue.index == index) {
            return Ok(place);
        }
        self.paused.push(Queue::new(index, &self.context.device).map_err(Error::ReqHandlerError)?);
        Ok(self.paused.len() - 1)
    }

    fn queue(&mut self, index: impl Into<u32>) -> Result<&mut Queue> {
        self.place_of(index).map(|place| &mut self.paused[place])
    }

    /// A queue whose rings are about to change. Answers that it owes go to the old ones.
    fn stopped_queue(&mut self, index: u32) -> Result<&mut Queue> {
        let place = self.place_of(index)?;
        let queue = &mut self.paused[place];
        Worker::new(queue, &self.context).finish();
        queue.state = State::Stopped;
        Ok(queue)
    }

    fn finish_all(&mut self) {
        self.pause(|_| true);
        for queue in &mut self.paused {
            Worker::new(queue, &self.context).finish();
        }
    }
}

impl VhostUserBackendReqHandlerMut for Session {
    fn set_owner(&mut self) -> Result<()> {
        Ok(())
    }

    fn reset_owner(&mut self) -> Result<()> {
        self.reset_device()
    }

    fn reset_device(&mut self) -> Result<()> {
        self.finish_all();
        self.paused.clear();
        self.context.inflight = None;
        Ok(())
    }

    fn get_features(&mut self) -> Result<u64> {
        Ok(self.context.device.features())
    }

    fn set_features(&mut self, features: u64) -> Result<()> {
        self.context().features = features & self.context.device.features();
        Ok(())
    }

    fn get_protocol_features(&mut self) -> Result<VhostUserProtocolFeatures> {
        Ok(VhostUserProtocolFeatures::MQ
            | VhostUserProtocolFeatures::CONFIG
            | VhostUserProtocolFeatures::BACKEND_REQ
            | VhostUserProtocolFeatures::INFLIGHT_SHMFD
            | VhostUserProtocolFeatures::CONFIGURE_MEM_SLOTS)
    }

    fn set_protocol_features(&mut self, _: u64) -> Result<()> {
        Ok(())
    }

    fn get_config(&mut self, offset: u32, size: u32, _: VhostUserConfigFlags) -> Result<Vec<u8>> {
        Ok(self.context.device.config(offset as usize, size as usize))
    }

    /// No field can be set. A guest can make qemu try, so that must not end the session.
    fn set_config(&mut self, _: u32, _: &[u8], _: VhostUserConfigFlags) -> Result<()> {
        Ok(())
    }

    fn get_max_mem_slots(&mut self) -> Result<u64> {
        Ok(MOST_REGIONS as u64)
    }

    fn set_mem_table(
        &mut self,
        regions: &[VhostUserMemoryRegion],
        files: Vec<File>,
        _: Option<bool>,
    ) -> Result<Option<Vec<VhostUserMemoryRegionBase>>> {
        let mut memory = Memory::default();
        for (&region, file) in regions.iter().zip(files) {
            memory.add(region, file).map_err(Error::ReqHandlerError)?;
        }
        self.context().memory = memory;
        Ok(None)
    }

    fn add_mem_region(
        &mut self,
        region: &VhostUserSingleMemoryRegion,
        file: File,
        _: Option<bool>,
    ) -> Result<Option<VhostUserMemoryRegionBase>> {
        self.context().memory.add(**region, file).map(|()| None).map_err(Error::ReqHandlerError)
    }

    fn remove_mem_region(&mut self, region: &VhostUserSingleMemoryRegion) -> Result<()> {
        self.context().memory.remove(**region).map_err(Error::ReqHandlerError)
    }

    fn get_inflight_fd(&mut self, asked: &VhostUserInflight) -> Result<(VhostUserInflight, File)> {
        let (file, mmap_size) =
            inflight::create(asked.num_queues.min(MOST_QUEUES)).map_err(Error::ReqHandlerError)?;
        Ok((VhostUserInflight { mmap_size, mmap_offset: 0, ..*asked }, file))
    }

    fn set_inflight_fd(&mut self, given: &VhostUserInflight, file: File) -> Result<()> {
        let Context { device, inflight, .. } = self.context();
        let (offset, size) = (given.mmap_offset, given.mmap_size);
        let opened = Inflight::open(file, offset, size, device.instance, device.identity);
        let loss = inflight.insert(opened.map_err(Error::ReqHandlerError)?.into()).loss;
        let disk = device.export.cache().describe_device();
        let cause = match loss {
            None => return Ok(()),
            Some(Loss::Changes) => {
                format!("the last server of {disk} ended without flushing its guest's writes")
            }
            Some(Loss::Disk) => format!("{disk} is not the disk that its guest had before"),
        };
        note(format_args!("warning: {cause}. That guest now gets only errors; restart it"));
        Ok(())
    }

    fn get_queue_num(&mut self) -> Result<u64> {
        Ok(MOST_QUEUES.into())
    }

    fn set_vring_num(&mut self, index: u32, size: u32) -> Result<()> {
        let set = self.stopped_queue(index)?.rings.try_set_size(size.try_into().unwrap_or(0));
        set.map_err(|_| Error::InvalidOperation("a queue's size is a power of two up to 1024"))
    }

    fn set_vring_addr(
        &mut self,
        index: u32,
        _: VhostUserVringAddrFlags,
        descriptors: u64,
        used: u64,
        available: u64,
        _: u64,
    ) -> Result<()> {
        let addresses = [descriptors, used, available].map(|at| self.context.memory.translate(at));
        let [Some(descriptors), Some(used), Some(available)] = addresses else {
            return Err(Error::InvalidOperation(
                "a queue is not in shared memory; give the guest a memory backend with share=on",
            ));
        };
        let rings = &mut self.stopped_queue(index)?.rings;
        let set = (rings.try_set_desc_table_address(descriptors))
            .and(rings.try_set_used_ring_address(used))
            .and(rings.try_set_avail_ring_address(available));
        rings.set_ready(set.is_ok());
        set.map_err(|_| Error::InvalidParam)
    }

    fn set_vring_base(&mut self, index: u32, base: u32) -> Result<()> {
        self.stopped_queue(index).map(|queue| queue.rings.set_next_avail(base as u16))
    }

    fn get_vring_base(&mut self, index: u32) -> Result<VhostUserVringState> {
        let queue = self.stopped_queue(index)?;
        queue.kick = None;
        Ok(VhostUserVringState::new(index, queue.rings.next_avail().into()))
    }

    fn set_vring_kick(&mut self, index: u8, kick: Option<File>) -> Result<()> {
        self.queue(index).map(|queue| queue.kick = kick)
    }

    fn set_vring_call(&mut self, index: u8, call: Option<File>) -> Result<()> {
        self.queue(index).map(|queue| queue.call = call)
    }

    fn set_vring_err(&mut self, _: u8, _: Option<File>) -> Result<()> {
        Ok(())
    }

    fn set_vring_enable(&mut self, index: u32, is_enabled: bool) -> Result<()> {
        self.queue(index).map(|queue| queue.is_enabled = is_enabled)
    }

    fn set_gpu_socket(&mut self, _: GpuBackend) -> Result<()> {
        Err(UNSUPPORTED)
    }

    fn get_shared_object(&mut self, _: VhostUserSharedMsg) -> Result<File> {
        Err(UNSUPPORTED)
    }

    fn set_device_state_fd(
        &mut self,
        _: VhostTransferStateDirection,
        _: VhostTransferStatePhase,
        _: File,
    ) -> Result<Option<File>> {
        Err(UNSUPPORTED)
    }

    fn check_device_state(&mut self) -> Result<()> {
        Err(UNSUPPORTED)
    }

    fn get_shmem_config(&mut self) -> Result<VhostUserShMemConfig> {
        Err(UNSUPPORTED)
    }

    fn set_log_base(&mut self, _: &VhostUserLog, _: File) -> Result<()> {
        Err(UNSUPPORTED)
    }
}
