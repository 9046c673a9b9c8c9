// Prints the stack that each call takes, with small callbacks, and fails if one takes too much.
// With a C library it is given a policy and a limit in bytes.
//
// With PAGER defined the cache is a pager with a queue. With LAYERED, its device is another cache.

#include "check.h"

#ifndef STACK
#define STACK 4096 // the bare program's
#endif
#ifndef BLOCK
#define BLOCK 512
#endif

enum { DEV = 1, BLOCKS = 96, FRAMES = 40, PAINT = 0xa5, CALLS = 64 };
enum { PAINTED = __STDC_HOSTED__ ? 16 << 10 : STACK - 512 };

static _Alignas(PAGECLOCK_ALIGN) char memory[1 << 20];
static struct {
    const char *call;
    size_t bytes;
} depths[CALLS];
static volatile uint8_t *top;
static bool is_broken;
static uint64_t ticks;

static uint64_t size(void *context, uint64_t object) { return BLOCKS * BLOCK; }
static int load(void *context, uint64_t object, uint64_t first, uint8_t *const *pages, size_t count) { return is_broken; }
static int store(void *context, uint64_t object, uint64_t first, const uint8_t *const *pages, size_t count) { return is_broken; }
static int flush(void *context) { return is_broken; }
static uint64_t now(void *context) { return ticks++; }

// Its frame starts where the next call's will. It leaves itself some room.
static __attribute__((noinline)) void paint(void) {
    top = __builtin_frame_address(0);
    for (size_t depth = 128; depth <= PAINTED; depth++)
        *(top - depth) = PAINT;
}

static __attribute__((noinline)) void measure(const char *call) {
    size_t depth = PAINTED, row = 0;
    while (depth > 128 && *(top - depth) == PAINT)
        depth--;
    while (depths[row].call && depths[row].call != call)
        row++;
    // Some machines keep a return address and a frame pointer above `top`.
    depth += 2 * sizeof(void *);
    depths[row].call = call;
    depths[row].bytes = depth > depths[row].bytes ? depth : depths[row].bytes;
}

