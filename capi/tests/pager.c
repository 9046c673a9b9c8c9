// Every call of the pager, and its failures, over each ready-made format of page table.

#include "machine.h"

enum { BASE = 1 << 20, RW = PAGECLOCK_READ | PAGECLOCK_WRITE };

static pageclock_region region_of(uint32_t kind, size_t pages) {
    return (pageclock_region){BASE, BASE + pages * PAGE, FILE_, 0, kind, RW, PAGECLOCK_RANDOM, 0, 0, 0};
}

static pageclock_status fault(size_t space, pageclock_region region, size_t offset, uint32_t access) {
    return pageclock_pager_handle_fault(pager, space, &region, BASE + offset, access, NULL);
}

static pageclock_private_usage usage_of(size_t space) {
    pageclock_private_usage usage;
    IS(OK, pageclock_pager_private_usage(pager, space, 0, SIZE_MAX, &usage));
    return usage;
}

static void building(void) {
    size_t bytes, more;
    boot();
    pageclock *other;
    pageclock_mmu lacking = mmu;
    pageclock_machine bare = machine;
    pageclock_config small = config;
    lacking.protect = NULL, bare.allocate_table = NULL, small.page_size = 512;
    IS(BAD_POINTER, form->fill(&bare, &lacking));
    IS(BAD_POINTER, form->fill(NULL, &lacking));
    IS(BAD_POINTER, form->fill(&machine, NULL));
    IS(BAD_VALUE, pageclock_pager_memory_size(&small, &options, &bytes));
    IS(BAD_POINTER, pageclock_pager_memory_size(&config, NULL, &bytes));
    IS(OK, pageclock_pager_memory_size(&config, &options, &bytes));
    IS(BAD_POINTER, pageclock_pager_init(&config, &options, NULL, memory, bytes, &other));
    IS(BAD_POINTER, pageclock_pager_init(&config, &options, &lacking, memory, bytes, &other));
    IS(NO_MEMORY, pageclock_pager_init(&config, &options, &mmu, memory, bytes - 1, &other));
    CHECK(!other);
    IS(OK, pageclock_pager_init(&config, &options, &mmu, memory, bytes, &other));
    options.mappings_per_frame = 15;
    CHECK(!pageclock_pager_memory_size(&config, &options, &more) && more > bytes);
    options.mappings_per_frame = 16;
    IS(BAD_VALUE, pageclock_pager_memory_size(&config, &options, &more));
}

static void each_call_refuses(pageclock *no_pager) {
    pageclock_region region = region_of(PAGECLOCK_SHARED, 1);
    pageclock_guard guard;
    pageclock_pin pin;
    pageclock_private_usage usage;
    char byte = 0;
    IS(BAD_POINTER, pageclock_pager_handle_fault(no_pager, PAGE, &region, BASE, RW, NULL));
    IS(BAD_POINTER, pageclock_pager_copy_in(no_pager, PAGE, &region, BASE, &byte, 1));
    IS(BAD_POINTER, pageclock_pager_copy_out(no_pager, PAGE, &region, BASE, &byte, 1));
    IS(BAD_POINTER, pageclock_pager_read_mapped(no_pager, PAGE, &region, BASE, &guard));
    IS(BAD_POINTER, pageclock_pager_write_mapped(no_pager, PAGE, &region, BASE, &guard));
    IS(BAD_POINTER, pageclock_pager_pin_mapped(no_pager, PAGE, &region, BASE, RW, &pin));
    IS(BAD_POINTER, pageclock_pager_prepare_to_grow(no_pager, FILE_));
    IS(BAD_POINTER, pageclock_pager_unmap(no_pager, PAGE, 0, PAGE));
    IS(BAD_POINTER, pageclock_pager_protect(no_pager, PAGE, 0, PAGE, RW));
    IS(BAD_POINTER, pageclock_pager_fork(no_pager, PAGE, 2 * PAGE, 0, PAGE));
    IS(BAD_POINTER, pageclock_pager_remap(no_pager, PAGE, 0, PAGE, PAGE));
    IS(BAD_POINTER, pageclock_pager_lock_region(no_pager, PAGE, &region));
    IS(BAD_POINTER, pageclock_pager_unlock(no_pager, PAGE, 0, PAGE));
    IS(BAD_POINTER, pageclock_pager_page_in(no_pager, PAGE, &region));
    IS(BAD_POINTER, pageclock_pager_page_out(no_pager, PAGE, 0, PAGE));
    IS(BAD_POINTER, pageclock_pager_private_usage(no_pager, PAGE, 0, PAGE, &usage));
    CHECK(!guard.data && !pin.data);
}

