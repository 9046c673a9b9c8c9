// Takes the place of xv6's buf.h. Each of the cache's frames has one.

#include "pageclock.h"

struct buf {
    uchar *data; // the frame itself
    uint dev, blockno;
    int disk; // the driver's own
    uint pins;
    struct proc *locker;
    struct proc *pinner; // who made the first pin
    pageclock_guard guard;
    pageclock_pin pin;
};
