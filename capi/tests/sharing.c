// The calls that spare a lock or a read, and those that share memory with an allocator.

#include "volume.h"

enum { FILE_ = 0, OTHER = 1 };

static int fill(void *byte, uint8_t *page) {
    page[1] = page[0] + 1;
    page[0] = *(char *)byte;
    return page[0] == '!';
}

static pageclock_all_stats all_stats(void) {
    pageclock_all_stats all = {.size = sizeof all + 8};
    IS(OK, pageclock_get_all_stats(cache, &all));
    CHECK(all.size == sizeof all);
    return all;
}

static void a_lookup_never_reads_or_waits(void) {
    pageclock_guard guard, writer;
    start((pageclock_options){0});
    IS(NOT_CACHED, pageclock_lookup(cache, FILE_, 0, 0, &guard));
    CHECK(!guard.data && reads == 0);
    IS(OK, pageclock_write(cache, FILE_, 0, 0, &writer));
    writer.data[0] = 4;
    IS(NOT_CACHED, pageclock_lookup(cache, FILE_, 0, 0, &guard));
    IS(OK, pageclock_release(&writer));
    IS(OK, pageclock_lookup(cache, FILE_, 0, 0, &guard));
    CHECK(guard.data[0] == 4);
    IS(OK, pageclock_release(&guard));
    IS(BAD_VALUE, pageclock_lookup(cache, FILE_, 0, 256, &guard));
    IS(BAD_POINTER, pageclock_lookup(NULL, FILE_, 0, 0, &guard));
    IS(BAD_POINTER, pageclock_lookup(cache, FILE_, 0, 0, NULL));
}

static void an_overwrite_reads_nothing(void) {
    // After any other page, "w2r" would read the next.
    enum { LAST = PAGES - 1 };
    start((pageclock_options){0});
    stored[FILE_][LAST][0] = 9;
    IS(NOT_FILLED, pageclock_overwrite(cache, FILE_, LAST, 0, fill, "!"));
    IS(NOT_CACHED, pageclock_contains(cache, FILE_, LAST));
    IS(OK, pageclock_overwrite(cache, FILE_, LAST, 0, fill, "a"));
    IS(OK, pageclock_sync(cache, FILE_));
    CHECK(!memcmp(stored[FILE_][LAST], "a\1", 3));
    IS(OK, pageclock_overwrite(cache, FILE_, LAST, 0, fill, "x"));
    IS(OK, pageclock_sync(cache, FILE_));
    CHECK(!memcmp(stored[FILE_][LAST], "xb", 3) && reads == 0);
    IS(OUT_OF_RANGE, pageclock_overwrite(cache, FILE_, PAGES, 0, fill, "a"));
    IS(BAD_POINTER, pageclock_overwrite(cache, FILE_, 2, 0, NULL, NULL));
}

static size_t two_pages_on_disk_0(void *context, size_t disk) { return disk == 0 ? 2 * PAGE : 0; }

static void pages_are_read_before_they_are_needed(void) {
    uint64_t reached;
    start((pageclock_options){.max_transfer_of = two_pages_on_disk_0});
    IS(OK, pageclock_will_need(cache, OTHER, PAGES - 8, UINT64_MAX, &reached));
    CHECK(reached == 8 && reads == 1);
    IS(OK, pageclock_contains(cache, OTHER, PAGES - 1));
    IS(OK, pageclock_will_need(cache, FILE_, 0, 7, &reached));
    CHECK(reached == 8 && reads == 5);
    IS(BAD_POINTER, pageclock_will_need(cache, FILE_, 0, 7, NULL));
}

static void a_daemon_serves_one_disk(void) {
    size_t written;
    start((pageclock_options){0});
    for (int index = 0; index < 10; index++)
        CHECK(!put(FILE_, index, 1, 0) && !put(OTHER, index, 1, 0));
    is_full[0] = true;
    IS(OK, pageclock_clean_disk(cache, 1, 4, &written));
    CHECK(written == 4 && writes == 4 && failed_writes == 0);
    IS(WRITE_FAILED, pageclock_clean_disk(cache, 0, 4, &written));
    IS(BAD_POINTER, pageclock_clean_disk(cache, 0, 4, NULL));
    is_full[0] = false;
}