#define REFUSES(code, change)                               \
    do {                                                    \
        pageclock_region changed = region;                  \
        changed.change;                                     \
        IS(code, fault(space, changed, 0, PAGECLOCK_WRITE)); \
    } while (0)

static uint64_t unaligned(void *context, uint8_t *page) { return physical(context, page) | 2; }
static void *nowhere(void *context, uint64_t address) { return NULL; }

static void a_machine_that_gives_bad_addresses_maps_nothing(void) {
    static pageclock_machine faulty[2];
    faulty[0] = faulty[1] = machine;
    faulty[0].physical_address = unaligned, faulty[1].table_address = nowhere;
    for (int kind = 0; kind < 2; kind++) {
        size_t space = boot();
        IS(OK, form->fill(&faulty[kind], &mmu));
        IS(OK, pageclock_pager_init(&config, &options, &mmu, memory, sizeof memory, &pager));
        IS(MAP_FAILED, fault(space, region_of(PAGECLOCK_SHARED, 1), 0, PAGECLOCK_READ));
    }
}

static void mistakes(void) {
    size_t space = boot();
    pageclock_region region = region_of(PAGECLOCK_SHARED, 4);
    REFUSES(BAD_VALUE, kind = 0);
    REFUSES(BAD_VALUE, start++);
    REFUSES(BAD_VALUE, end = 0);
    REFUSES(BAD_VALUE, rights = 8);
    REFUSES(BAD_VALUE, hints = 256);
    REFUSES(BAD_VALUE, object = PAGECLOCK_SWAP);
    REFUSES(FORBIDDEN, rights = PAGECLOCK_READ);
    REFUSES(FORBIDDEN, start += PAGE);
    REFUSES(OUT_OF_RANGE, first = UINT64_MAX);
    IS(BAD_VALUE, fault(space, region, 0, 0));
    IS(MAP_FAILED, fault(0, region, 0, PAGECLOCK_READ));
    IS(BAD_POINTER, pageclock_pager_handle_fault(pager, space, NULL, BASE, PAGECLOCK_READ, NULL));
    IS(BAD_POINTER, pageclock_pager_copy_in(pager, space, &region, BASE, NULL, 1));
    IS(BAD_VALUE, pageclock_pager_copy_out(pager, space, &region, BASE, "", SIZE_MAX));
    IS(BAD_VALUE, pageclock_pager_unmap(pager, space, PAGE, 0));
    IS(BAD_VALUE, pageclock_pager_protect(pager, space, 0, PAGE, 8));
    IS(BAD_POINTER, pageclock_pager_private_usage(pager, space, 0, PAGE, NULL));
    reads_fail = true;
    IS(READ_FAILED, fault(space, region, PAGE, PAGECLOCK_READ));
    IS(READ_FAILED, pageclock_pager_page_in(pager, space, &region));
    reads_fail = false, tables_used = TABLES;
    IS(MAP_FAILED, fault(space, region, 0, PAGECLOCK_READ));

    each_call_refuses(NULL);
    IS(OK, pageclock_init(&config, memory, sizeof memory, &pager));
    each_call_refuses(pager);
}

static void a_shared_mapping_is_the_file(void) {
    size_t space = boot(), copied;
    pageclock_region region = region_of(PAGECLOCK_SHARED, FILE_PAGES - 1);
    uint8_t byte;
    region.first = 1;
    for (size_t page = 0; page < FILE_PAGES - 1; page++)
        CHECK((*touch(space, &region, page * PAGE, true))++ == page + 1);
    CHECK(major_faults > 0);
    IS(OK, pageclock_read_at(pager, FILE_, (FILE_PAGES - 1) * PAGE, &byte, 1, 0, &copied));
    IS(OK, pageclock_sync(pager, FILE_));
    for (int index = 1; index < FILE_PAGES; index++)
        CHECK(file[index][0] == index + 1 && byte == FILE_PAGES);

    *touch(space, &region, 0, true) = 77;
    revocations = 0;
    IS(OK, pageclock_pager_protect(pager, space, BASE, BASE + PAGE, PAGECLOCK_READ));
    CHECK(!translate(space, BASE, true) && translate(space, BASE, false));
    CHECK(revocations == 1 && last_stale.space == space && last_stale.address == BASE);
    IS(OK, pageclock_pager_unmap(pager, space, 0, SIZE_MAX));
    IS(OK, pageclock_sync(pager, FILE_));
    CHECK(!translate(space, BASE, false) && file[1][0] == 77);
}

