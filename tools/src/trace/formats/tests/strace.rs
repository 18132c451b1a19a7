//! Logs that this machine's strace does not write on demand: those of other versions and
//! architectures, and rare orders of events. The end-to-end tests have the real ones.

use super::{assert_has, assert_survives_damage, read, refusal};

/// A name, a log, and its requests.
const CASES: &[(&str, &str, &str)] = &[
    (
        "old versions put spaces around a resumed call",
        r#"1  open("a", O_RDWR) = 3
           1  clone(child_stack=0x7f, flags=CLONE_VM|CLONE_FS|CLONE_FILES) = 2
           1  pread(3,  <unfinished ...>
           2  pwrite(3, "x", 1, 70 <unfinished ...>
           1  <... pread resumed> "abc", 9, 50) = 3
           2  <... pwrite resumed> )            = 1"#,
        "read a 50 3; write a 70 1",
    ),
    (
        "32-bit calls",
        r#"open("a", O_RDWR|O_LARGEFILE) = 3
           _llseek(3, 5000000000, [5000000000], SEEK_SET) = 0
           fcntl64(3, F_DUPFD, 10) = 10
           read(10, "", 5) = 5"#,
        "read a 5000000000 5",
    ),
    (
        "failed and restarted calls move nothing",
        r#"open("a", O_RDONLY) = 3
           read(3, 0x7ffc, 9) = ? ERESTARTSYS (To be restarted if SA_RESTART is set)
           --- SIGALRM {si_signo=SIGALRM, si_code=SI_KERNEL} ---
           restart_syscall(<... resuming interrupted read ...>) = 0
           read(3, 0x7ffc, 9) = -1 EIO (Input/output error)
           lseek(3, -5, SEEK_SET) = -1 EINVAL (Invalid argument)
           read(3, "ab", 9) = 2
           read(3,  <unfinished ...>) = ?
           +++ killed by SIGKILL +++"#,
        "read a 0 2",
    ),
    (
        "children run before their parents' clones return",
        r#"1 open("a", O_RDONLY) = 3
           1 fork() = 2
           2 close(3) = 0
           2 open("b", O_RDONLY) = 3
           1 clone(child_stack=NULL, flags=SIGCHLD <unfinished ...>
           2 clone(child_stack=NULL, flags=SIGCHLD <unfinished ...>
           4 read(3, "", 4) = 4
           3 read(3, "", 3) = 3
           1 <... clone resumed>) = 3
           2 <... clone resumed>) = 4
           1 read(3, "", 1) = 1"#,
        "read b 0 4; read a 0 3; read a 3 1",
    ),
    (
        "the first process has a pid only while it has children",
        r#"open("a", O_RDONLY) = 3
           clone(child_stack=NULL, flags=SIGCHLDstrace: Process 8 attached
           , child_tidptr=0x7f) = 8
           [pid     8] close(3) = 0
           [pid     7] read(3, "", 1) = 1
           [pid     7] read(3,  <unfinished ...>
           [pid     8] +++ exited with 0 +++
           <... read resumed>"", 2) = 2"#,
        "read a 0 1; read a 1 2",
    ),
    (
        "execve closes what is marked so, and a pid can come again",
        r#"1 open("a", O_RDONLY|O_CLOEXEC) = 3
           1 open("b", O_RDONLY) = 4
           1 fork() = 2
           2 execve("/x", ["x"], 0x7f /* 1 var */) = 0
           2 read(3, "", 1) = 1
           2 read(4, "", 2) = 2
           2 +++ exited with 0 +++
           1 fork() = 2
           2 read(3, "", 3) = 3"#,
        "read b 0 2; read a 0 3",
    ),
    (
        "a thread takes its leader's place by execve",
        r#"1 open("a", O_RDONLY) = 3
           1 clone3({flags=CLONE_VM|CLONE_FILES|CLONE_THREAD} => {parent_tid=[2]}, 88) = 2
           2 execve("/x", ["x"], 0x7f /* 1 var */ <pid changed to 1 ...>
           1 +++ superseded by execve in pid 2 +++
           1 <... execve resumed>) = 0
           1 read(3, "", 2) = 2"#,
        "read a 0 2",
    ),
    (
        "labels name descriptors that were opened before the log",
        r#"pread64(5</d/a b\76 (deleted)>, "", 2, 10) = 2
           pread64(6</d/\303\251>(deleted), "", 2, 10) = 2
           read(7<TCP:[127.0.0.1:1->127.0.0.1:2]>, "", 2) = 2
           read(8</dev/pts/0<char 136:0>>, "", 2) = 2
           pread64(9</dev/sda<block 8:0>>, "", 512, 0) = 512"#,
        "read /d/a b> (deleted) 10 2; read /d/é (deleted) 10 2; read /dev/sda 0 512",
    ),
    (
        "appends go to the size that the log shows",
        r#"open("a", O_WRONLY|O_APPEND|O_DSYNC) = 3
           fstat(3, {st_mode=S_IFREG|0644, st_size=700, ...}) = 0
           write(3, "x", 1) = 1
           pwrite64(3, "x", 1, 0) = 1"#,
        "write a 700 1; flush a; write a 701 1; flush a",
    ),
    (
        "a rename drops the file that it replaces, and moves whole folders",
        r#"creat("d/old", 0600) = 3
           write(3, "", 1) = 1
           close(3) = 0
           creat("d/new", 0600) = 3
           write(3, "", 2) = 2
           rename("d/new", "d/old") = 0
           rename("d", "e") = 0
           open("e/old", O_RDONLY) = 4
           read(4, "", 9) = 2"#,
        "write d/old 0 1; write e/old 0 2; discard d/old 0 1048576; read e/old 0 2",
    ),
    (
        "asynchronous requests count when they are submitted",
        r#"open("a", O_RDWR|O_DIRECT) = 3
           io_submit(0x7f, 2, [{aio_data=0, aio_lio_opcode=IOCB_CMD_PREAD, aio_fildes=3, aio_buf=0x7f, aio_nbytes=512, aio_offset=1024}, {aio_data=0, aio_lio_opcode=IOCB_CMD_PWRITEV, aio_fildes=3, aio_buf=[{iov_base="a", iov_len=1}, {iov_base="bc", iov_len=2}], aio_offset=0}]) = 2"#,
        "read a 1024 512; write a 0 3",
    ),
    (
        "with -z the rest of a call follows unannounced",
        r#"1 open("a", O_RDWR) = 3
           1 write(3, "x", 50 <unfinished ...>
           )                  = 50"#,
        "write a 0 50",
    ),
    (
        "a log that the program prints is not the program's",
        "open(\"a\", O_RDONLY) = 3\n\
         write(1, \"12\\nread(3, \"..., 4512\nread(3, \"\", 7) = 7\n+++ exited with 0 +++ \n) = 45\n\
         read(3, \"\", 1) = 1",
        "read a 0 1",
    ),
    (
        "another thread's output is neither part of a number nor a call",
        r#"open("a", O_RDWR) = 3
           clone(child_stack=0x7f, flags=CLONE_FILES) = 8
           [pid 8] write(2, "12 done\nread(0, x)\n", 19 <unfinished ...>
           [pid 7] pwrite64(3, "x", 1, 409612 done
           read(0, x)
           ) = 1
           [pid 8] <... write resumed>) = 19"#,
        "write a 4096 1",
    ),
    (
        "where -e hides clone, threads hand descriptors to each other",
        r#"1 open("lib", O_RDONLY) = 3
           2 open("x", O_RDONLY) = 4
           3 open("y", O_RDONLY) = 5
           1 open("a", O_RDONLY) = 6
           2 read(6, "", 1) = 1
           2 close(6) = 0
           3 open("b", O_RDONLY) = 6
           1 read(6, "", 2) = 2"#,
        "read a 0 1; read b 0 2",
    ),
    (
        "where -e hides clone, a child's file is not its parent's pipe",
        r#"1 open("a", O_RDONLY) = 4
           2 open("b", O_RDONLY) = 3
           2 read(4, "", 1) = 1
           1 read(3, "", 5) = 5
           2 +++ exited with 0 +++
           1 --- SIGCHLD {si_signo=SIGCHLD, si_code=CLD_EXITED, si_pid=2, si_uid=0} ---
           1 read(4, "", 2) = 2"#,
        "read a 0 1; read a 1 2",
    ),
    (
        "without -f, a child holds a deleted file only until it ends",
        r#"creat("a", 0600) = 3
           write(3, "", 1) = 1
           vfork() = 2
           --- SIGCHLD {si_signo=SIGCHLD, si_code=CLD_EXITED, si_pid=2, si_uid=0} ---
           unlink("a") = 0
           close(3) = 0"#,
        "write a 0 1; discard a 0 1048576",
    ),
    (
        "without -y, a descriptor that is closed and used again is another file",
        r#"pread64(5, "", 1, 0) = 1
           dup(5) = 300
           close(5) = 0
           pread64(5, "", 1, 0) = 1
           pread64(300, "", 1, 1) = 1
           pread64(400, "", 1, 0) = 1
           close(400) = 0
           pread64(400, "", 1, 0) = 1"#,
        "read descriptor 5 0 1; read descriptor 5 (use 2) 0 1; read descriptor 5 1 1; \
         read descriptor 400 0 1; read descriptor 400 (use 2) 0 1",
    ),
    (
        "so it is whichever thread closes it",
        r#"1 pread64(5, "", 1, 0) = 1
           2 pread64(5, "", 1, 1) = 1
           2 close(5) = 0
           1 pread64(5, "", 1, 0) = 1
           1 close(5) = 0
           3 pread64(5, "", 1, 0) = 1"#,
        "read descriptor 5 0 1; read descriptor 5 1 1; read descriptor 5 (use 2) 0 1; \
         read descriptor 5 (use 3) 0 1",
    ),
    (
        "but a child's close leaves its parent's file as it is",
        r#"1 pread64(5, "", 1, 0) = 1
           1 fork() = 2
           2 close(5) = 0
           1 pread64(5, "", 1, 0) = 1"#,
        "read descriptor 5 0 1; read descriptor 5 0 1",
    ),
    (
        "a directory's descriptor that is used again leads to other files",
        r#"openat(5, "a", O_RDONLY) = 6
           read(6, "", 1) = 1
           close(5) = 0
           openat(5, "a", O_RDONLY) = 7
           read(7, "", 1) = 1"#,
        "read descriptor 5/a 0 1; read descriptor 5 (use 2)/a 0 1",
    ),
];

