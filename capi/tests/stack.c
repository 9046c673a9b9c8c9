// Prints the stack that each call takes, with small callbacks, and fails if one takes too much.
// With a C library it is given a policy and a limit in bytes.

#include "check.h"

enum { DEV = 1, BLOCKS = 96, BLOCK = 512, FRAMES = 40, PAINT = 0xa5, CALLS = 32 };

// The bare program has 4 KiB in all.
enum { PAINTED = __STDC_HOSTED__ ? 16 << 10 : 3584 };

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

static void work(pageclock *cache, uint64_t turn) {
    static char bytes[3 * BLOCK];
    static pageclock_guard guard;
    static pageclock_pin pin;
    static pageclock_stats stats;
    static pageclock_span lost;
    static size_t count;
    static void *words;
    static bool needs;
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
        for (uint64_t turn = 0; turn < 240; turn++) {
            is_broken = turn >= 160;
            work(cache, turn);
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
enum { MOST_STACK = 2048 };
#define QUOTE(name) #name
#define NAME_OF(policy) QUOTE(policy)
int main(void) { return try(NAME_OF(POLICY), MOST_STACK); }
#endif
