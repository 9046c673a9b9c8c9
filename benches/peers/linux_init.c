/* The only program in the Linux guest. The kernel's command line passes it a size in bytes, and a job.
 * "random" and "sequential" run /trace on the disk, through a cache of that size. The other jobs are those of
 * qemu/programs/src/workload/timed.rs, for that many bytes of frames. */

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
#include <sys/swap.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <termios.h>
#include <unistd.h>
#include <x86intrin.h>

enum { PAGE = 4096, PAGE_WORDS = 512, STRIDE = 16 };
/* A memory limit also covers the page tables, and the index of the cache. */
enum { LIMIT_EXTRA = 1 << 20 };

static const uint64_t WRITE = 1ULL << 63;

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

static uint64_t *map_file(int file, int flags, size_t *pages) {
    size_t bytes = (size_t)lseek(file, 0, SEEK_END);
    void *start = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED | flags, file, 0);
    check(start != MAP_FAILED, "mapping a file");
    *pages = bytes / PAGE;
    return start;
}

static uint64_t *map_disk(int disk, int advice, size_t *pages) {
    uint64_t *start = map_file(disk, 0, pages);
    check(madvise(start, *pages * PAGE, advice) == 0, "madvise");
    return start;
}

static uint64_t *map_anonymous(size_t pages) {
    uint64_t *start = mmap(NULL, pages * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    check(start != MAP_FAILED && madvise(start, pages * PAGE, MADV_NOHUGEPAGE) == 0, "mapping memory");
    return start;
}

static void limit_memory(size_t bytes) {
    char limit[32];
    snprintf(limit, sizeof limit, "%zu", bytes + LIMIT_EXTRA);
    put("/groups/cgroup.subtree_control", "+memory");
    mkdir("/groups/cache", 0755);
    put("/groups/cache/memory.max", limit);
    put("/groups/cache/cgroup.procs", "0");
}

/* The disk keeps nothing, so the kernel finds this header only in its cache. */
static void swap_on(int disk) {
    uint32_t header[PAGE / 4] = {[256] = 1, [257] = (uint32_t)(lseek(disk, 0, SEEK_END) / PAGE - 1)};
    memcpy((char *)header + PAGE - 10, "SWAPSPACE2", 10);
    check(pwrite(disk, header, PAGE, 0) == PAGE && swapon("/dev/vda", 0) == 0, "swapon");
}

static void load_drivers(void) {
    const char *modules[] = {"virtio.ko", "virtio_ring.ko", "virtio_pci_modern_dev.ko",
                             "virtio_pci_legacy_dev.ko", "virtio_pci.ko", "virtio_blk.ko"};
    /* Some kernels have some built in, and their order differs. Opening the disk is the check. */
    for (int pass = 0; pass < 3; pass++)
        for (size_t i = 0; i < sizeof modules / sizeof *modules; i++)
            syscall(SYS_finit_module, open(modules[i], O_RDONLY), "", 0);
}

/* A trace that writes ends with a sync. */
static struct outcome replay(int disk, size_t bytes, int advice) {
    int file = open("/trace", O_RDWR);
    size_t pages, requests = (size_t)lseek(file, 0, SEEK_END) / sizeof(uint64_t);
    const uint64_t *trace = map_file(file, MAP_POPULATE, &pages);
    limit_memory(bytes);
    volatile uint64_t *words = map_disk(disk, advice, &pages);

    uint64_t all = 0, checksum = 0, start = __rdtsc();
    for (size_t i = 0; i < requests; i++) {
        volatile uint64_t *word = words + (trace[i] & ~WRITE) * PAGE_WORDS;
        if (trace[i] & WRITE)
            __atomic_fetch_add(word, 1, __ATOMIC_RELAXED);
        else
            checksum += *word;
        all |= trace[i];
    }
    check(!(all & WRITE) || fsync(disk) == 0, "fsync");
    return (struct outcome){requests, __rdtsc() - start, checksum};
}

static void dirty(volatile uint64_t *memory, size_t pages) {
    for (size_t page = 0; page < pages; page++)
        memory[page * PAGE_WORDS] = page + 1;
}

/* What a timed round works on. It makes a request for each of the pages. */
struct job {
    int disk;
    uint64_t *memory;
    size_t pages;
    uint64_t checksum;
};

static uint64_t time_sweeps(struct job *job) {
    uint64_t start = __rdtsc();
    dirty(job->memory, job->pages);
    return __rdtsc() - start;
}

static uint64_t time_copies(struct job *job) {
    int ends[2];
    uint64_t cycles;
    check(pipe(ends) == 0, "pipe");
    if (fork() == 0) {
        cycles = time_sweeps(job);
        _exit(write(ends[1], &cycles, sizeof cycles) != sizeof cycles);
    }
    check(wait(NULL) > 0 && read(ends[0], &cycles, sizeof cycles) == sizeof cycles, "the child");
    close(ends[0]);
    close(ends[1]);
    return cycles;
}

static uint64_t time_touches(struct job *job) {
    struct job new = {.memory = map_anonymous(job->pages), .pages = job->pages};
    uint64_t cycles = time_sweeps(&new);
    munmap(new.memory, new.pages * PAGE);
    return cycles;
}

static uint64_t time_maps(struct job *job) {
    uint64_t start = __rdtsc();
    for (size_t i = 0; i < job->pages; i++) {
        volatile uint64_t *page = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, job->disk, 0);
        check(page != MAP_FAILED, "mmap");
        job->checksum += *page;
        munmap((void *)page, PAGE);
    }
    return __rdtsc() - start;
}

