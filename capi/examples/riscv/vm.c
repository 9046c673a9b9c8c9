// All of this kernel's glue to pageclock: copy it, with vm.h. kernel.h lists what it needs.
//
// A process here has one thread. With more, put a sleeping reader-writer lock around each `struct vm`:
// faults and copies read its regions, and the rest change them.

#include "vm.h"
#include "kernel.h"

enum { FRAMES = 64, FILE_PAGES = 256, SWAP_PAGES = 1024 };

// Sv39's lower half.
#define USER_END ((size_t)1 << 38)

static pageclock *pager;

static void must(pageclock_status status) {
    if (status != PAGECLOCK_OK)
        panic(pageclock_strerror(status));
}

// The device. A file system would look in its block map here.

static uint64_t block_of(uint64_t object, uint64_t index) {
    return (object == PAGECLOCK_SWAP ? FILES : object) * FILE_PAGES + index;
}

static uint64_t size(void *context, uint64_t object) {
    return (object == PAGECLOCK_SWAP ? SWAP_PAGES : object < FILES ? FILE_PAGES : 0) * PAGE;
}

static int load(void *context, uint64_t object, uint64_t first, uint8_t *const *pages, size_t count) {
    return disk_transfer(block_of(object, first), pages, count, false);
}

static int store(void *context, uint64_t object, uint64_t first, const uint8_t *const *pages, size_t count) {
    return disk_transfer(block_of(object, first), (uint8_t *const *)pages, count, true);
}

static int flush(void *context) { return disk_flush(); }

// Its queue, for the transfers that nobody waits for.

static size_t depth(void *context, size_t disk) { return DISK_DEPTH; }
static void kick(void *context) { disk_kick(); }
static void done(uint64_t ticket, int error) { must(pageclock_complete(pager, ticket, error)); }

static bool start(void *context, const pageclock_transfer *transfer) {
    uint64_t block = block_of(transfer->object, transfer->first);
    return disk_start(block, transfer->pages, transfer->count, transfer->is_write, done, transfer->ticket);
}

// The platform.

static size_t mask(void *context) { return mask_interrupts(); }
static void unmask(void *context, size_t saved) { restore_interrupts(saved); }
static void give_way(void *context) { yield(); }
static void wake(void *context, size_t channel) { wakeup(channel); }

static void sleep_on(void *context, size_t channel, bool (*is_over)(const void *), const void *argument) {
    size_t saved = mask_interrupts();
    if (!is_over(argument))
        sleep(channel);
    restore_interrupts(saved);
}

// The page tables. With more harts, each must do the last two, and the caller waits for them.

static uint64_t allocate_table(void *context) { return (uintptr_t)allocate_page(); }
static void sync_instructions(void *context, uint8_t *page) { __asm__ volatile("fence.i" ::: "memory"); }

static void shoot_down(void *context, const pageclock_mapping *stale, size_t count, bool revokes_access) {
    if (!stale)
        __asm__ volatile("sfence.vma" ::: "memory");
    for (size_t i = 0; i < count; i++)
        __asm__ volatile("sfence.vma %0" ::"r"(stale[i].address) : "memory");
}

// After an unmap, each valid entry points to another table.
static void free_tables(uint64_t *table) {
    for (size_t i = 0; i < PAGE / sizeof *table; i++)
        if (table[i] & 1)
            free_tables((uint64_t *)(table[i] >> 10 << 12));
    free_page(table);
}

