// Four threads at once, each with a file of its own that it opens, works on and closes again and
// again. So calls are split, descriptor numbers pass between threads, and output lands mid-line.
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <unistd.h>

static void *work(void *name) {
    char buffer[5000] = "\", 1) = 1\n";
    for (int round = 0; round < 40; round++) {
        int file = open(name, O_RDWR | O_CREAT, 0600);
        write(file, buffer, 5000);
        pwrite(file, buffer, 100, 4096 * round);
        dprintf(2, round % 2 ? "%d rounds\n" : "round %d, ", round);
        lseek(file, round, SEEK_SET);
        read(file, buffer + 10, 10);
        close(file);
    }
    return NULL;
}

int main(void) {
    char *names[] = {"t0", "t1", "t2", "t3"};
    pthread_t threads[4];
    for (int n = 0; n < 4; n++) pthread_create(&threads[n], NULL, work, names[n]);
    for (int n = 0; n < 4; n++) pthread_join(threads[n], NULL);
    return 0;
}