static void code_is_read_ahead_and_mapped_around(void) {
    size_t space = boot();
    pageclock_region region = region_of(PAGECLOCK_PRIVATE, 4);
    region.rights = PAGECLOCK_READ | PAGECLOCK_EXECUTE, region.fault_around = 4;
    IS(OK, pageclock_pager_page_in(pager, space, &region));
    CHECK(!translate(space, BASE, false));
    IS(OK, fault(space, region, 0, PAGECLOCK_EXECUTE));
    CHECK(*touch(space, &region, 3 * PAGE, false) == 3 && faults == 0 && syncs > 0);
}

static void a_fork_shares_until_a_write_and_swaps(void) {
    enum { PAGES = 48 };
    size_t parent = boot(), child = new_table(NULL), third = new_table(NULL);
    pageclock_region region = region_of(PAGECLOCK_PRIVATE, PAGES);
    for (size_t page = 0; page < PAGES; page++)
        *touch(parent, &region, page * PAGE, true) += 100;
    IS(OK, pageclock_pager_fork(pager, parent, child, 0, SIZE_MAX));
    pageclock_private_usage usage = usage_of(child);
    CHECK(usage.pages == PAGES && usage.shared == PAGES && usage.swapped >= PAGES - FRAMES);
    IS(NO_ROOM, pageclock_pager_fork(pager, parent, third, 0, SIZE_MAX));
    CHECK(usage_of(third).pages == 0);
    for (size_t page = 0; page < PAGES; page++)
        CHECK((*touch(child, &region, page * PAGE, true))++ == page + 100);
    for (size_t page = 0; page < PAGES; page++)
        CHECK(*touch(parent, &region, page * PAGE, false) == page + 100 && file[page][0] == page);

    pageclock_all_stats stats = {.size = sizeof stats};
    IS(OK, pageclock_get_all_stats(pager, &stats));
    CHECK(stats.pages_copied == 2 * PAGES && stats.pages_swapped_out >= 2 * PAGES - FRAMES);
    swap_freed = 0;
    IS(OK, pageclock_pager_unmap(pager, child, 0, SIZE_MAX));
    CHECK(swap_freed > 0 && usage_of(child).pages == 0);

    pageclock_status status = PAGECLOCK_OK;
    for (size_t page = 0; status == PAGECLOCK_OK; page++)
        status = fault(third, region_of(PAGECLOCK_ANONYMOUS, FRAMES + SWAP_PAGES), page * PAGE, PAGECLOCK_WRITE);
    IS(NO_ROOM, status);
}

static void pages_move_lock_and_go_out(void) {
    size_t space = boot();
    pageclock_region region = region_of(PAGECLOCK_ANONYMOUS, 8), locked = region_of(PAGECLOCK_ANONYMOUS, 4);
    IS(NO_ROOM, pageclock_pager_lock_region(pager, space, &region));
    IS(OK, pageclock_pager_lock_region(pager, space, &locked));
    for (size_t page = 0; page < 8; page++)
        *touch(space, &region, page * PAGE, true) = page + 1;
    IS(OK, pageclock_pager_page_out(pager, space, 0, SIZE_MAX));
    CHECK(usage_of(space).swapped == 4);
    IS(OK, pageclock_pager_unlock(pager, space, 0, SIZE_MAX));
    IS(OK, pageclock_pager_page_out(pager, space, 0, SIZE_MAX));

    IS(BAD_VALUE, pageclock_pager_remap(pager, space, region.start, region.end, 2 * BASE + 1));
    IS(FORBIDDEN, pageclock_pager_remap(pager, space, region.start, region.end, BASE + PAGE));
    IS(OK, pageclock_pager_remap(pager, space, region.start, region.end, 2 * BASE));
    CHECK(usage_of(space).swapped == 8);
    region.start += BASE, region.end += BASE;
    for (size_t page = 0; page < 8; page++)
        CHECK(*touch(space, &region, page * PAGE, false) == page + 1);
}

