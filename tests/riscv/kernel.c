// Just enough kernel to run one of capi's tests on QEMU's virt machine. It has one thread, so any
// wait would be for ever.

#include "check.h"
#include "types.h"
#include "spinlock.h"
#include "defs.h"

#define UART (*(volatile char *)0x10000000)
#define FINISHER (*(volatile uint32_t *)0x100000)

enum { PASS = 0x5555, FAIL = 1 << 16 | 0x3333, ILLEGAL_INSTRUCTION = 2, STORE_FAULT = 7 };

int main(void);
size_t trap_of(void (*probe)(void));
void use_the_fpu(void), overflow_the_stack(void);

static size_t masks;

static void print_number(size_t number) {
    if (number >= 10)
        print_number(number / 10);
    UART = '0' + number % 10;
}

void report(const char *what, size_t number) {
    while (*what)
        UART = *what++;
    UART = ':', UART = ' ';
    print_number(number);
    UART = '\n';
}

void abort(void) {
    for (;;)
        FINISHER = FAIL;
}

void panic(char *why) { report(why, 0), abort(); }
void trapped(size_t cause, size_t pc) { report("trap", cause), report("at", pc), abort(); }

struct proc *myproc(void) { return (struct proc *)&masks; }
void push_off(void) { masks++; }
void pop_off(void) { CHECK(masks-- > 0); }
void initlock(struct spinlock *lock, char *name) { lock->is_held = 0; }
void acquire(struct spinlock *lock) { CHECK(lock->is_held++ == 0); }
void release(struct spinlock *lock) { CHECK(lock->is_held-- == 1); }
void yield(void) { panic("yield"); }
void sleep(void *channel, struct spinlock *lock) { panic("sleep"); }
void wakeup(void *channel) {}

void boot(void) {
    CHECK(trap_of(use_the_fpu) == ILLEGAL_INSTRUCTION);
    CHECK(trap_of(overflow_the_stack) == STORE_FAULT);
    CHECK(main() == 0 && masks == 0);
    for (;;)
        FINISHER = PASS;
}
