//! What each finished call does to the model.

use super::arguments::{Arguments, Fd};
use super::calls::Call;
use super::files::Kind;
use super::syntax::Outcome;
use super::system::{O_CLOEXEC, Step};
use crate::trace::problem::Problem;

#[inline]
pub(super) fn apply(
    step: &mut Step,
    call: Call,
    text: &[u8],
    outcome: Outcome,
) -> Result<(), Problem> {
    let mut arguments = Arguments(text);
    match (call, outcome.value) {
        // Linux frees the descriptor even when it reports an error.
        (Call::Close, _) => step.system.descriptors.close(step.caller, arguments.fd()?),
        (Call::Seek | Call::LongSeek, None) if outcome.text.starts_with(b"-1 ESPIPE") => {
            step.learn_kind(arguments.fd()?, Kind::Other);
        }
        (_, None) => {}
        (_, Some(value)) => succeed(step, call, arguments, value, outcome.text)?,
    }
    step.discard_deleted()
}

#[inline]
fn succeed(
    step: &mut Step,
    call: Call,
    mut arguments: Arguments,
    value: u64,
    result: &[u8],
) -> Result<(), Problem> {
    let new_fd = || Fd::leading(result).map(|(fd, _)| fd);
    match call {
        Call::Read(place) => step.read(place, arguments, value)?,
        Call::Write(place) => step.write(place, arguments, value)?,
        Call::Sendfile => step.send(arguments, value)?,
        Call::Copy => step.copy(arguments, value)?,
        Call::Submit => step.submit(arguments, value)?,
        Call::Seek => step.seek(arguments, Some(value))?,
        Call::LongSeek => step.seek(arguments, None)?,
        Call::Sync => step.sync(arguments.fd()?)?,
        Call::SyncAll => step.sync_all()?,
        Call::TruncateFd => step.truncate_fd(arguments)?,
        Call::TruncatePath => step.truncate_path(arguments)?,
        Call::Allocate => step.allocate(arguments)?,
        Call::Map => step.map(arguments),
        Call::Ring => step.system.caveats.uses_ring = true,
        Call::Open { at } => step.open(at, arguments, None, new_fd()?)?,
        Call::Create => step.open(false, arguments, Some(b"O_TRUNC"), new_fd()?)?,
        Call::OpenHandle => step.open_handle(arguments, new_fd()?),
        Call::OpenOther => step.open_other(new_fd()?),
        Call::OpenPair => step.open_pair(arguments),
        Call::CloseRange => step.close_range(arguments)?,
        Call::Dup => {
            let (old, _) = (arguments.fd()?, arguments.next());
            let closes_on_exec = O_CLOEXEC.is_in(arguments.next());
            step.system.descriptors.duplicate(step.caller, old, value as i32, closes_on_exec);
        }
        Call::Fcntl | Call::Ioctl => step.control(call, arguments, value)?,
        Call::StatFd => step.stat_fd(arguments.fd()?, arguments),
        Call::Stat { at } | Call::MakeNode { at } => step.stat(at, arguments)?,
        Call::Unlink { at } => step.unlink(at, arguments)?,
        Call::Rename { at } => step.rename(at, arguments)?,
        Call::Link { at } => step.link(at, arguments)?,
        Call::ChangeDir => step.change_directory(arguments)?,
        Call::ChangeDirFd => step.enter_directory(arguments.fd()?),
        Call::GetDir => step.get_directory(arguments),
        Call::Unshare => step.unshare(arguments.next()),
        Call::Exec => step.exec(),
        Call::Close | Call::Clone | Call::Exit | Call::Other => {}
    }
    Ok(())
}
