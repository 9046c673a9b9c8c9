// Every error code, from the mistake or the fault that causes it.

#include "disk.h"

#define IS(code, call) assert((call) == PAGECLOCK_##code)
#define ODD(pointer) ((void *)((char *)(pointer) + 1))

static _Alignas(PAGECLOCK_ALIGN) char memory[1 << 17];
static pageclock_config good;
static pageclock *cache;
static pageclock_guard guard, other;
static size_t size, masked, maskings;

static size_t mask(void *context) {
    assert(context == &masked && !masked++);
    return ++maskings;
}

static void unmask(void *context, size_t saved) {
    assert(context == &masked && masked-- && saved == maskings);
}

#define REFUSES(code, change)                                             \
    do {                                                                  \
        pageclock_config config = good;                                   \
        config.change;                                                    \
        IS(code, pageclock_init(&config, memory, sizeof memory, &cache)); \
        assert(!cache);                                                   \
    } while (0)

static void building(void) {
    REFUSES(BAD_VALUE, frames = 0);
    REFUSES(BAD_VALUE, frames = SIZE_MAX);
    REFUSES(BAD_VALUE, page_size = 1000);
    REFUSES(BAD_VALUE, page_size = SIZE_MAX / 2 + 1);
    REFUSES(BAD_VALUE, cpus = SIZE_MAX);
    REFUSES(NO_MEMORY, frames = 1000);
    REFUSES(BAD_POLICY, policy = "crock");
    REFUSES(BAD_POLICY, policy = "elru:lists=0");
    REFUSES(BAD_POLICY, policy = "elru:lists");
    REFUSES(BAD_POLICY, policy = "clock:lists=8");
    REFUSES(BAD_POLICY, policy = "elru:lists=\xff");
    REFUSES(BAD_POLICY, policy = "\xff");
    REFUSES(BAD_POINTER, device.read = NULL);
    REFUSES(BAD_POINTER, device.size = NULL);
    REFUSES(BAD_POINTER, platform.unmask = NULL);

    IS(BAD_POINTER, pageclock_memory_size(NULL, &size));
    IS(BAD_POINTER, pageclock_memory_size(ODD(&good), &size));
    IS(BAD_POINTER, pageclock_memory_size(&good, NULL));
    IS(OK, pageclock_memory_size(&good, &size));
    assert(size % PAGECLOCK_ALIGN == 0);
    IS(BAD_POINTER, pageclock_init(NULL, memory, size, &cache));
    IS(BAD_POINTER, pageclock_init(&good, NULL, size, &cache));
    IS(BAD_POINTER, pageclock_init(&good, memory + 8, size, &cache));
    IS(BAD_POINTER, pageclock_init(&good, memory, size, NULL));
    IS(NO_MEMORY, pageclock_init(&good, memory, size - 1, &cache));
    IS(BAD_POINTER, pageclock_sync_all((pageclock *)memory));
    IS(OK, pageclock_init(&good, memory, size, &cache));
}

#define REFUSES_OPTION(code, change)                                                  \
    do {                                                                              \
        pageclock_options options = {.size = sizeof options};                         \
        options.change;                                                               \
        IS(code, pageclock_init_with(&good, &options, memory, sizeof memory, &cache)); \
        assert(!cache);                                                               \
    } while (0)

static void options(void) {
    REFUSES_OPTION(BAD_VALUE, size = 0);
    REFUSES_OPTION(BAD_VALUE, size = SIZE_MAX);
    REFUSES_OPTION(BAD_VALUE, private_words = 65);
    REFUSES_OPTION(BAD_VALUE, disks = 61);
    REFUSES_OPTION(BAD_VALUE, reserved = 1);
    REFUSES_OPTION(BAD_VALUE, dirty_limit = 101);
    REFUSES_OPTION(BAD_VALUE, dirty_limit = 256 + 50);
    REFUSES_OPTION(BAD_POINTER, disks = 1);
    REFUSES_OPTION(BAD_POINTER, dirty_age = 1);
    IS(BAD_POINTER, pageclock_memory_size_with(&good, NULL, &size));

    // A later header's options serve, unless they ask for what this library lacks.
    struct {
        pageclock_options known;
        uint64_t unknown;
    } later = {.known.size = sizeof later};
    IS(OK, pageclock_memory_size_with(&good, &later.known, &size));
    later.unknown = 1;
    IS(BAD_VALUE, pageclock_memory_size_with(&good, &later.known, &size));
}

