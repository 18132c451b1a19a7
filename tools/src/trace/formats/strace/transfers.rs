//! The calls that move, flush or drop a file's data.

use super::arguments::{Arguments, Constant, Fd, leading_number, number, pointed_offset};
use super::calls::Place;
use super::files::{File, Kind};
use super::pool::Handle;
use super::system::Step;
use crate::trace::event::{Event, FileId, Op};
use crate::trace::problem::Problem;

const SEEK_END: Constant = Constant("SEEK_END", 2);
const RWF_DSYNC: Constant = Constant("RWF_DSYNC", 2);
const RWF_SYNC: Constant = Constant("RWF_SYNC", 4);
const RWF_APPEND: Constant = Constant("RWF_APPEND", 0x10);
const FALLOC_FL_KEEP_SIZE: Constant = Constant("FALLOC_FL_KEEP_SIZE", 1);
const FALLOC_FL_PUNCH_HOLE: Constant = Constant("FALLOC_FL_PUNCH_HOLE", 2);
const FALLOC_FL_ZERO_RANGE: Constant = Constant("FALLOC_FL_ZERO_RANGE", 0x10);
const MAP_ANONYMOUS: Constant = Constant("MAP_ANONYMOUS", 0x20);
const MAP_DENYWRITE: Constant = Constant("MAP_DENYWRITE", 0x800);
const PROT_EXEC: Constant = Constant("PROT_EXEC", 4);

const AIO_COMMANDS: [(Constant, Op); 6] = [
    (Constant("IOCB_CMD_PREAD", 0), Op::Read),
    (Constant("IOCB_CMD_PWRITE", 1), Op::Write),
    (Constant("IOCB_CMD_FSYNC", 2), Op::Flush),
    (Constant("IOCB_CMD_FDSYNC", 3), Op::Flush),
    (Constant("IOCB_CMD_PREADV", 7), Op::Read),
    (Constant("IOCB_CMD_PWRITEV", 8), Op::Write),
];

/// A drop to the end of a file reaches a multiple of this, to cover its last block at any size.
const LARGEST_BLOCK: u64 = 1 << 20;

/// A read or write.
#[derive(Clone, Copy)]
struct Transfer<'a> {
    op: Op,
    fd: Fd<'a>,
    /// `None` means the description's position, which then moves.
    offset: Option<u64>,
    length: u64,
    flags: &'a [u8],
}

impl<'a> Transfer<'a> {
    #[inline]
    fn new(op: Op, fd: Fd<'a>, offset: Option<u64>, length: u64) -> Self {
        Self { op, fd, offset, length, flags: b"" }
    }
}

