//! Makes a system call fail for one thread and what it starts. The end-to-end tests use it too.

#![allow(unsafe_code)]

use std::thread;

use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, BPF_W, c_long, sock_filter};

/// Runs `test` on a thread where `call` fails with `errno`; if `on` is given, only for that file
/// descriptor. Threads and processes that it starts inherit this.
pub fn refusing(call: c_long, on: Option<u32>, errno: i32, test: impl FnOnce() + Send) {
    let step = |code: u32, k, jf| sock_filter { code: code as u16, jt: 0, jf, k };
    let first_argument = if cfg!(target_endian = "little") { 16 } else { 20 };
    let mut filter = [
        step(BPF_LD | BPF_W | BPF_ABS, 0, 0),
        step(BPF_JMP | BPF_JEQ, call as u32, 3),
        step(BPF_LD | BPF_W | BPF_ABS, first_argument, 0),
        step(BPF_JMP | BPF_JEQ, on.unwrap_or(0), on.is_some().into()),
        step(BPF_RET, libc::SECCOMP_RET_ERRNO | errno as u32, 0),
        step(BPF_RET, libc::SECCOMP_RET_ALLOW, 0),
    ];
    thread::scope(|scope| {
        scope.spawn(move || {
            rustix::thread::set_no_new_privs(true).unwrap();
            let program =
                libc::sock_fprog { len: filter.len() as u16, filter: filter.as_mut_ptr() };
            let mode = libc::c_ulong::from(libc::SECCOMP_MODE_FILTER);
            // SAFETY: the kernel copies the program, which is valid during the call.
            assert_eq!(unsafe { libc::prctl(libc::PR_SET_SECCOMP, mode, &raw const program) }, 0);
            test();
        });
    });
}
