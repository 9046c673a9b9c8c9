/* The only program in the Linux guest: it maps the disk, and touches the pages listed in /trace.
 * The kernel's command line passes it the cache's bytes, and "random" or "sequential". */

#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/reboot.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <termios.h>
#include <unistd.h>
#include <x86intrin.h>

enum { PAGE_WORDS = 512 };

static void check(int is_fine, const char *step) {
    if (!is_fine) {
        perror(step);
        exit(1);
    }
}

static void put(const char *path, const char *text) {
    int file = open(path, O_WRONLY);
    check(file >= 0 && write(file, text, strlen(text)) > 0, path);
    close(file);
}

static const uint64_t *map(const char *path, int flags, size_t *bytes) {
    int file = open(path, O_RDONLY);
    check(file >= 0, path);
    *bytes = (size_t)lseek(file, 0, SEEK_END);
    void *start = mmap(NULL, *bytes, PROT_READ, MAP_SHARED | flags, file, 0);
    check(start != MAP_FAILED, path);
    return start;
}

static void load_drivers(void) {
    const char *modules[] = {"virtio.ko", "virtio_ring.ko", "virtio_pci_modern_dev.ko",
                             "virtio_pci_legacy_dev.ko", "virtio_pci.ko", "virtio_blk.ko"};
    /* Some kernels have some built in, and their order differs. Opening the disk is the check. */
    for (int pass = 0; pass < 3; pass++)
        for (size_t i = 0; i < sizeof modules / sizeof *modules; i++)
            syscall(SYS_finit_module, open(modules[i], O_RDONLY), "", 0);
}

int main(int count, char **arguments) {
    check(count >= 3, "arguments");
    mkdir("/dev", 0755);
    mkdir("/groups", 0755);
    check(mount("none", "/dev", "devtmpfs", 0, NULL) == 0, "devtmpfs");
    check(mount("none", "/groups", "cgroup2", 0, NULL) == 0, "cgroup2");
    load_drivers();

    size_t trace_bytes, disk_bytes;
    const uint64_t *trace = map("/trace", MAP_POPULATE, &trace_bytes);
    put("/groups/cgroup.subtree_control", "+memory");
    mkdir("/groups/cache", 0755);
    put("/groups/cache/memory.max", arguments[count - 2]);
    put("/groups/cache/cgroup.procs", "0");

    const volatile uint64_t *disk = map("/dev/vda", 0, &disk_bytes);
    int advice = strcmp(arguments[count - 1], "random") == 0 ? MADV_RANDOM : MADV_SEQUENTIAL;
    check(madvise((void *)disk, disk_bytes, advice) == 0, "madvise");

    uint64_t checksum = 0, start = __rdtsc();
    for (size_t i = 0; i < trace_bytes / sizeof *trace; i++)
        checksum += disk[trace[i] * PAGE_WORDS];
    uint64_t cycles = __rdtsc() - start;

    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    printf("\n{\"cycles\":%lu,\"major_faults\":%ld,\"checksum\":\"%016lx\"}\n", cycles, usage.ru_majflt,
           checksum);
    fflush(stdout);
    tcdrain(STDOUT_FILENO);
    return reboot(RB_AUTOBOOT);
}