#[test]
fn rare_logs_give_exactly_their_requests() {
    for (name, log, requests) in CASES {
        assert_eq!(read(format!("{log}\n")).requests, *requests, "{name}");
    }
}

#[test]
fn damage_never_causes_a_panic_or_an_impossible_request() {
    CASES.iter().for_each(|(_, log, _)| assert_survives_damage(log, 300));
}

#[test]
fn digits_that_run_into_a_writes_size_never_hide_later_calls() {
    let read_one = "[pid 8] pread64(3</a>, \"\", 1, 0) = 1\n";
    for printed in 10..100 {
        let write = format!("[pid 7] write(2, \"{printed}\\n\", 3{printed}\n <unfinished ...>\n");
        let calls = format!("{read_one}[pid 9] pause( <unfinished ...>\n").repeat(9);
        assert_eq!(read(write + &calls).events.len(), 9, "{printed}");
    }
}

#[test]
fn times_run_on_in_every_style_and_over_midnight() {
    for [first, second] in [
        ["23:59:59", "00:00:01"],
        ["12 23:59:59.500000", "12 00:00:01.500000"],
        ["1700000000.250000", "1700000002.250000"],
        ["[pid 12]      0.000000", "[pid 12]      2.000000"],
        [
            "10:00:00 (+     0.000000) [ 17] [00007f00]",
            "10:00:02 (+     2.000000) [ 17] [00007f00]",
        ],
    ] {
        let call = "pread64(3</a>, \"\", 1, 0) = 1 <0.000010>";
        let events = read(format!("{first} {call}\n{second} {call}\n")).events;
        assert_eq!([events[0].time, events[1].time], [0, 2_000_000_000], "{first}");
    }
}