impl Step<'_> {
    /// The offset of a read is printed on return, so it is last even if other output broke in.
    #[inline]
    pub(super) fn read(
        &mut self,
        place: Place,
        mut arguments: Arguments,
        length: u64,
    ) -> Result<(), Problem> {
        let (fd, rest) = Fd::leading(arguments.0)?;
        arguments.0 = rest;
        if place == Place::BeforeFlags {
            arguments.last();
        }
        let offset = if place == Place::Position { None } else { offset(arguments.last())? };
        self.transfer(Transfer::new(Op::Read, fd, offset, length))
    }

    /// The offset of a write is printed on entry, so other output can only follow it.
    #[inline]
    pub(super) fn write(
        &mut self,
        place: Place,
        mut arguments: Arguments,
        length: u64,
    ) -> Result<(), Problem> {
        let mut transfer = Transfer::new(Op::Write, arguments.fd()?, None, length);
        if place != Place::Position {
            let _data_and_size = (arguments.next(), arguments.next());
            transfer.offset = offset(arguments.next())?;
        }
        if place == Place::BeforeFlags {
            transfer.flags = arguments.next();
        }
        self.transfer(transfer)
    }

    pub(super) fn send(&mut self, mut arguments: Arguments, length: u64) -> Result<(), Problem> {
        let (to, from) = (arguments.fd()?, arguments.fd()?);
        self.transfer(Transfer::new(Op::Read, from, pointed_offset(arguments.next())?, length))?;
        self.transfer(Transfer::new(Op::Write, to, None, length))
    }

    pub(super) fn copy(&mut self, mut arguments: Arguments, length: u64) -> Result<(), Problem> {
        for op in [Op::Read, Op::Write] {
            let (fd, offset) = (arguments.fd()?, pointed_offset(arguments.next())?);
            self.transfer(Transfer::new(op, fd, offset, length))?;
        }
        Ok(())
    }

    /// Linux AIO. The log has the sizes asked for, which direct I/O nearly always gets.
    pub(super) fn submit(&mut self, mut arguments: Arguments, count: u64) -> Result<(), Problem> {
        let _context_and_count = (arguments.next(), arguments.next());
        let mut requests = Arguments::inside(arguments.next());
        for done in 0..count {
            let request = Arguments::inside(requests.next());
            let (Some(command), Some(fd)) = (request.field("opcode="), request.field("fildes="))
            else {
                self.system.caveats.hide_requests(count - done);
                break;
            };
            let fd = Fd::leading(fd)?.0;
            match AIO_COMMANDS.iter().find(|(name, _)| name.is(command)) {
                Some((_, Op::Flush)) => self.sync(fd)?,
                Some(&(_, op)) => match aio_range(request) {
                    Some((offset, length)) => {
                        self.transfer(Transfer::new(op, fd, Some(offset), length))?;
                    }
                    None => self.system.caveats.hide_requests(1),
                },
                None => {}
            }
        }
        Ok(())
    }

    #[inline]
    fn transfer(&mut self, transfer: Transfer) -> Result<(), Problem> {
        let Transfer { op, fd, offset, length, flags } = transfer;
        let (descriptors, caveats) = (&mut self.system.descriptors, &mut self.system.caveats);
        let handle = descriptors.get(self.caller, fd);
        if offset.is_some() {
            descriptors.reveal(handle, fd.number, Kind::Disk);
        }
        let open = &mut descriptors.opens[handle];
        let Some(file_handle) = open.file else {
            open.position = open.position.saturating_add(length);
            caveats.unexplained_calls += u64::from(fd.number > 2 && length > 0);
            return Ok(());
        };
        let file = &mut descriptors.files.pool[file_handle];
        if file.kind != Kind::Disk || length == 0 {
            return Ok(());
        }

        caveats.note_transfer(open.is_direct, length);

        // On Linux even `pwrite` appends to a file that was opened so.
        let is_write = op == Op::Write;
        let start = if is_write && (open.appends || RWF_APPEND.is_in(flags)) {
            if !file.is_size_known && !file.is_written {
                caveats.blind_appends.add(&file.path);
            }
            file.size
        } else {
            if offset.is_none() && !open.is_position_known && fd.number > 2 {
                caveats.blind_positions.add(&file.path);
            }
            offset.unwrap_or(open.position)
        };
        let end = start.saturating_add(length);
        if offset.is_none() {
            (open.position, open.is_position_known) = (end, true);
        }
        (file.size, file.touched) = (file.size.max(end), file.touched.max(end));
        file.is_written |= is_write;
        let syncs = is_write && (open.syncs || RWF_SYNC.is_in(flags) || RWF_DSYNC.is_in(flags));

        let id = descriptors.files.id(file_handle, self.sink)?;
        if is_write {
            self.system.last_written = Some(id);
        }
        self.emit(op, id, start, length)?;
        if syncs { self.emit(Op::Flush, id, 0, 0) } else { Ok(()) }
    }

    #[inline]
    fn emit(&mut self, op: Op, file: FileId, offset: u64, length: u64) -> Result<(), Problem> {
        let time = self.clock.map_or(0, |clock| self.sink.elapsed(clock.into()));
        let context = self.context();
        self.sink.push(Event { op, file, offset, length, time, context })
    }

    /// `position` is the return value of `lseek`; `_llseek` has it in an argument.
    pub(super) fn seek(
        &mut self,
        mut arguments: Arguments,
        position: Option<u64>,
    ) -> Result<(), Problem> {
        let (fd, distance) = (arguments.fd()?, arguments.next());
        let position = match position {
            Some(position) => position,
            None => pointed_offset(arguments.next())?.ok_or("expected the new position")?,
        };
        let descriptors = &mut self.system.descriptors;
        let handle = descriptors.get(self.caller, fd);
        // `/dev/null` lets itself be sought, but stays at zero.
        if position > 0 {
            descriptors.reveal(handle, fd.number, Kind::Disk);
        }
        let open = &mut descriptors.opens[handle];
        (open.position, open.is_position_known) = (position, true);
        if let Some(file) = open.file.filter(|_| SEEK_END.is(arguments.next())) {
            let file = &mut descriptors.files.pool[file];
            file.size = match distance.strip_prefix(b"-") {
                Some(back) => position.saturating_add(number(back, "a distance")?),
                None => position.wrapping_sub(number(distance, "a distance")?),
            };
            file.is_size_known = true;
        }
        Ok(())
    }

    pub(super) fn learn_kind(&mut self, fd: Fd, kind: Kind) {
        let descriptors = &mut self.system.descriptors;
        let open = descriptors.get(self.caller, fd);
        descriptors.reveal(open, fd.number, kind);
        if let Some((file, _)) = descriptors.file(open) {
            descriptors.files.pool[file].kind = kind;
        }
    }

    /// The file behind a descriptor on which a call has worked that works only on files.
    fn disk_file(&mut self, fd: Fd) -> Option<Handle<File>> {
        let descriptors = &mut self.system.descriptors;
        let open = descriptors.get(self.caller, fd);
        descriptors.reveal(open, fd.number, Kind::Disk);
        descriptors.file(open).filter(|&(_, kind)| kind == Kind::Disk).map(|(file, _)| file)
    }

    /// A file without I/O, such as a directory, has nothing in the cache to flush or drop.
    fn emit_if_used(
        &mut self,
        op: Op,
        file: Handle<File>,
        at: u64,
        length: u64,
    ) -> Result<(), Problem> {
        let id = self.system.descriptors.files.pool[file].id;
        id.map_or(Ok(()), |id| self.emit(op, id, at, length))
    }

    pub(super) fn sync(&mut self, fd: Fd) -> Result<(), Problem> {
        self.disk_file(fd).map_or(Ok(()), |file| self.emit_if_used(Op::Flush, file, 0, 0))
    }

    pub(super) fn sync_all(&mut self) -> Result<(), Problem> {
        self.system.last_written.map_or(Ok(()), |id| self.emit(Op::Flush, id, 0, 0))
    }

    pub(super) fn truncate_fd(&mut self, mut arguments: Arguments) -> Result<(), Problem> {
        let (fd, size) = (arguments.fd()?, number(arguments.next(), "a length")?);
        self.disk_file(fd).map_or(Ok(()), |file| self.truncate(file, size))
    }

    pub(super) fn truncate(&mut self, handle: Handle<File>, size: u64) -> Result<(), Problem> {
        let file = &mut self.system.descriptors.files.pool[handle];
        (file.size, file.is_size_known) = (size, true);
        if file.touched <= size {
            return Ok(());
        }
        let end = past_last_block(std::mem::replace(&mut file.touched, size));
        self.emit_if_used(Op::Discard, handle, size, end - size)
    }

    pub(super) fn allocate(&mut self, mut arguments: Arguments) -> Result<(), Problem> {
        let (fd, mode) = (arguments.fd()?, arguments.next());
        let offset = number(arguments.next(), "an offset")?;
        let length = number(arguments.next(), "a length")?;
        let Some(handle) = self.disk_file(fd) else { return Ok(()) };
        if !FALLOC_FL_KEEP_SIZE.is_in(mode) {
            let file = &mut self.system.descriptors.files.pool[handle];
            file.size = file.size.max(offset.saturating_add(length));
        }
        if FALLOC_FL_PUNCH_HOLE.is_in(mode) || FALLOC_FL_ZERO_RANGE.is_in(mode) {
            self.emit_if_used(Op::Discard, handle, offset, length)?;
        }
        Ok(())
    }

    /// Drops the blocks of files that have lost their last name and descriptor.
    #[inline]
    pub(super) fn discard_deleted(&mut self) -> Result<(), Problem> {
        while let Some((id, touched)) = self.system.descriptors.files.dead.pop() {
            self.emit(Op::Discard, id, 0, past_last_block(touched))?;
        }
        Ok(())
    }

    pub(super) fn map(&mut self, mut arguments: Arguments) {
        let _address_and_length = (arguments.next(), arguments.next());
        let (protection, flags) = (arguments.next(), arguments.next());
        if MAP_ANONYMOUS.is_in(flags) || MAP_DENYWRITE.is_in(flags) || PROT_EXEC.is_in(protection) {
            return;
        }
        let Ok(fd) = arguments.fd() else { return };
        let descriptors = &mut self.system.descriptors;
        let open = descriptors.get(self.caller, fd);
        let caveats = &mut self.system.caveats;
        match descriptors.file(open) {
            Some((file, Kind::Disk)) => caveats.note_mapping(&descriptors.files.pool[file].path),
            Some((_, Kind::Other)) => {}
            None => caveats.note_mapping(format!("descriptor {}", fd.number).as_bytes()),
        }
    }
}

