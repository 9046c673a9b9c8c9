// Threads count in shared blocks, through bio.c and through guards. No count may be lost.

#include <pthread.h>

#include "bio.h"
#include "disk.h"

enum { THREADS = 4, LAPS = 6, HALF = BLOCKS / 2 };

static pageclock *cache;

static void *count(void *stride) {
    for (unsigned turn = 0; turn < LAPS * HALF; turn++) {
        unsigned block = turn * (uintptr_t)stride % HALF;
        struct buf *b = bread(DEV, block);
        memset(b->data, b->data[0] + 1, BSIZE);
        bwrite(b);
        assert(!memcmp(blocks[block], b->data, BSIZE));
        brelse(b);

        pageclock_guard guard;
        assert(pageclock_write(cache, DEV, HALF + block, 0, &guard) == PAGECLOCK_OK);
        memset(guard.data, guard.data[0] + 1, BSIZE);
        assert(pageclock_release(&guard) == PAGECLOCK_OK);
        assert(pageclock_read(cache, DEV, HALF + turn % HALF, 0, &guard) == PAGECLOCK_OK);
        assert(guard.data[0] == guard.data[BSIZE - 1]);
        assert(pageclock_release(&guard) == PAGECLOCK_OK);
    }
    return NULL;
}

int main(int argc, char **argv) {
    assert(argc == 2);
    cache = binit(disk, argv[1], 12);
    pthread_t threads[THREADS];
    for (uintptr_t i = 0; i < THREADS; i++)
        assert(!pthread_create(&threads[i], NULL, count, (void *)(2 * i + 1)));
    for (int i = 0; i < THREADS; i++)
        assert(!pthread_join(threads[i], NULL));

    assert(pageclock_sync_all(cache) == PAGECLOCK_OK);
    for (int block = 0; block < BLOCKS; block++)
        assert(blocks[block][0] == THREADS * LAPS && blocks[block][BLOCK - 1] == THREADS * LAPS);
    pageclock_stats stats;
    assert(pageclock_get_stats(cache, &stats) == PAGECLOCK_OK);
    assert(stats.hits > 0 && stats.evictions > 0 && stats.dirty == 0);
}