#[test]
fn the_context_is_the_stack_or_else_the_process_and_never_the_address() {
    let contexts = |log: String| read(log).events.iter().map(|e| e.context).collect::<Vec<_>>();
    let call = |pid, address| format!("{pid} [{address}] pread64(3</a>, \"\", 1, 0) = 1\n");
    assert_eq!(contexts([call(7, 10), call(8, 10), call(7, 20)].concat()), [1, 2, 1]);

    let stack =
        |pid, caller| call(pid, 10) + &format!(" > /libc(read) [0x1]\n > /x() [{caller}]\n");
    let found = contexts([stack(7, "0xa"), stack(7, "0xb"), stack(8, "0xa")].concat().repeat(400));
    assert_ne!(found[0], found[1]);
    assert_eq!(found, [found[0], found[1], found[0]].repeat(400));
}

#[test]
fn the_user_hears_of_what_the_log_cannot_show() {
    for (calls, warning) in [
        ("mmap(NULL, 9, PROT_READ, MAP_SHARED, 3</db>, 0) = 0x7f00", "mmap is invisible"),
        ("io_uring_setup(8, {flags=0}) = 3", "io_uring is invisible"),
        ("read(5, \"x\", 1) = 1", "record with -y"),
        ("read(5</a>, \"x\", 1) = 1", "positions start at 0"),
        ("open(\"a\", O_WRONLY|O_APPEND) = 3\nwrite(3, \"x\", 1) = 1", "appends start at offset 0"),
        ("fsync(5) = 0\nclose(5) = 0\nfsync(5) = 0", "new use of a closed descriptor"),
        ("pread64(5, \"x\", 1, 0) = 1", "the log has no close"),
        ("1 fsync(5) = 0\n2 fsync(5) = 0", "in every thread and process"),
        ("fork() = 9", "record with -f"),
    ] {
        assert_has(&read(format!("{calls}\n")).warnings, warning);
    }
    let library = "mmap(NULL, 9, PROT_READ, MAP_PRIVATE, 3</lib/libc.so.6>, 0) = 0x7f00\n";
    assert_eq!(read(library).warnings, "");
}

#[test]
fn a_damaged_call_is_an_error_even_among_the_programs_output() {
    for call in ["read(3, \"x\", 9) = many", "pread64(3, \"x\", 9, far) = 9", "read(x, 1) = 1"] {
        let log = format!("open(\"a\", O_RDONLY) = 3\nhello\n{call}\nclose(3) = 0\n");
        assert_has(&refusal(log, ""), "line 3: expected");
    }
}
