/* The only program in the Linux guest. The kernel's command line passes it a size in bytes, and a job.
 * "random" and "sequential" touch the disk's pages listed in /trace, through a cache of that size.
 * "copies" and "maps" hold that much anonymous memory, as qemu/programs/src/workload/timed.rs does. */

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
#include <sys/wait.h>
#include <termios.h>
#include <unistd.h>
#include <x86intrin.h>

enum { PAGE = 4096, PAGE_WORDS = 512, FIRST_ROUNDS = 4, TIMED_ROUNDS = 32 };

struct outcome {
    uint64_t requests, cycles, checksum;
};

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

static struct outcome replay(const char *limit, int advice) {
    size_t trace_bytes, disk_bytes;
    const uint64_t *trace = map("/trace", MAP_POPULATE, &trace_bytes);
    put("/groups/cgroup.subtree_control", "+memory");
    mkdir("/groups/cache", 0755);
    put("/groups/cache/memory.max", limit);
    put("/groups/cache/cgroup.procs", "0");

    const volatile uint64_t *disk = map("/dev/vda", 0, &disk_bytes);
    check(madvise((void *)disk, disk_bytes, advice) == 0, "madvise");

    uint64_t requests = trace_bytes / sizeof *trace, checksum = 0, start = __rdtsc();
    for (size_t i = 0; i < requests; i++)
        checksum += disk[trace[i] * PAGE_WORDS];
    return (struct outcome){requests, __rdtsc() - start, checksum};
}

static void dirty(volatile uint64_t *memory, size_t pages) {
    for (size_t page = 0; page < pages; page++)
        memory[page * PAGE_WORDS] = page + 1;
}

static uint64_t time_copies(uint64_t *memory, size_t pages) {
    int ends[2];
    uint64_t cycles;
    check(pipe(ends) == 0, "pipe");
    if (fork() == 0) {
        uint64_t start = __rdtsc();
        dirty(memory, pages);
        cycles = __rdtsc() - start;
        _exit(write(ends[1], &cycles, sizeof cycles) != sizeof cycles);
    }
    check(wait(NULL) > 0 && read(ends[0], &cycles, sizeof cycles) == sizeof cycles, "the child");
    close(ends[0]);
    close(ends[1]);
    return cycles;
}

static uint64_t time_maps(int disk, size_t times, uint64_t *checksum) {
    uint64_t start = __rdtsc();
    for (size_t i = 0; i < times; i++) {
        volatile uint64_t *page = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, disk, 0);
        check(page != MAP_FAILED, "mmap");
        *checksum += *page;
        munmap((void *)page, PAGE);
    }
    return __rdtsc() - start;
}

static struct outcome repeat(size_t bytes, int copies) {
    size_t pages = bytes / PAGE;
    int disk = open("/dev/vda", O_RDWR);
    uint64_t *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    check(disk >= 0 && memory != MAP_FAILED, "set-up");
    check(madvise(memory, bytes, MADV_NOHUGEPAGE) == 0, "madvise");
    dirty(memory, pages);

    struct outcome outcome = {.requests = TIMED_ROUNDS * pages};
    for (int round = -FIRST_ROUNDS; round < TIMED_ROUNDS; round++) {
        uint64_t cycles = copies ? time_copies(memory, pages) : time_maps(disk, pages, &outcome.checksum);
        outcome.cycles += round < 0 ? 0 : cycles;
    }
    return outcome;
}

int main(int count, char **arguments) {
    check(count >= 3, "arguments");
    mkdir("/dev", 0755);
    mkdir("/groups", 0755);
    check(mount("none", "/dev", "devtmpfs", 0, NULL) == 0, "devtmpfs");
    check(mount("none", "/groups", "cgroup2", 0, NULL) == 0, "cgroup2");
    load_drivers();

    const char *bytes = arguments[count - 2], *job = arguments[count - 1];
    struct outcome outcome;
    if (strcmp(job, "random") == 0)
        outcome = replay(bytes, MADV_RANDOM);
    else if (strcmp(job, "sequential") == 0)
        outcome = replay(bytes, MADV_SEQUENTIAL);
    else
        outcome = repeat(strtoul(bytes, NULL, 10), strcmp(job, "copies") == 0);

    struct rusage own, children;
    getrusage(RUSAGE_SELF, &own);
    getrusage(RUSAGE_CHILDREN, &children);
    printf("\n{\"requests\":%lu,\"cycles\":%lu,\"checksum\":\"%016lx\",", outcome.requests, outcome.cycles,
           outcome.checksum);
    printf("\"major_faults\":%ld,\"minor_faults\":%ld}\n", own.ru_majflt, own.ru_minflt + children.ru_minflt);
    fflush(stdout);
    tcdrain(STDOUT_FILENO);
    return reboot(RB_AUTOBOOT);
}
