struct buf;
struct proc;
struct spinlock;

// What bio.c gives.
void binit(void);
struct buf *bread(uint dev, uint blockno);
void bwrite(struct buf *b), brelse(struct buf *b), bpin(struct buf *b), bunpin(struct buf *b);

// What it needs.
void virtio_disk_rw(struct buf *b, int is_write);
struct proc *myproc(void);
void initlock(struct spinlock *lock, char *name);
void acquire(struct spinlock *lock), release(struct spinlock *lock);
void push_off(void), pop_off(void), yield(void);
void sleep(void *channel, struct spinlock *lock), wakeup(void *channel);
_Noreturn void panic(char *why);
