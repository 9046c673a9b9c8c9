// A virtio block device on the MMIO transport, version 2, with one queue and interrupts.

#include "internal.h"

#define REGISTER(offset) (*(volatile uint32_t *)(0x10001000 + (uintptr_t)(offset)))
#define PLIC(offset) (*(volatile uint32_t *)(0xc000000 + (offset)))
#define FENCE() __asm__ volatile("fence" ::: "memory")

enum {
    VERSION = 0x04, DEVICE_ID = 0x08, FEATURES = 0x20, FEATURES_WORD = 0x24, QUEUE_SIZE = 0x38, QUEUE_READY = 0x44,
    NOTIFY = 0x50, INTERRUPT_STATUS = 0x60, INTERRUPT_ACK = 0x64, STATUS = 0x70,
    DESCRIPTORS = 0x80, AVAILABLE = 0x90, USED = 0xa0,
};
enum { FOUND = 1 | 2, DRIVER_OK = 4, FEATURES_OK = 8, HAS_FLUSH = 1 << 9, HAS_VERSION_1 = 1 };
enum { READ = 0, WRITE = 1, FLUSH = 4, HAS_NEXT = 1, DEVICE_WRITES = 2, BLOCK_DEVICE = 2, SECTOR = 512 };
enum { IRQ = 1, PLIC_ENABLE = 0x2000, PLIC_CLAIM = 0x200004 };

// Each thread has a request of its own, so it never waits for room, and the rest are for disk_start.
// Each request has a fixed chain of descriptors: its header, its pages and its status.
enum { REQUESTS = THREADS + DISK_DEPTH, CHAIN = DISK_MOST_PAGES + 2, SIZE = 256 };
_Static_assert(REQUESTS * CHAIN <= SIZE, "the chains must fit the queue");

static _Alignas(16) struct descriptor {
    uint64_t address;
    uint32_t len;
    uint16_t flags, next;
} descriptors[SIZE];

static struct {
    uint16_t flags, index, ring[SIZE], event;
} available;

static volatile struct {
    uint16_t flags, index;
    struct {
        uint32_t head, len;
    } ring[SIZE];
    uint16_t event;
} used;

static struct request {
    struct {
        uint32_t type, reserved;
        uint64_t sector;
    } header;
    uint8_t status;
    bool is_in_flight;
    void (*done)(uint64_t cookie, int error);
    uint64_t cookie;
} requests[REQUESTS];

static uint16_t retired;
static size_t interrupts, queued, most_in_flight;

static void set_address(size_t offset, const volatile void *address) {
    REGISTER(offset) = (uintptr_t)address, REGISTER(offset + 4) = (uintptr_t)address >> 32;
}

void disk_init(void) {
    if (REGISTER(VERSION) != 2 || REGISTER(DEVICE_ID) != BLOCK_DEVICE)
        panic("there is no virtio disk of version 2; see docs/linking.md for QEMU's flags");
    REGISTER(STATUS) = 0, REGISTER(STATUS) = FOUND;
    REGISTER(FEATURES_WORD) = 0, REGISTER(FEATURES) = HAS_FLUSH;
    REGISTER(FEATURES_WORD) = 1, REGISTER(FEATURES) = HAS_VERSION_1;
    REGISTER(STATUS) = FOUND | FEATURES_OK;
    if (!(REGISTER(STATUS) & FEATURES_OK))
        panic("the disk has refused its features");
    REGISTER(QUEUE_SIZE) = SIZE;
    set_address(DESCRIPTORS, descriptors), set_address(AVAILABLE, &available), set_address(USED, &used);
    REGISTER(QUEUE_READY) = 1;
    REGISTER(STATUS) = FOUND | FEATURES_OK | DRIVER_OK;
    PLIC(4 * IRQ) = 1, PLIC(PLIC_ENABLE) = 1 << IRQ;
}

// Interrupts are masked.
static void submit(struct request *request, uint32_t type, uint64_t block, uint8_t *const *pages, size_t count) {
    uint16_t head = (request - requests) * CHAIN, at = head;
    request->header.type = type, request->header.sector = block * (PAGE / SECTOR), request->is_in_flight = true;
    descriptors[at] = (struct descriptor){(uintptr_t)&request->header, sizeof request->header, HAS_NEXT, at + 1};
    for (at++; count > 0; count--, at++)
        descriptors[at] = (struct descriptor){(uintptr_t)*pages++, PAGE, HAS_NEXT | (type == READ ? DEVICE_WRITES : 0), at + 1};
    descriptors[at] = (struct descriptor){(uintptr_t)&request->status, 1, DEVICE_WRITES, 0};
    available.ring[available.index % SIZE] = head;
    FENCE();
    uint16_t in_flight = ++available.index - retired;
    most_in_flight = in_flight > most_in_flight ? in_flight : most_in_flight;
}

void disk_kick(void) {
    FENCE();
    REGISTER(NOTIFY) = 0;
}

bool disk_start(uint64_t block, uint8_t *const *pages, size_t count, bool is_write,
                void (*done)(uint64_t cookie, int error), uint64_t cookie) {
    size_t saved = mask_interrupts();
    struct request *request = requests + THREADS;
    while (request < requests + REQUESTS && request->is_in_flight)
        request++;
    bool has_room = request < requests + REQUESTS;
    if (has_room) {
        request->done = done, request->cookie = cookie, queued++;
        submit(request, is_write ? WRITE : READ, block, pages, count);
    }
    restore_interrupts(saved);
    return has_room;
}

static int carry_out(uint32_t type, uint64_t block, uint8_t *const *pages, size_t count) {
    size_t saved = mask_interrupts();
    struct request *request = &requests[this_thread()];
    submit(request, type, block, pages, count);
    disk_kick();
    while (request->is_in_flight)
        sleep((size_t)request);
    restore_interrupts(saved);
    return request->status;
}

int disk_transfer(uint64_t block, uint8_t *const *pages, size_t count, bool is_write) {
    return carry_out(is_write ? WRITE : READ, block, pages, count);
}

int disk_flush(void) { return carry_out(FLUSH, 0, NULL, 0); }

void disk_interrupt(void) {
    uint32_t source = PLIC(PLIC_CLAIM);
    // First, so that a request which ends after the loop raises another.
    REGISTER(INTERRUPT_ACK) = REGISTER(INTERRUPT_STATUS);
    FENCE();
    for (interrupts++; retired != used.index; retired++) {
        FENCE();
        struct request *request = &requests[used.ring[retired % SIZE].head / CHAIN];
        request->is_in_flight = false;
        if (request->done)
            request->done(request->cookie, request->status);
        else
            wakeup((size_t)request);
    }
    PLIC(PLIC_CLAIM) = source;
}

void disk_report(void) {
    report("disk interrupts", interrupts);
    report("queued transfers", queued);
    report("most requests in flight", most_in_flight);
}
