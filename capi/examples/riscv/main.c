// Booting, the console, memory for page tables, and traps. The first thread ends as the page daemon.

#include "internal.h"
#include "vm.h"

#define UART (*(volatile char *)0x10000000)
#define FINISHER (*(volatile uint32_t *)0x100000)
#define TIME (*(volatile uint64_t *)0x200bff8)
#define ALARM (*(volatile uint64_t *)0x2004000)
#define INTERRUPT ((size_t)1 << 63)

enum { TIMER = 7, EXTERNAL = 11, FROM_KERNEL = 3 << 11, INTERRUPTS_ON = 8, TICK = 20000, TABLE_PAGES = 32 };

extern char free_memory[];
static char *unused = free_memory;
static void *free_pages;
static char tick;

void print(char letter) { UART = letter; }

static void print_text(const char *text) {
    while (*text)
        print(*text++);
}

static void print_number(size_t number) {
    if (number >= 10)
        print_number(number / 10);
    print('0' + number % 10);
}

void report(const char *what, size_t number) { print_text(what), print_text(": "), print_number(number), print('\n'); }

void power_off(bool has_passed) {
    for (;;)
        FINISHER = has_passed ? 0x5555 : 1 << 16 | 0x3333;
}

void panic(const char *why) { print_text("panic: "), print_text(why), print('\n'), power_off(false); }

void *boot_allocate(size_t bytes) {
    char *start = unused;
    unused += (bytes + PAGE - 1) / PAGE * PAGE;
    return start;
}

// The kernel is not preempted, and no handler allocates, so these need no lock.
void free_page(void *page) { *(void **)page = free_pages, free_pages = page; }

void *allocate_page(void) {
    void *page = free_pages;
    if (!page)
        return NULL;
    free_pages = *(void **)page;
    return __builtin_memset(page, 0, PAGE);
}

void trap(struct trap_frame *frame, size_t cause, size_t address) {
    bool is_from_kernel = frame->status & FROM_KERNEL;
    if (cause == (INTERRUPT | EXTERNAL)) {
        disk_interrupt();
    } else if (cause == (INTERRUPT | TIMER)) {
        ALARM = TIME + TICK;
        wakeup((size_t)&tick);
        if (!is_from_kernel)
            yield();
    } else if (is_from_kernel) {
        report("cause", cause), report("at", frame->pc), panic("the kernel has trapped");
    } else {
        restore_interrupts(INTERRUPTS_ON);
        user_trap(frame, cause, address);
    }
}

void boot(void) {
    threads_init();
    for (int i = 0; i < TABLE_PAGES; i++)
        free_page(boot_allocate(PAGE));
    disk_init();
    vm_init();
    __asm__ volatile("csrw mie, %0" ::"r"(1 << TIMER | 1 << EXTERNAL));
    restore_interrupts(INTERRUPTS_ON);
    start_first_process();
    for (;;) {
        size_t saved = mask_interrupts();
        sleep((size_t)&tick);
        restore_interrupts(saved);
        vm_clean();
    }
}