fn past_last_block(end: u64) -> u64 {
    end.checked_next_multiple_of(LARGEST_BLOCK).unwrap_or(u64::MAX)
}

/// An offset argument, where -1 means the description's position.
#[inline]
fn offset(argument: &[u8]) -> Result<Option<u64>, Problem> {
    if argument.starts_with(b"-1") {
        return Ok(None);
    }
    Ok(Some(number(argument, "an offset")?).filter(|&offset| offset != u64::MAX))
}

/// The offset and length of an AIO request, unless strace has left out some of its buffers.
fn aio_range(mut request: Arguments) -> Option<(u64, u64)> {
    let value = |text: &[u8]| leading_number(text).map(|(value, _)| value);
    let offset =
        value(request.last().strip_prefix(b"aio_offset=").or(request.field("aio_offset="))?)?;
    let mut buffers = Arguments(request.field("aio_buf=")?);
    let mut vector = Arguments::inside(buffers.next());
    if vector.0.is_empty() {
        return Some((offset, value(buffers.field("aio_nbytes=")?)?));
    }
    let mut length = 0_u64;
    while !vector.0.is_empty() {
        let size = Arguments::inside(vector.next()).last().strip_prefix(b"iov_len=")?;
        length = length.checked_add(value(size)?)?;
    }
    Some((offset, length))
}
