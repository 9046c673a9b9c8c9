// Takes the place of xv6-riscv's bio.c. docs/linking.md says how to link it.
//
// bread locks a block, and brelse unlocks it. Only bwrite puts it on the disk. Between bpin and
// bunpin, which need the lock, a changed block stays cached. A hit takes no spin lock.

#include "types.h"
#include "param.h"
#include "spinlock.h"
#include "riscv.h"
#include "defs.h"
#include "fs.h"
#include "buf.h"

// This is enough for any of the six core policies.
static _Alignas(PAGECLOCK_ALIGN) char memory[PAGECLOCK_MEMORY_FOR(ECLOCK, NBUF, BSIZE, 1, 0)];
static struct buf bufs[NBUF];
static pageclock *cache;
static struct spinlock sleepers;

static void must(pageclock_status status) {
    if (status != PAGECLOCK_OK)
        panic((char *)pageclock_strerror(status));
}

// The driver does not say how large a disk is, so nothing is read ahead.
static uint64_t size(void *context, uint64_t dev) { return UINT64_MAX; }

static int load(void *context, uint64_t dev, uint64_t blockno, uint8_t *const *pages, size_t count) {
    virtio_disk_rw(&(struct buf){.data = pages[0], .dev = dev, .blockno = blockno}, 0);
    return 0;
}

static int store(void *context, uint64_t dev, uint64_t blockno, const uint8_t *const *pages, size_t count) {
    virtio_disk_rw(&(struct buf){.data = (uchar *)pages[0], .dev = dev, .blockno = blockno}, 1);
    return 0;
}

static size_t mask(void *context) { return push_off(), 0; }
static void unmask(void *context, size_t saved) { pop_off(); }
static void give_way(void *context) { yield(); }

static void sleep_on(void *context, size_t channel, bool (*is_over)(const void *), const void *argument) {
    acquire(&sleepers);
    if (!is_over(argument))
        sleep(&sleepers, &sleepers);
    release(&sleepers);
}

static void wake(void *context, size_t channel) {
    acquire(&sleepers);
    wakeup(&sleepers);
    release(&sleepers);
}

void binit(void) {
    static const pageclock_config config = {
        .frames = NBUF,
        .page_size = BSIZE,
        .device = {.size = size, .read = load, .write = store, .max_transfer = BSIZE},
        .platform = {.mask = mask, .unmask = unmask, .pause = give_way, .wait = sleep_on, .wake = wake},
    };
    initlock(&sleepers, "bio");
    must(pageclock_init(&config, memory, sizeof memory, &cache));
}

// Relaxed: a process only asks whether a field names itself, or nobody.
#define GET(field) __atomic_load_n(&(field), __ATOMIC_RELAXED)
#define SET(field, value) __atomic_store_n(&(field), value, __ATOMIC_RELAXED)

// Whether no buffer can come free until this process lets one go.
static bool holds_all(struct proc *me) {
    for (struct buf *b = bufs; b < bufs + NBUF; b++) {
        struct proc *locker = GET(b->locker);
        if (locker != me && (locker || GET(b->pinner) != me))
            return false;
    }
    return true;
}

struct buf *bread(uint dev, uint blockno) {
    struct proc *me = myproc();
    pageclock_guard guard;
    pageclock_status status = pageclock_lock(cache, dev, blockno, PAGECLOCK_NO_WAIT, &guard);
    if (status == PAGECLOCK_BUSY) {
        if (holds_all(me) && pageclock_contains(cache, dev, blockno) != PAGECLOCK_OK)
            panic("bread: no buffers; this process holds them all");
        status = pageclock_lock(cache, dev, blockno, 0, &guard);
    }
    must(status);
    // The frames lie side by side, so each has a buf to itself.
    struct buf *b = &bufs[(uintptr_t)guard.data / BSIZE % NBUF];
    b->data = guard.data, b->dev = dev, b->blockno = blockno, b->guard = guard;
    SET(b->locker, me);
    return b;
}

void bwrite(struct buf *b) {
    must(pageclock_mark_dirty(&b->guard));
    must(pageclock_write_out(cache, &b->guard));
}

void brelse(struct buf *b) {
    SET(b->locker, NULL);
    must(pageclock_release(&b->guard));
}

void bpin(struct buf *b) {
    if (b->pins++ == 0) {
        SET(b->pinner, b->locker);
        must(pageclock_hold_back(&b->guard, &b->pin));
    }
}

void bunpin(struct buf *b) {
    if (--b->pins == 0) {
        SET(b->pinner, NULL);
        must(pageclock_unpin(&b->pin));
    }
}
