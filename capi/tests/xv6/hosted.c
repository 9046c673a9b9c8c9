// The kernel that bio.c needs, on POSIX threads. A wake that is lost hangs its sleeper.

#include <assert.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

#include "types.h"
#include "spinlock.h"
#include "defs.h"

static pthread_mutex_t scheduler = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t woken = PTHREAD_COND_INITIALIZER;
static _Thread_local int masks;

// Every spin lock, the cache's included, is taken inside one of these.
_Thread_local int all_masks;

struct proc *myproc(void) { return (struct proc *)&masks; }
void push_off(void) { masks++, all_masks++; }
void pop_off(void) { assert(masks-- > 0); }
void initlock(struct spinlock *lock, char *name) { lock->is_held = 0; }

void yield(void) {
    assert(masks == 0);
    sched_yield();
}

void acquire(struct spinlock *lock) {
    push_off();
    while (atomic_exchange(&lock->is_held, 1))
        sched_yield();
}

void release(struct spinlock *lock) {
    lock->is_held = 0;
    pop_off();
}

void sleep(void *channel, struct spinlock *lock) {
    pthread_mutex_lock(&scheduler);
    release(lock);
    assert(masks == 0);
    pthread_cond_wait(&woken, &scheduler);
    pthread_mutex_unlock(&scheduler);
    acquire(lock);
}

void wakeup(void *channel) {
    pthread_mutex_lock(&scheduler);
    pthread_cond_broadcast(&woken);
    pthread_mutex_unlock(&scheduler);
}

void panic(char *why) {
    fprintf(stderr, "panic: %s\n", why);
    abort();
}
