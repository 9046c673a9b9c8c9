// A small kernel for QEMU's RISC-V virt machine. It runs on one hart in machine mode, where addresses
// are physical, and only its programs are paged. These are the services that vm.c needs of it.

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { PAGE = 4096, THREADS = 4 };

// main.c
_Noreturn void panic(const char *why);
void report(const char *what, size_t number);
void *boot_allocate(size_t bytes); // page-aligned, and never freed
void *allocate_page(void);         // zeroed, or null
void free_page(void *page);

// threads.c
size_t mask_interrupts(void);
void restore_interrupts(size_t saved);
size_t this_thread(void);
void yield(void);
void sleep(size_t channel); // with interrupts masked, so that no wakeup is lost
void wakeup(size_t channel);

// disk.c. A request moves up to DISK_MOST_PAGES pages, and `done` is called from its interrupt.
enum { DISK_DEPTH = 4, DISK_MOST_PAGES = 16 };
bool disk_start(uint64_t block, uint8_t *const *pages, size_t count, bool is_write,
                void (*done)(uint64_t cookie, int error), uint64_t cookie); // false if it is full
void disk_kick(void);
int disk_transfer(uint64_t block, uint8_t *const *pages, size_t count, bool is_write);
int disk_flush(void);