static void a_transfer_under_a_pin_is_not_lost(void) {
    pageclock_guard guard;
    pageclock_pin pin;
    start((pageclock_options){0});
    IS(OK, pageclock_lock(cache, FILE_, 0, 0, &guard));
    IS(OK, pageclock_pin_guarded(&guard, &pin));
    IS(OK, pageclock_release(&guard));
    IS(OK, pageclock_sync(cache, FILE_));
    pin.data[0] = 6;
    IS(OK, pageclock_unpin(&pin));
    IS(OK, pageclock_sync(cache, FILE_));
    CHECK(stored[FILE_][0][0] == 6);
    IS(BAD_POINTER, pageclock_pin_guarded(&guard, &pin));
}

static void frames_go_to_the_allocator_and_back(void) {
    static _Alignas(PAGE) char spare[2][PAGE];
    void *taken[FRAMES], *none;
    start((pageclock_options){.spare_frames = 1, .dirty_limit = 100});
    for (int index = 0; index < FRAMES; index++)
        IS(OK, put(FILE_, index, 3, 0));
    size_t count = 0, written = writes;
    while (pageclock_try_take_frame(cache, &taken[count]) == PAGECLOCK_OK)
        count++;
    CHECK(count <= written && writes == written && !taken[count]);
    while (count < FRAMES - 1)
        IS(OK, pageclock_take_frame(cache, &taken[count++]));
    IS(BUSY, pageclock_take_frame(cache, &none));
    CHECK(!none && all_stats().capacity == 1);
    for (size_t i = 0; i < count; i++)
        memset(taken[i], 0xee, PAGE);
    IS(OK, pageclock_sync(cache, FILE_));
    for (int index = 0; index < FRAMES; index++)
        CHECK(stored[FILE_][index][0] == 3);

    IS(BAD_POINTER, pageclock_give_frame(cache, spare[0] + 64));
    IS(BAD_POINTER, pageclock_give_frame(cache, NULL));
    while (count > 0)
        IS(OK, pageclock_give_frame(cache, taken[--count]));
    IS(OK, pageclock_give_frame(cache, spare[0]));
    IS(NO_ROOM, pageclock_give_frame(cache, spare[1]));
    CHECK(all_stats().capacity == FRAMES + 1);
    scan(OTHER, 0);
    IS(OK, pageclock_invalidate(cache, OTHER, 0, UINT64_MAX, &count));
    IS(OK, pageclock_try_take_frame(cache, &taken[0]));
    IS(BAD_POINTER, pageclock_take_frame(cache, NULL));
    IS(BAD_POINTER, pageclock_try_take_frame(NULL, &none));
    IS(BAD_VALUE, pageclock_get_all_stats(cache, &(pageclock_all_stats){0}));
    IS(BAD_POINTER, pageclock_get_all_stats(cache, NULL));
}

// What a program that was compiled with the first header passes, with rubbish after it.
static void the_first_options_still_serve(void) {
    pageclock_config config = {.frames = FRAMES, .policy = policy};
    pageclock_options options = {.size = offsetof(pageclock_options, spare_frames), .spare_frames = SIZE_MAX};
    size_t bytes;
    IS(OK, pageclock_memory_size_with(&config, &options, &bytes));
    options.size += sizeof options.spare_frames, options.spare_frames = 1;
    IS(BAD_VALUE, pageclock_memory_size_with(&config, &options, &bytes));
    options.size = sizeof options;
    IS(OK, pageclock_memory_size_with(&config, &options, &bytes));
}

int main(int argc, char **argv) {
    CHECK(argc == 2);
    policy = argv[1];
    a_lookup_never_reads_or_waits();
    an_overwrite_reads_nothing();
    pages_are_read_before_they_are_needed();
    a_daemon_serves_one_disk();
    a_transfer_under_a_pin_is_not_lost();
    frames_go_to_the_allocator_and_back();
    the_first_options_still_serve();
}
