// A program whose I/O is known. Each `=>` comment lists the requests of its line as operation,
// file, offset and length; the tests read them from here. It starts in an empty folder.
#define _GNU_SOURCE
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <sys/sendfile.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

static char data[1 << 16], in[1 << 16];
static int shared;

static int create(const char *name) { return open(name, O_RDWR | O_CREAT | O_TRUNC, 0600); }

static void positions(void) {
    int a = create("a");
    write(a, data, 20000);                      // => write a 0 20000
    lseek(a, -1000, SEEK_END);
    read(a, in, 5000);                          // => read a 19000 1000
    read(a, in, 5000);
    lseek(a, 100, SEEK_SET);
    pread(a, in, 10, 8190);                     // => read a 8190 10
    pwrite(a, data, 300, 4000);                 // => write a 4000 300
    read(a, NULL, 10);
    read(dup(a), in, 1);                        // => read a 100 1
    read(dup2(a, 40), in, 2);                   // => read a 101 2
    read(dup3(a, 41, O_CLOEXEC), in, 3);        // => read a 103 3
    read(fcntl(a, F_DUPFD, 50), in, 4);         // => read a 106 4
    read(open("a", O_RDONLY), in, 5);           // => read a 0 5

    struct iovec from[] = {{data, 30}, {data, 70}}, to[] = {{in, 30}, {in, 70}};
    readv(a, to, 2);                            // => read a 110 100
    writev(a, from, 2);                         // => write a 210 100
    preadv(a, to, 2, 9000);                     // => read a 9000 100
    pwritev(a, from, 2, 9500);                  // => write a 9500 100
    preadv2(a, to, 2, -1, 0);                   // => read a 310 100
    pwritev2(a, from, 2, 0, RWF_APPEND);        // => write a 20000 100
    write(open("a", O_WRONLY | O_APPEND), data, 7); // => write a 20100 7
    fdatasync(a);                               // => flush a 0 0
}

static void copies(void) {
    int a = open("a", O_RDONLY), b = create("b"), ends[2];
    off_t from = 5000, to = 30000;
    sendfile(b, a, NULL, 600);                  // => read a 0 600; write b 0 600
    sendfile(b, a, &from, 50);                  // => read a 5000 50; write b 600 50
    copy_file_range(a, NULL, b, &to, 80, 0);    // => read a 600 80; write b 30000 80
    pipe(ends);
    splice(a, &from, ends[1], NULL, 90, 0);     // => read a 5050 90
    splice(ends[0], NULL, b, NULL, 90, 0);      // => write b 650 90
    fsync(b);                                   // => flush b 0 0
}

static void no_disks(void) {
    int ends[2];
    socketpair(AF_UNIX, SOCK_STREAM, 0, ends);
    write(ends[0], data, 10);
    read(ends[1], in, 10);
    read(open("/proc/self/stat", O_RDONLY), in, 10);
    read(open("/dev/zero", O_RDONLY), in, 10);
    write(open("/dev/null", O_WRONLY), data, 10);
    mkfifo("fifo", 0600);
    int fifo = open("fifo", O_RDWR);
    write(fifo, data, 10);
    read(fifo, in, 10);
    signal(SIGUSR1, SIG_IGN);
    raise(SIGUSR1);
    dprintf(2, "read(3, \"x\", 9) = 9\nhalf a line, ");
    dprintf(1, "1234\n+++ exited with 0 +++\n");
}

static void names(void) {
    const char *odd = "\xc3\xa9 >, \"q\") = 5 <x>";
    mkdir("sub", 0700);
    int sub = open("sub", O_RDONLY | O_DIRECTORY);
    int c = openat(sub, odd, O_RDWR | O_CREAT, 0600);
    write(c, data, 9000);                       // => write odd 0 9000
    chdir("sub");
    read(open(odd, O_RDONLY), in, 11);          // => read odd 0 11
    read(open("../sub/.././a", O_RDONLY), in, 12); // => read a 0 12
    rename(odd, "../c");
    chdir("..");
    read(open("c", O_RDONLY), in, 13);          // => read odd 0 13
    pread(c, in, 14, 1);                        // => read odd 1 14
    link("c", "d");
    read(open("d", O_RDONLY), in, 15);          // => read odd 0 15
    ftruncate(c, 4096);                         // => discard odd 4096
    close(create("b"));                         // => discard b 0

    int gone = create("gone");
    write(gone, data, 16);                      // => write gone 0 16
    unlink("gone");
    pread(gone, in, 16, 0);                     // => read gone 0 16
    close(gone);                                // => discard gone 0
}

static void *open_in_thread(void *unused) {
    shared = open("a", O_RDONLY);
    read(shared, in, 21);                       // => read a 0 21
    return unused;
}

static void family(char *self) {
    pthread_t thread;
    pthread_create(&thread, NULL, open_in_thread, NULL);
    pthread_join(thread, NULL);
    read(shared, in, 22);                       // => read a 21 22
    if (fork() == 0) {
        read(shared, in, 23);                   // => read a 43 23
        close(shared);
        _exit(0);
    }
    wait(NULL);
    read(shared, in, 24);                       // => read a 66 24
    dup2(shared, 60);
    if (vfork() == 0) {
        execl(self, self, "again", NULL);
        _exit(1);
    }
    wait(NULL);
}

static void after_exec(void) {
    read(41, in, 1);
    read(60, in, 25);                           // => read a 90 25
}

int main(int count, char **arguments) {
    for (size_t at = 0; at < sizeof data; at++) data[at] = "secret\", 3) = 5\n\\[{<\xff"[at % 21];
    if (count > 1) {
        after_exec();
        return 0;
    }
    positions();
    copies();
    no_disks();
    names();
    family(arguments[0]);
    return 0;
}
