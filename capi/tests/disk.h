// A disk in memory, which is object 1, and can be broken.

#include <assert.h>
#include <sched.h>
#include <string.h>

#include "pageclock.h"

enum { DEV = 1, BLOCKS = 64, BLOCK = 1024 };

static uint8_t blocks[BLOCKS][BLOCK];
static bool transfers_fail, flushes_fail;

static uint64_t disk_size(void *context, uint64_t object) {
    assert(context == blocks);
    return object == DEV ? sizeof blocks : 0;
}

static int disk_read(void *context, uint64_t object, uint64_t first, uint8_t *const *pages, size_t count) {
    assert((first + count) * BLOCK <= disk_size(context, object));
    sched_yield();
    for (size_t i = 0; i < count; i++)
        memcpy(pages[i], blocks[first + i], BLOCK);
    return transfers_fail;
}

static int disk_write(void *context, uint64_t object, uint64_t first, const uint8_t *const *pages, size_t count) {
    assert((first + count) * BLOCK <= disk_size(context, object));
    sched_yield();
    for (size_t i = 0; i < count && !transfers_fail; i++)
        memcpy(blocks[first + i], pages[i], BLOCK);
    return transfers_fail;
}

static int disk_flush(void *context) {
    assert(context == blocks);
    return flushes_fail;
}

static const pageclock_device disk = {blocks, disk_size, disk_read, disk_write, disk_flush, 0};
