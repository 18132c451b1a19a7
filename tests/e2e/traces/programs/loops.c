// Loops over many small files, as a build does over headers. With an argument, other code reads
// files in between that it never reads again.
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

static void read_file(const char *kind, int number) {
    char name[32], buffer[16384];
    snprintf(name, sizeof name, "%s%d", kind, number);
    int file = open(name, O_RDONLY);
    read(file, buffer, sizeof buffer);
    close(file);
}

int main(int count, char **arguments) {
    for (int pass = 0; pass < 6; pass++) {
        for (int n = 0; n < 50; n++) {
            read_file("header", n);
            if (count > 1) read_file("source", 50 * pass + n);
        }
    }
    return 0;
}
