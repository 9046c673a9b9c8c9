// POSIX threads stand in for the kernel. In xv6 the mutex is a spin lock, the condition variable
// is sleep and wakeup, and mask and unmask are push_off and pop_off.
//
// A buf is a locked copy of a block, not a guard: xv6 locks a block without dirtying it, and writes
// it while it is locked. New code should use pageclock_read and pageclock_write, which copy nothing.

#include "bio.h"

#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>

#define NBUF 30
#define NCPU 8

static pageclock *cache;
static struct buf bufs[NBUF];
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;

static void must(pageclock_status status) {
    if (status != PAGECLOCK_OK) {
        fprintf(stderr, "bio: %s\n", pageclock_strerror(status));
        abort();
    }
}

static void yield(void *context) {
    (void)context;
    sched_yield();
}

static void sleep_on(void *context, size_t channel, bool (*is_over)(const void *), const void *argument) {
    (void)context, (void)channel;
    pthread_mutex_lock(&lock);
    if (!is_over(argument))
        pthread_cond_wait(&changed, &lock);
    pthread_mutex_unlock(&lock);
}

static void wakeup(void *context, size_t channel) {
    (void)context, (void)channel;
    pthread_mutex_lock(&lock);
    pthread_cond_broadcast(&changed);
    pthread_mutex_unlock(&lock);
}

pageclock *binit(pageclock_device disk, const char *policy, size_t blocks) {
    pageclock_config config = {
        .frames = blocks,
        .page_size = BSIZE,
        .cpus = NCPU,
        .policy = policy,
        .device = disk,
        .platform = {.pause = yield, .wait = sleep_on, .wake = wakeup},
    };
    size_t bytes;
    must(pageclock_memory_size(&config, &bytes));
    must(pageclock_init(&config, aligned_alloc(PAGECLOCK_ALIGN, bytes), bytes, &cache));
    return cache;
}

// A free buf, unless there is none or another thread holds the block.
static struct buf *spare_for(unsigned dev, unsigned blockno) {
    struct buf *spare = NULL;
    for (struct buf *b = bufs; b < bufs + NBUF; b++) {
        if (!b->held)
            spare = b;
        else if (b->dev == dev && b->blockno == blockno)
            return NULL;
    }
    return spare;
}

struct buf *bread(unsigned dev, unsigned blockno) {
    struct buf *b;
    pthread_mutex_lock(&lock);
    while (!(b = spare_for(dev, blockno)))
        pthread_cond_wait(&changed, &lock);
    b->held = true, b->dev = dev, b->blockno = blockno;
    pthread_mutex_unlock(&lock);

    size_t copied;
    must(pageclock_read_at(cache, dev, (uint64_t)blockno * BSIZE, b->data, BSIZE, 0, &copied));
    must(copied == BSIZE ? PAGECLOCK_OK : PAGECLOCK_OUT_OF_RANGE);
    return b;
}

// xv6's log counts on the block being durable when this returns.
void bwrite(struct buf *b) {
    must(pageclock_write_at(cache, b->dev, (uint64_t)b->blockno * BSIZE, b->data, BSIZE, 0));
    must(pageclock_sync(cache, b->dev));
}

void brelse(struct buf *b) {
    pthread_mutex_lock(&lock);
    b->held = false;
    pthread_cond_broadcast(&changed);
    pthread_mutex_unlock(&lock);
}
