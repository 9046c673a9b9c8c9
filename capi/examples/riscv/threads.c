// Threads, which take turns. Each has a stack of 4 KiB, on which it takes its interrupts too.

#include "internal.h"

enum { INTERRUPTS_ON = 8, PAINT = 0xa5 };

#define SV39 ((size_t)8 << 60)

struct context {
    size_t return_address, stack, kept[12];
};

static struct thread {
    enum { FREE, READY, ASLEEP } state;
    size_t channel, satp;
    struct context context;
} threads[THREADS];

static size_t current;

extern struct {
    uint8_t guard[PAGE], bytes[PAGE];
} stacks[THREADS];

void switch_to(struct context *old, const struct context *new), trap_return(void);

size_t this_thread(void) { return current; }

size_t mask_interrupts(void) {
    size_t status;
    __asm__ volatile("csrrc %0, mstatus, %1" : "=r"(status) : "i"(INTERRUPTS_ON) : "memory");
    return status & INTERRUPTS_ON;
}

void restore_interrupts(size_t saved) { __asm__ volatile("csrs mstatus, %0" ::"r"(saved) : "memory"); }

// Runs the next thread that is ready, which may be this one. Interrupts are masked.
static void schedule(void) {
    for (size_t old = current;; restore_interrupts(INTERRUPTS_ON), mask_interrupts()) {
        for (size_t step = 1; step <= THREADS; step++) {
            if (threads[(old + step) % THREADS].state != READY)
                continue;
            current = (old + step) % THREADS;
            if (current != old) {
                __asm__ volatile("csrw satp, %0; sfence.vma" ::"r"(threads[current].satp) : "memory");
                switch_to(&threads[old].context, &threads[current].context);
            }
            return;
        }
        __asm__ volatile("wfi");
    }
}

void yield(void) {
    size_t saved = mask_interrupts();
    schedule();
    restore_interrupts(saved);
}

void sleep(size_t channel) {
    threads[current].state = ASLEEP, threads[current].channel = channel;
    schedule();
}

void wakeup(size_t channel) {
    size_t saved = mask_interrupts();
    for (struct thread *thread = threads; thread < threads + THREADS; thread++)
        if (thread->state == ASLEEP && thread->channel == channel)
            thread->state = READY;
    restore_interrupts(saved);
}

// It paints the stacks, so that threads_report can tell how deep they went.
void threads_init(void) {
    threads[0].state = READY;
    for (size_t thread = 0; thread < THREADS; thread++)
        __builtin_memset(stacks[thread].bytes, PAINT, PAGE - 512);
}

size_t free_thread(void) {
    size_t thread = THREADS - 1;
    while (thread > 0 && threads[thread].state != FREE)
        thread--;
    return thread;
}

// It begins by returning from a trap.
void start_thread(size_t thread, const struct trap_frame *frame, size_t root) {
    struct trap_frame *top = (struct trap_frame *)(stacks[thread].bytes + PAGE) - 1;
    *top = *frame;
    threads[thread] = (struct thread){READY, 0, SV39 | root / PAGE, {(size_t)trap_return, (size_t)top}};
}

void end_thread(void) {
    mask_interrupts();
    threads[current].state = FREE;
    schedule();
    __builtin_unreachable();
}

void threads_report(void) {
    size_t least_unused = PAGE;
    for (size_t thread = 0; thread < THREADS; thread++)
        for (size_t i = 0; i < least_unused; i++)
            if (stacks[thread].bytes[i] != PAINT)
                least_unused = i;
    report("deepest stack", PAGE - least_unused);
}
