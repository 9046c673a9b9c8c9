// A kernel's stacks are small. This prints how much of one the calls take, and bounds it.

#define _POSIX_C_SOURCE 200809L

#include <pthread.h>
#include <stdio.h>

#include "disk.h"

enum { PAINT = 0xa5, MOST_TO_BUILD = 16 << 10, MOST_TO_WORK = 6 << 10 };

static _Alignas(4096) unsigned char stack[1 << 18];
static _Alignas(PAGECLOCK_ALIGN) char memory[1 << 20];
static pageclock_config config;
static pageclock *cache;

// Each of these returns where its own stack began.
static void *build(void *unused) {
    (void)unused;
    assert(pageclock_init(&config, memory, sizeof memory, &cache) == PAGECLOCK_OK);
    return __builtin_frame_address(0);
}

static void *work(void *unused) {
    (void)unused;
    for (size_t turn = 0, copied; turn < 4 * BLOCKS; turn++) {
        char byte;
        pageclock_guard guard;
        assert(pageclock_read_at(cache, DEV, turn % BLOCKS * BLOCK, &byte, 1, 0, &copied) == PAGECLOCK_OK);
        assert(pageclock_write_at(cache, DEV, turn * 7 % BLOCKS * BLOCK, &byte, 1, 0) == PAGECLOCK_OK);
        assert(pageclock_write(cache, DEV, turn * 5 % BLOCKS, 0, &guard) == PAGECLOCK_OK);
        assert(pageclock_release(&guard) == PAGECLOCK_OK);
    }
    assert(pageclock_sync_all(cache) == PAGECLOCK_OK);
    return __builtin_frame_address(0);
}

static size_t depth(void *(*calls)(void *)) {
    pthread_attr_t attributes;
    pthread_t thread;
    void *top;
    memset(stack, PAINT, sizeof stack);
    assert(!pthread_attr_init(&attributes) && !pthread_attr_setstack(&attributes, stack, sizeof stack));
    assert(!pthread_create(&thread, &attributes, calls, NULL) && !pthread_join(thread, &top));
    unsigned char *deepest = stack;
    while (*deepest == PAINT)
        deepest++;
    return (unsigned char *)top - deepest;
}

int main(int argc, char **argv) {
    assert(argc == 2);
    config = (pageclock_config){.frames = 12, .page_size = BLOCK, .policy = argv[1], .device = disk};
    // The dynamic linker binds each symbol at its first use, on the caller's stack.
    build(NULL), work(NULL);
    size_t building = depth(build), working = depth(work);
    fprintf(stderr, "%s: %zu bytes of stack to build, %zu to work\n", argv[1], building, working);
    assert(building <= MOST_TO_BUILD && working <= MOST_TO_WORK);
}
