// Maps a file and a ring of io_uring, and then reads the file until its standard input ends.
#include <fcntl.h>
#include <poll.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

int main(void) {
    static char parameters[256], byte;
    int table = open("table", O_RDONLY), ring = syscall(SYS_io_uring_setup, 4, parameters);
    if (mmap(0, 4096, PROT_READ, MAP_SHARED, table, 0) == MAP_FAILED) return 1;
    if (mmap(0, 64, PROT_READ, MAP_SHARED, ring, 0) != MAP_FAILED) creat("has-ring", 0600);
    creat("ready", 0600);

    struct pollfd input = {.fd = 0, .events = POLLIN};
    while (poll(&input, 1, 10) <= 0) pread(table, &byte, 1, 0);
    return 0;
}
