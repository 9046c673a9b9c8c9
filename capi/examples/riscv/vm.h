// Virtual memory and files, as the rest of the kernel sees them.

#include "pageclock.h"

// The files. Each is a fixed run of the disk's blocks, and swap follows them.
enum { PROGRAM_FILE, DATA_FILE, FILES };

struct vm {
    size_t root; // the root page table, which is also the pager's name for this space
    size_t count;
    pageclock_region regions[8];
};

void vm_init(void);
void vm_clean(void); // one step of the page daemon
void vm_report(void);

// Each of these gives false if it has failed.
bool vm_create(struct vm *vm);
bool vm_map(struct vm *vm, pageclock_region region);
bool vm_fork(struct vm *parent, struct vm *child);
bool vm_fault(struct vm *vm, size_t address, uint32_t access);
bool vm_copy_in(struct vm *vm, size_t address, void *buffer, size_t len);
bool vm_copy_out(struct vm *vm, size_t address, const void *bytes, size_t len);
bool vm_read_file(uint64_t file, uint64_t offset, void *buffer, size_t len);
bool vm_sync(void);
void vm_destroy(struct vm *vm);