static void arguments(void) {
    char byte = 1;
    IS(BAD_POINTER, pageclock_read(NULL, DEV, 0, 0, &guard));
    IS(BAD_POINTER, pageclock_write(ODD(cache), DEV, 0, 0, &guard));
    IS(BAD_POINTER, pageclock_read(cache, DEV, 0, 0, ODD(&guard)));
    IS(BAD_POINTER, pageclock_read_at(cache, DEV, 0, NULL, 1, 0, &size));
    IS(BAD_POINTER, pageclock_read_at(cache, DEV, 0, &byte, 1, 0, NULL));
    IS(BAD_POINTER, pageclock_write_at(cache, DEV, 0, NULL, 1, 0));
    IS(BAD_POINTER, pageclock_clean(cache, 1, NULL));
    IS(BAD_POINTER, pageclock_get_stats(cache, NULL));
    IS(BAD_POINTER, pageclock_discard(NULL, DEV, 0, 0));
    IS(BAD_POINTER, pageclock_release(NULL));
    IS(BAD_POINTER, pageclock_mark_dirty(NULL));
    IS(BAD_POINTER, pageclock_unpin(NULL));
    IS(BAD_POINTER, pageclock_pin_page(cache, DEV, 0, 0, NULL));
    IS(BAD_POINTER, pageclock_private_words(cache, DEV, 0, NULL));
    IS(BAD_POINTER, pageclock_invalidate(cache, DEV, 0, 0, NULL));
    IS(BAD_POINTER, pageclock_needs_cleaning(cache, NULL));
    IS(BAD_VALUE, pageclock_read(cache, DEV, 0, 256, &guard));
    IS(BAD_VALUE, pageclock_write_at(cache, DEV, 0, &byte, SIZE_MAX, 0));
    IS(OUT_OF_RANGE, pageclock_read(cache, DEV, BLOCKS, 0, &guard));
    IS(OUT_OF_RANGE, pageclock_write_at(cache, DEV, UINT64_MAX, &byte, 1, 0));

    IS(OK, pageclock_write(cache, DEV, 0, 0, &guard));
    IS(BUSY, pageclock_read(cache, DEV, 0, PAGECLOCK_NO_WAIT, &other));
    IS(BAD_POINTER, pageclock_release(&other));
    guard.data[0] = 7;
    IS(OK, pageclock_release(&guard));
    IS(BAD_POINTER, pageclock_release(&guard));
}

static void copies_of_ended_handles(void) {
    pageclock_pin pin, copy;
    good.device = disk;
    IS(OK, pageclock_init(&good, memory, sizeof memory, &cache));
    IS(OK, pageclock_write(cache, DEV, 0, 0, &guard));
    IS(OK, pageclock_hold_back(&guard, &pin));
    other = guard, copy = pin;
    IS(OK, pageclock_release(&guard));
    IS(OK, pageclock_unpin(&pin));
    IS(BAD_POINTER, pageclock_mark_dirty(&other));
    IS(BAD_POINTER, pageclock_release(&other));
    IS(BAD_POINTER, pageclock_unpin(&copy));
    // The first is a miss, which counts its reader in the frame. The second takes a slot.
    for (int round = 0; round < 2; round++) {
        IS(OK, pageclock_read(cache, DEV, 9, 0, &guard));
        other = guard;
        IS(OK, pageclock_release(&guard));
        IS(BAD_POINTER, pageclock_release(&other));
    }
    IS(OK, pageclock_lock(cache, DEV, 9, PAGECLOCK_NO_WAIT, &guard));
    IS(OK, pageclock_release(&guard));
}

static void faults(void) {
    transfers_fail = true;
    IS(READ_FAILED, pageclock_read(cache, DEV, 9, 0, &guard));
    IS(WRITE_FAILED, pageclock_sync(cache, DEV));
    transfers_fail = false;
    IS(OK, pageclock_sync(cache, DEV));
    assert(blocks[0][0] == 7);

    for (int block = 0; block < 8; block++)
        IS(OK, pageclock_write_at(cache, DEV, block * BLOCK, "x", 1, 0));
    IS(OK, pageclock_clean(cache, 1, &size));
    assert(size == 1);
    flushes_fail = true;
    IS(LOST, pageclock_sync(cache, DEV));
    flushes_fail = false;
    pageclock_span lost;
    IS(BAD_POINTER, pageclock_find_loss(cache, NULL));
    IS(LOST, pageclock_find_loss(cache, &lost));
    assert(lost.object == DEV && lost.first <= lost.last && lost.last < 8);
    IS(OK, pageclock_discard(cache, lost.object, lost.first, lost.last));
    IS(OK, pageclock_find_loss(cache, &lost));
    IS(OK, pageclock_sync(cache, DEV));

    good.device.write = NULL;
    IS(OK, pageclock_init(&good, memory, sizeof memory, &cache));
    IS(READ_ONLY, pageclock_write(cache, DEV, 0, 0, &guard));
}

int main(void) {
    good = (pageclock_config){.frames = 4, .page_size = BLOCK, .device = disk};
    good.platform = (pageclock_platform){.context = &masked, .mask = mask, .unmask = unmask};
    options();
    building();
    arguments();
    faults();
    copies_of_ended_handles();
    assert(maskings > 0 && !masked);
    for (int status = PAGECLOCK_NOT_FILLED; status <= PAGECLOCK_OK; status++)
        assert(strcmp(pageclock_strerror(status), pageclock_strerror(1)));
}