static uint64_t time_syncs(struct job *job) {
    uint64_t start = __rdtsc();
    for (size_t i = 0; i < job->pages; i++)
        dirty(job->memory + i * STRIDE * PAGE_WORDS, 1);
    check(fsync(job->disk) == 0, "fsync");
    return __rdtsc() - start;
}

static struct outcome repeat(int first, int timed, uint64_t (*round)(struct job *), struct job job) {
    uint64_t cycles = 0;
    for (int i = -first; i < timed; i++) {
        uint64_t taken = round(&job);
        cycles += i < 0 ? 0 : taken;
    }
    return (struct outcome){timed * job.pages, cycles, job.checksum};
}

static struct outcome run(const char *name, size_t bytes, int disk) {
    struct job job = {.disk = disk};
    if (strcmp(name, "random") == 0)
        return replay(disk, bytes, MADV_RANDOM);
    if (strcmp(name, "sequential") == 0)
        return replay(disk, bytes, MADV_SEQUENTIAL);
    if (strcmp(name, "syncs") == 0) {
        limit_memory(bytes);
        job.memory = map_disk(disk, MADV_RANDOM, &job.pages);
        job.pages /= STRIDE;
        return repeat(1, 8, time_syncs, job);
    }
    if (strcmp(name, "sweeps") == 0) {
        swap_on(disk);
        limit_memory(bytes);
        job.memory = map_anonymous(job.pages = 4 * bytes / PAGE);
        return repeat(1, 2, time_sweeps, job);
    }
    job.memory = map_anonymous(job.pages = bytes / 4 / PAGE);
    dirty(job.memory, job.pages);
    if (strcmp(name, "copies") == 0)
        return repeat(4, 32, time_copies, job);
    return repeat(4, 32, strcmp(name, "touches") == 0 ? time_touches : time_maps, job);
}

int main(int count, char **arguments) {
    check(count >= 3, "arguments");
    mkdir("/dev", 0755);
    mkdir("/groups", 0755);
    check(mount("none", "/dev", "devtmpfs", 0, NULL) == 0, "devtmpfs");
    check(mount("none", "/groups", "cgroup2", 0, NULL) == 0, "cgroup2");
    load_drivers();

    int disk = open("/dev/vda", O_RDWR);
    check(disk >= 0, "/dev/vda");
    struct outcome outcome = run(arguments[count - 1], strtoul(arguments[count - 2], NULL, 10), disk);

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
