// A buffer cache with xv6's interface, on pageclock.
//
// bread gives a block to one thread at a time, bwrite puts it on the disk, and brelse gives it back.

#ifndef BIO_H
#define BIO_H

#include "pageclock.h"

#define BSIZE 1024

struct buf {
    bool held;
    unsigned dev, blockno;
    unsigned char data[BSIZE];
};

// Each device number is one of the disk's objects. The cache is returned for its counts.
pageclock *binit(pageclock_device disk, const char *policy, size_t blocks);
struct buf *bread(unsigned dev, unsigned blockno);
void bwrite(struct buf *b);
void brelse(struct buf *b);

#endif