static void the_kernel_reaches_a_program(void) {
    size_t space = boot();
    pageclock_region region = region_of(PAGECLOCK_SHARED, 2);
    pageclock_guard guard;
    pageclock_pin pin;
    char bytes[4];
    IS(OK, pageclock_pager_copy_out(pager, space, &region, BASE + PAGE - 1, "ab", 2));
    CHECK(*touch(space, &region, PAGE, false) == 'b');
    IS(OK, pageclock_pager_copy_in(pager, space, &region, BASE + PAGE - 1, bytes, 3));
    CHECK(!memcmp(bytes, "ab\1", 3));
    IS(FORBIDDEN, pageclock_pager_copy_in(pager, space, &region, region.end - 1, bytes, 2));
    IS(FORBIDDEN, pageclock_pager_copy_out(pager, space, &region, region.end, bytes, 1));

    IS(OK, pageclock_pager_write_mapped(pager, space, &region, BASE, &guard));
    guard.data[0] = 'w';
    CHECK(!pageclock_mark_dirty(&guard) && !pageclock_release(&guard));
    IS(OK, pageclock_pager_read_mapped(pager, space, &region, BASE + 5, &guard));
    CHECK(guard.data[0] == 'w' && !pageclock_release(&guard));
    IS(FORBIDDEN, pageclock_pager_read_mapped(pager, space, &region, 0, &guard));

    IS(OK, pageclock_pager_pin_mapped(pager, space, &region, BASE + PAGE, PAGECLOCK_WRITE, &pin));
    IS(OK, pageclock_sync(pager, FILE_));
    pin.data[9] = 'd';
    CHECK(!pageclock_unpin(&pin) && !pageclock_sync(pager, FILE_) && file[0][0] == 'w' && file[1][9] == 'd');
    region.rights = PAGECLOCK_READ;
    IS(FORBIDDEN, pageclock_pager_pin_mapped(pager, space, &region, BASE, PAGECLOCK_WRITE, &pin));
    IS(FORBIDDEN, pageclock_pager_write_mapped(pager, space, &region, BASE, &guard));
}

static void a_file_grows_with_zeros(void) {
    size_t space = boot();
    pageclock_region region = region_of(PAGECLOCK_SHARED, 1);
    file_size = 100;
    *touch(space, &region, 200, true) = 5;
    IS(OK, pageclock_pager_prepare_to_grow(pager, FILE_));
    file_size = PAGE;
    CHECK(*touch(space, &region, 200, false) == 0);
}

static void an_object_lives_in_memory_and_swap(void) {
    size_t space = boot(), copied;
    pageclock_region region = region_of(PAGECLOCK_SHARED, FILE_PAGES);
    region.object = TMP;
    for (size_t page = 0; page < FILE_PAGES; page++)
        *touch(space, &region, page * PAGE, true) += page + 1;
    for (size_t page = 0; page < FILE_PAGES; page++) {
        uint8_t byte;
        CHECK(!pageclock_read_at(pager, TMP, page * PAGE, &byte, 1, 0, &copied) && byte == page + 1);
    }
    swap_freed = 0;
    IS(OK, pageclock_discard(pager, TMP, 0, UINT64_MAX));
    CHECK(swap_freed > 0 && *touch(space, &region, 0, false) == 0);
}

int main(int argc, char **argv) {
    CHECK(argc == 2);
    config.policy = argv[1];
    for (form = formats; form < formats + sizeof formats / sizeof *formats; form++) {
        building();
        mistakes();
        a_machine_that_gives_bad_addresses_maps_nothing();
        a_shared_mapping_is_the_file();
        code_is_read_ahead_and_mapped_around();
        a_fork_shares_until_a_write_and_swaps();
        pages_move_lock_and_go_out();
        the_kernel_reaches_a_program();
        a_file_grows_with_zeros();
        an_object_lives_in_memory_and_swap();
    }
}