// On a broken device a call may fail, and the guard or pin that the next one wants is missing.
#define CALL(name, ...)                                          \
    do {                                                         \
        paint();                                                 \
        pageclock_status status = pageclock_##name(__VA_ARGS__); \
        measure("pageclock_" #name);                             \
        CHECK(status == PAGECLOCK_OK || is_broken);              \
    } while (0)

#ifdef LAYERED
static _Alignas(PAGECLOCK_ALIGN) char lower_memory[1 << 18];
static pageclock *lower;

static int load_through(void *context, uint64_t object, uint64_t first, uint8_t *const *pages, size_t count) {
    int error = 0;
    for (size_t i = 0, copied; i < count; i++)
        error |= pageclock_read_at(lower, object, (first + i) * BLOCK, pages[i], BLOCK, 0, &copied);
    return error;
}

static int store_through(void *context, uint64_t object, uint64_t first, const uint8_t *const *pages, size_t count) {
    int error = 0;
    for (size_t i = 0; i < count; i++)
        error |= pageclock_write_at(lower, object, (first + i) * BLOCK, pages[i], BLOCK - 1, 0);
    return error;
}

static int flush_through(void *context) { return pageclock_sync_all(lower); }
#endif

#ifdef PAGER
static pageclock *queued;
static char queue_memory[1 << 13];

static size_t depth(void *context, size_t disk) { return 4; }
static bool start(void *context, const pageclock_transfer *transfer) { return !pageclock_complete(queued, transfer->ticket, is_broken); }
static int map(void *context, size_t space, size_t address, uint8_t *page, uint32_t rights) { return 0; }
static uint32_t unmap(void *context, size_t space, size_t address) { return PAGECLOCK_DIRTY; }
static bool is_set(void *context, size_t space, size_t address) { return address / BLOCK % 2; }
static void shoot_down(void *context, const pageclock_mapping *stale, size_t count, bool revokes_access) {}

static void page(pageclock *pager, uint64_t turn) {
    enum { PAGES = 32, END = PAGES * BLOCK, RW = PAGECLOCK_READ | PAGECLOCK_WRITE };
    static pageclock_region region = {0, END, DEV, 0, 0, RW | PAGECLOCK_EXECUTE, 0, 0, 0, 4}, part;
    static pageclock_guard guard;
    static pageclock_pin pin;
    static pageclock_private_usage usage;
    static char bytes[2];
    size_t space = turn % 3, at = turn * 7 % PAGES * BLOCK;
    part = region, part.end = 2 * BLOCK;
    part.kind = region.kind = space == 0 ? PAGECLOCK_SHARED : PAGECLOCK_PRIVATE;

    for (size_t i = 0; i < 6; i++)
        CALL(pager_handle_fault, pager, space, &region, (at + i * BLOCK) % END, i % 2 ? PAGECLOCK_WRITE : PAGECLOCK_EXECUTE, NULL);
    CALL(pager_copy_in, pager, space, &region, at * 3 % END, bytes, sizeof bytes);
    CALL(pager_copy_out, pager, space, &region, at * 5 % END, bytes, sizeof bytes);
    CALL(pager_read_mapped, pager, space, &region, at * 9 % END, &guard);
    CALL(release, &guard);
    CALL(pager_write_mapped, pager, space, &region, at * 11 % END, &guard);
    CALL(release, &guard);
    CALL(pager_pin_mapped, pager, space, &region, at * 13 % END, PAGECLOCK_WRITE, &pin);
    CALL(pager_fork, pager, space, 3, 0, END);
    CALL(unpin, &pin);
    CALL(pager_lock_region, pager, space, &part);
    CALL(pager_unlock, pager, space, 0, END);
    CALL(pager_private_usage, pager, space, 0, END, &usage);
    CALL(pager_prepare_to_grow, pager, DEV);
    switch (turn % 11) {
    case 1: CALL(pager_protect, pager, space, 0, END, PAGECLOCK_READ); break;
    case 2: CALL(pager_page_in, pager, space, &region); break;
    case 3: CALL(pager_page_out, pager, space, 0, END); break;
    case 4: CALL(pager_remap, pager, 3, 0, END, END); break;
    }
    CALL(pager_unmap, pager, 3, END, SIZE_MAX);
}
#endif

static int fill(void *context, uint8_t *page) { return 0; }

static void work(pageclock *cache, uint64_t turn) {
    static char bytes[3 * BLOCK];
    static pageclock_guard guard;
    static pageclock_pin pin;
    static pageclock_stats stats;
    static pageclock_span lost;
    static size_t count;
    static void *words;
    static bool needs;
    static uint64_t reached;
    uint64_t block = turn * 5 % BLOCKS;

    CALL(read_at, cache, DEV, turn * 3 % BLOCKS * BLOCK, bytes, sizeof bytes, 0, &count);
    CALL(write_at, cache, DEV, turn * 7 % (BLOCKS - 3) * BLOCK + 1, bytes, sizeof bytes, 0);
    CALL(read, cache, DEV, turn * 11 % BLOCKS, 0, &guard);
    CALL(release, &guard);
    CALL(write, cache, DEV, turn * 13 % BLOCKS, turn % 8 ? 0 : PAGECLOCK_NESTED, &guard);
    CALL(release, &guard);
    CALL(pin_page, cache, DEV, turn * 17 % BLOCKS, 0, &pin);
    CALL(unpin, &pin);
    CALL(lock, cache, DEV, block, 0, &guard);
    CALL(private_words, cache, DEV, block, &words);
    CALL(hold_back, &guard, &pin);
    CALL(mark_dirty, &guard);
    CALL(write_out, cache, &guard);
    CALL(release, &guard);
    CALL(contains, cache, DEV, block);
    CALL(peek, cache, DEV, block, &guard);
    CALL(release, &guard);
    CALL(unpin, &pin);
    CALL(overwrite, cache, DEV, turn * 19 % BLOCKS, 0, fill, NULL);
    CALL(will_need, cache, DEV, turn * 23 % BLOCKS, turn * 23 % BLOCKS + 3, &reached);
    CALL(take_frame, cache, &words);
    CALL(give_frame, cache, words);
    CALL(needs_cleaning, cache, &needs);
    CALL(get_stats, cache, &stats);
    switch (turn % 8 ? 0 : turn / 8 % 10) {
    case 1: CALL(clean, cache, FRAMES, &count); break;
    case 2: CALL(write_back, cache, DEV, 0, BLOCKS); break;
    case 3: CALL(sync_range, cache, DEV, 0, BLOCKS / 2); break;
    case 4: CALL(sync, cache, DEV); break;
    case 5: CALL(sync_all, cache); break;
    case 6: CALL(find_loss, cache, &lost); break;
    case 7: CALL(invalidate, cache, DEV, 0, BLOCKS, &count); break;
    case 8: CALL(truncate, cache, DEV, block * BLOCK + 1); break;
    case 9: CALL(discard, cache, DEV, 0, UINT64_MAX); break;
    }
}

static int try(const char *policy, size_t limit) {
    static pageclock_config config = {.frames = FRAMES, .page_size = BLOCK, .device = {NULL, size, load, store, flush, 0}};
    static pageclock_options options = {.size = sizeof options, .private_words = 1, .now = now, .dirty_age = 50};
    static pageclock *cache;
    static size_t bytes;
    config.policy = policy;
    for (int round = 0; round < 2; round++) {
        config.write_through = round, is_broken = false;
        CALL(memory_size, &config, &bytes);
        CALL(memory_size_with, &config, &options, &bytes);
        CALL(init, &config, memory, sizeof memory, &cache);
        CALL(init_with, &config, &options, memory, sizeof memory, &cache);
#ifdef LAYERED
        static pageclock_config upper;
        upper = config, upper.device = (pageclock_device){NULL, size, load_through, store_through, flush_through, 0};
        CALL(init, &config, lower_memory, sizeof lower_memory, &lower);
        CALL(init_with, &upper, &options, memory, sizeof memory, &cache);
#endif
#ifdef PAGER
        static const pageclock_mmu mmu = {NULL, map, unmap, is_set, is_set, shoot_down, NULL};
        static const pageclock_queue queue = {NULL, depth, start, NULL, NULL};
        options.private_pages = FRAMES + BLOCKS, options.locked_pages = 2;
        CALL(pager_init, &config, &options, &mmu, memory, sizeof memory, &cache);
        CALL(use_queue, queued = cache, &queue, queue_memory, sizeof queue_memory);
#endif
        for (uint64_t turn = 0; turn < 240; turn++) {
            is_broken = turn >= 160;
            work(cache, turn);
#ifdef PAGER
            page(cache, turn);
#endif
        }
    }
    bool fits = true;
    for (size_t row = 0; depths[row].call; row++) {
        report(depths[row].call, depths[row].bytes);
        fits &= depths[row].bytes <= limit;
    }
    return !fits;
}

#if __STDC_HOSTED__
int main(int argc, char **argv) {
    CHECK(argc == 3);
    return try(argv[1], atoi(argv[2]));
}
#else
#ifndef MOST_STACK
#define MOST_STACK 2048
#endif
#define QUOTE(name) #name
#define NAME_OF(policy) QUOTE(policy)
int main(void) { return try(NAME_OF(POLICY), MOST_STACK); }
#endif