void vm_init(void) {
    static const pageclock_config config = {
        .frames = FRAMES,
        .device = {.size = size, .read = load, .write = store, .flush = flush, .max_transfer = DISK_MOST_PAGES * PAGE},
        .platform = {.mask = mask, .unmask = unmask, .pause = give_way, .wait = sleep_on, .wake = wake},
    };
    static const pageclock_options options = {.size = sizeof options, .private_pages = FRAMES + SWAP_PAGES};
    static const pageclock_queue queue = {.depth = depth, .start = start, .kick = kick};
    static const pageclock_machine machine = {
        .allocate_table = allocate_table, .shoot_down = shoot_down, .sync_instructions = sync_instructions};
    pageclock_mmu mmu;
    size_t bytes;
    must(pageclock_sv39_mmu(&machine, &mmu));
    must(pageclock_pager_memory_size(&config, &options, &bytes));
    must(pageclock_pager_init(&config, &options, &mmu, boot_allocate(bytes), bytes, &pager));
    must(pageclock_queue_bytes(DISK_DEPTH, &bytes));
    must(pageclock_use_queue(pager, &queue, boot_allocate(bytes), bytes));
}

// A page that cannot be written stays dirty, and the next sync says so.
void vm_clean(void) {
    bool needs;
    size_t written;
    must(pageclock_needs_cleaning(pager, &needs));
    if (needs)
        pageclock_clean(pager, FRAMES / 2, &written);
}

void vm_report(void) {
    pageclock_all_stats stats = {.size = sizeof stats};
    must(pageclock_get_all_stats(pager, &stats));
    report("pages read", stats.pages_read);
    report("pages copied", stats.pages_copied);
    report("pages swapped out", stats.pages_swapped_out);
    report("private pages in memory", stats.unbacked);
}

bool vm_create(struct vm *vm) {
    vm->root = (size_t)allocate_page(), vm->count = 0;
    return vm->root != 0;
}

void vm_destroy(struct vm *vm) {
    must(pageclock_pager_unmap(pager, vm->root, 0, SIZE_MAX));
    free_tables((uint64_t *)vm->root);
}

// The pager hears of a region only at its first fault.
bool vm_map(struct vm *vm, pageclock_region region) {
    bool fits = vm->count < sizeof vm->regions / sizeof region;
    fits &= region.start % PAGE == 0 && region.start < region.end && region.end <= USER_END;
    for (size_t i = 0; i < vm->count; i++)
        fits &= region.end <= vm->regions[i].start || vm->regions[i].end <= region.start;
    if (fits)
        vm->regions[vm->count++] = region;
    return fits;
}

bool vm_fork(struct vm *parent, struct vm *child) {
    if (!vm_create(child))
        return false;
    for (; child->count < parent->count; child->count++)
        child->regions[child->count] = parent->regions[child->count];
    if (pageclock_pager_fork(pager, parent->root, child->root, 0, SIZE_MAX) == PAGECLOCK_OK)
        return true;
    vm_destroy(child);
    return false;
}

// Null if there is none, which the pager refuses.
static const pageclock_region *region_at(struct vm *vm, size_t address) {
    for (size_t i = 0; i < vm->count; i++)
        if (vm->regions[i].start <= address && address < vm->regions[i].end)
            return &vm->regions[i];
    return NULL;
}

bool vm_fault(struct vm *vm, size_t address, uint32_t access) {
    return pageclock_pager_handle_fault(pager, vm->root, region_at(vm, address), address, access, NULL) == PAGECLOCK_OK;
}

// The bytes must lie in one region.
bool vm_copy_in(struct vm *vm, size_t address, void *buffer, size_t len) {
    return pageclock_pager_copy_in(pager, vm->root, region_at(vm, address), address, buffer, len) == PAGECLOCK_OK;
}

bool vm_copy_out(struct vm *vm, size_t address, const void *bytes, size_t len) {
    return pageclock_pager_copy_out(pager, vm->root, region_at(vm, address), address, bytes, len) == PAGECLOCK_OK;
}

bool vm_read_file(uint64_t file, uint64_t offset, void *buffer, size_t len) {
    size_t copied;
    return pageclock_read_at(pager, file, offset, buffer, len, 0, &copied) == PAGECLOCK_OK && copied == len;
}

bool vm_sync(void) { return pageclock_sync_all(pager) == PAGECLOCK_OK; }
