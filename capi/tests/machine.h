// A machine for the pager: page tables in each ready-made format, walked in software, and a disk with
// one file and swap.

#include <string.h>

#include "check.h"

enum { PAGE = 4096, FRAMES = 32, FILE_PAGES = 64, SWAP_PAGES = 96, FILE_ = 1, TMP = 2, TABLES = 32 };

// Physical addresses differ from the host's, so that a missing translation shows.
#define OFFSET ((uint64_t)1 << 48)

typedef struct {
    pageclock_status (*fill)(const pageclock_machine *, pageclock_mmu *);
    int levels, shift;
    uint64_t writable, accessed, dirty, number;
} format;

static const format formats[] = {
    {pageclock_sv39_mmu, 3, 2, 4, 0x40, 0x80, 0x003ffffffffffc00},
    {pageclock_sv48_mmu, 4, 2, 4, 0x40, 0x80, 0x003ffffffffffc00},
#ifdef __x86_64__
    {pageclock_x86_64_mmu, 4, 0, 2, 0x20, 0x40, 0x000ffffffffff000},
#endif
};

static const format *form;
static _Alignas(PAGE) uint64_t tables[TABLES][512];
static uint8_t file[FILE_PAGES][PAGE], swap[SWAP_PAGES][PAGE];
static uint64_t file_size, swap_freed;
static size_t tables_used, faults, major_faults, revocations, syncs;
static pageclock_mapping last_stale;
static bool reads_fail;

static _Alignas(PAGECLOCK_ALIGN) char memory[1 << 20];
static pageclock_config config;
static pageclock_options options;
static pageclock_mmu mmu;
static pageclock *pager;

static uint64_t physical(void *context, uint8_t *page) { return (uintptr_t)page + OFFSET; }
static void *virtual(void *context, uint64_t address) { return (void *)(uintptr_t)(address - OFFSET); }
static void sync_instructions(void *context, uint8_t *page) { syncs++; }

static uint64_t new_table(void *context) {
    return tables_used < TABLES ? physical(context, memset(tables[tables_used++], 0, PAGE)) : 0;
}

static void shoot_down(void *context, const pageclock_mapping *stale, size_t count, bool revokes_access) {
    CHECK(context == tables);
    revocations += revokes_access;
    if (stale && count > 0 && revokes_access)
        last_stale = stale[count - 1];
}

static const pageclock_machine machine = {tables, physical, virtual, new_table, shoot_down, sync_instructions};

// The byte at an address, as the hardware would find it, or null for a fault.
static uint8_t *translate(size_t space, size_t address, bool is_write) {
    uint64_t next = space, *entry = NULL;
    for (int level = form->levels - 1; level >= 0; level--) {
        entry = (uint64_t *)virtual(NULL, next) + (address >> (12 + 9 * level)) % 512;
        if (!(*entry & 1))
            return NULL;
        next = (*entry & form->number) << form->shift;
    }
    if (is_write && !(*entry & form->writable))
        return NULL;
    *entry |= form->accessed | (is_write ? form->dirty : 0);
    return (uint8_t *)virtual(NULL, next) + address % PAGE;
}

static uint8_t *touch(size_t space, const pageclock_region *region, size_t offset, bool is_write) {
    uint8_t *byte;
    while (!(byte = translate(space, region->start + offset, is_write))) {
        bool is_major;
        uint32_t access = is_write ? PAGECLOCK_WRITE : PAGECLOCK_READ;
        IS(OK, pageclock_pager_handle_fault(pager, space, region, region->start + offset, access, &is_major));
        faults++, major_faults += is_major;
    }
    return byte;
}

static uint64_t size(void *context, uint64_t object) { return object == PAGECLOCK_SWAP ? sizeof swap : file_size; }
static bool is_in_memory(void *context, uint64_t object) { return object == TMP; }
static void free_swap(void *context, uint64_t first, uint64_t count) {
    CHECK(first + count <= SWAP_PAGES);
    memset(swap[first], 0xee, count * PAGE);
    swap_freed += count;
}

static uint8_t *block(uint64_t object, uint64_t index) {
    CHECK(object != TMP);
    return object == PAGECLOCK_SWAP ? swap[index] : file[index];
}

static int load(void *context, uint64_t object, uint64_t first, uint8_t *const *pages, size_t count) {
    for (size_t i = 0; i < count; i++)
        memcpy(pages[i], block(object, first + i), PAGE);
    return reads_fail;
}

static int store(void *context, uint64_t object, uint64_t first, const uint8_t *const *pages, size_t count) {
    for (size_t i = 0; i < count; i++)
        memcpy(block(object, first + i), pages[i], PAGE);
    return 0;
}

// A new pager, and its first space. Each page of the file is filled with its index.
static size_t boot(void) {
    for (int index = 0; index < FILE_PAGES; index++)
        memset(file[index], index, PAGE);
    file_size = sizeof file, swap_freed = tables_used = faults = major_faults = revocations = syncs = 0;
    config.frames = FRAMES, config.device = (pageclock_device){.size = size, .read = load, .write = store};
    options = (pageclock_options){.size = sizeof options, .private_pages = FRAMES + SWAP_PAGES, .locked_pages = 4};
    options.is_in_memory = is_in_memory, options.free_swap = free_swap;
    IS(OK, form->fill(&machine, &mmu));
    IS(OK, pageclock_pager_init(&config, &options, &mmu, memory, sizeof memory, &pager));
    return new_table(NULL);
}
