// Two disks in memory that count their requests, and can fill up or fail to flush. An object's disk
// is its number modulo 2.

#include <string.h>

#include "check.h"

enum { OBJECTS = 4, PAGES = 256, PAGE = 512, FRAMES = 32 };

static uint8_t stored[OBJECTS][PAGES][PAGE];
static uint64_t sizes[OBJECTS], clock_now;
static size_t reads, writes, failed_writes, flushes[2];
static bool is_full[2], cannot_flush[2];
static void (*before_write)(uint64_t object, uint64_t index);

static _Alignas(PAGECLOCK_ALIGN) char memory[1 << 20];
static const char *policy;
static pageclock *cache;

static uint64_t size(void *context, uint64_t object) { return sizes[object]; }
static size_t disk_of(void *context, uint64_t object) { return object % 2; }
static uint64_t now(void *context) { return clock_now; }

static int load(void *context, uint64_t object, uint64_t first, uint8_t *const *pages, size_t count) {
    reads++;
    for (size_t i = 0; i < count; i++)
        memcpy(pages[i], stored[object][first + i], PAGE);
    return 0;
}

static int store(void *context, uint64_t object, uint64_t first, const uint8_t *const *pages, size_t count) {
    if (is_full[object % 2])
        return ++failed_writes, 1;
    for (size_t i = 0; i < count; i++) {
        if (before_write)
            before_write(object, first + i);
        memcpy(stored[object][first + i], pages[i], PAGE);
        writes++;
    }
    return 0;
}

static int flush_disk(void *context, size_t disk) {
    flushes[disk]++;
    return cannot_flush[disk];
}

// Blank disks, and a new cache.
static void start(pageclock_options options) {
    memset(stored, 0, sizeof stored);
    for (int object = 0; object < OBJECTS; object++)
        sizes[object] = PAGES * PAGE;
    reads = writes = failed_writes = flushes[0] = flushes[1] = 0;
    pageclock_config config = {.frames = FRAMES, .page_size = PAGE, .policy = policy};
    config.device = (pageclock_device){.size = size, .read = load, .write = store};
    options.size = sizeof options, options.now = now;
    options.disks = 2, options.disk_of = disk_of, options.flush_disk = flush_disk;
    IS(OK, pageclock_init_with(&config, &options, memory, sizeof memory, &cache));
}

static pageclock_status put(uint64_t object, uint64_t index, uint8_t byte, uint32_t hints) {
    return pageclock_write_at(cache, object, index * PAGE, &byte, 1, hints | PAGECLOCK_RANDOM);
}

// Reads the whole object, which is many times the cache.
static inline void scan(uint64_t object, uint32_t hints) {
    for (uint64_t index = 0; index < PAGES; index++) {
        pageclock_guard guard;
        IS(OK, pageclock_read(cache, object, index, hints, &guard));
        IS(OK, pageclock_release(&guard));
    }
}

static inline pageclock_stats stats(void) {
    pageclock_stats stats;
    IS(OK, pageclock_get_stats(cache, &stats));
    return stats;
}

static inline bool needs_cleaning(void) {
    bool needs;
    IS(OK, pageclock_needs_cleaning(cache, &needs));
    return needs;
}
