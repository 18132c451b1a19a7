//! The system calls that move a file's data or decide which file a descriptor means.

/// Calls that we treat alike share a variant. `at` says that a directory precedes each path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Call {
    Read(Place),
    Write(Place),
    Sendfile,
    /// `copy_file_range` and `splice`.
    Copy,
    Submit,
    Seek,
    LongSeek,
    Sync,
    SyncAll,
    TruncateFd,
    TruncatePath,
    Allocate,
    Map,
    Ring,
    Open {
        at: bool,
    },
    Create,
    OpenHandle,
    /// Returns a descriptor that is no file.
    OpenOther,
    /// Fills an array with two such descriptors.
    OpenPair,
    Close,
    CloseRange,
    Dup,
    Fcntl,
    Ioctl,
    StatFd,
    Stat {
        at: bool,
    },
    MakeNode {
        at: bool,
    },
    Unlink {
        at: bool,
    },
    Rename {
        at: bool,
    },
    Link {
        at: bool,
    },
    ChangeDir,
    ChangeDirFd,
    GetDir,
    Clone,
    Unshare,
    Exec,
    Exit,
    Other,
}

/// Where a read or write finds its offset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Place {
    Position,
    LastArgument,
    /// In the last argument but one, where -1 means the position.
    BeforeFlags,
}

impl Call {
    #[inline]
    pub(super) fn named(name: &[u8]) -> Self {
        match name {
            b"read" | b"readv" => Self::Read(Place::Position),
            b"write" | b"writev" => Self::Write(Place::Position),
            b"pread64" | b"pread" | b"preadv" => Self::Read(Place::LastArgument),
            b"pwrite64" | b"pwrite" | b"pwritev" => Self::Write(Place::LastArgument),
            b"preadv2" => Self::Read(Place::BeforeFlags),
            b"pwritev2" => Self::Write(Place::BeforeFlags),
            b"sendfile" | b"sendfile64" => Self::Sendfile,
            b"copy_file_range" | b"splice" => Self::Copy,
            b"io_submit" => Self::Submit,
            b"lseek" => Self::Seek,
            b"_llseek" | b"llseek" => Self::LongSeek,
            b"fsync" | b"fdatasync" => Self::Sync,
            b"sync" | b"syncfs" => Self::SyncAll,
            b"ftruncate" | b"ftruncate64" => Self::TruncateFd,
            b"truncate" | b"truncate64" => Self::TruncatePath,
            b"fallocate" => Self::Allocate,
            b"mmap" | b"mmap2" => Self::Map,
            b"io_uring_setup" | b"io_uring_enter" => Self::Ring,
            b"open" => Self::Open { at: false },
            b"openat" | b"openat2" => Self::Open { at: true },
            b"creat" => Self::Create,
            b"open_by_handle_at" => Self::OpenHandle,
            b"socket" | b"accept" | b"accept4" | b"eventfd" | b"eventfd2" | b"epoll_create"
            | b"epoll_create1" | b"signalfd" | b"signalfd4" | b"timerfd_create"
            | b"inotify_init" | b"inotify_init1" | b"fanotify_init" | b"memfd_create"
            | b"pidfd_open" | b"userfaultfd" | b"perf_event_open" | b"mq_open" => Self::OpenOther,
            b"pipe" | b"pipe2" | b"socketpair" => Self::OpenPair,
            b"close" => Self::Close,
            b"close_range" => Self::CloseRange,
            b"dup" | b"dup2" | b"dup3" => Self::Dup,
            b"fcntl" | b"fcntl64" => Self::Fcntl,
            b"ioctl" => Self::Ioctl,
            b"fstat" | b"fstat64" => Self::StatFd,
            b"stat" | b"stat64" | b"lstat" | b"lstat64" => Self::Stat { at: false },
            b"newfstatat" | b"fstatat64" | b"fstatat" | b"statx" => Self::Stat { at: true },
            b"mknod" => Self::MakeNode { at: false },
            b"mknodat" => Self::MakeNode { at: true },
            b"unlink" => Self::Unlink { at: false },
            b"unlinkat" => Self::Unlink { at: true },
            b"rename" => Self::Rename { at: false },
            b"renameat" | b"renameat2" => Self::Rename { at: true },
            b"link" => Self::Link { at: false },
            b"linkat" => Self::Link { at: true },
            b"chdir" => Self::ChangeDir,
            b"fchdir" => Self::ChangeDirFd,
            b"getcwd" => Self::GetDir,
            b"clone" | b"clone2" | b"clone3" | b"fork" | b"vfork" => Self::Clone,
            b"unshare" => Self::Unshare,
            b"execve" | b"execveat" => Self::Exec,
            b"exit" | b"exit_group" => Self::Exit,
            _ => Self::Other,
        }
    }

    /// The call that `word` ends with, where a program's output ran into its name. No other system
    /// call ends with one of these.
    #[inline]
    pub(super) fn ending(word: &[u8]) -> Self {
        let names: [&[u8]; 7] =
            [b"read", b"write", b"pread64", b"pwrite64", b"openat", b"close", b"lseek"];
        names.into_iter().find(|name| word.ends_with(name)).map_or(Self::Other, Self::named)
    }
}

/// What a recording must trace. Calls that only make sockets and the like are not needed, since
/// `-y` names each descriptor.
pub(crate) const RECORDED_CALLS: &str = "\
    read readv write writev pread64 preadv pwrite64 pwritev preadv2 pwritev2 sendfile sendfile64 \
    copy_file_range splice io_submit lseek _llseek fsync fdatasync sync syncfs ftruncate \
    ftruncate64 truncate truncate64 fallocate mmap mmap2 io_uring_setup open openat openat2 creat \
    open_by_handle_at close close_range dup dup2 dup3 fcntl fcntl64 fstat fstat64 stat stat64 \
    lstat lstat64 newfstatat fstatat64 statx mknod mknodat unlink unlinkat rename renameat \
    renameat2 link linkat chdir fchdir clone clone3 fork vfork unshare execve execveat";

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_recorded_call_is_one_that_the_reader_uses() {
        for name in RECORDED_CALLS.split(' ') {
            assert_ne!(Call::named(name.as_bytes()), Call::Other, "{name}");
        }
    }
}
