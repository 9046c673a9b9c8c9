// A hit in bio.c takes no lock. With every buffer in use, bread waits for another process's, and panics
// if they are all its own.

#include <assert.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>

#include "types.h"
#include "param.h"
#include "defs.h"
#include "fs.h"
#include "buf.h"

enum { DEV = 1 };

extern _Thread_local int all_masks;
static atomic_bool is_holding, is_wanted;

void virtio_disk_rw(struct buf *b, int is_write) {}

static void *hold_one_for_a_while(void *unused) {
    struct buf *b = bread(DEV, 100);
    is_holding = true;
    for (int turns = 0; turns < 200; turns += is_wanted)
        yield();
    is_holding = false;
    brelse(b);
    return NULL;
}

int main(void) {
    binit();
    for (int lap = 0; lap < 100; lap++) {
        if (lap == 2)
            all_masks = 0;
        for (uint blockno = 0; blockno < NBUF / 2; blockno++)
            brelse(bread(DEV, blockno));
    }
    assert(all_masks == 0);

    pthread_t other;
    assert(!pthread_create(&other, NULL, hold_one_for_a_while, NULL));
    while (!is_holding)
        yield();
    for (uint blockno = 0; blockno < NBUF; blockno++) {
        is_wanted = blockno == NBUF - 1;
        struct buf *b = bread(DEV, blockno);
        if (blockno % 2)
            bpin(b), brelse(b);
    }
    assert(!is_holding && !pthread_join(other, NULL));
    brelse(bread(DEV, 1));
    fputs("every buffer is held\n", stderr);
    bread(DEV, NBUF);
}
