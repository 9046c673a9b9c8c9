// Processes: loading the program, page faults and system calls. A process has its thread's number.

#include "calls.h"
#include "internal.h"
#include "vm.h"

enum { SYSTEM_CALL = 8, FETCH_FAULT = 12, LOAD_FAULT = 13, STORE_FAULT = 15 };
enum { STACK_END = 1 << 30, STACK_BYTES = 16 * PAGE, READ_WRITE = PAGECLOCK_READ | PAGECLOCK_WRITE };

static struct process {
    struct vm vm;
    bool has_ended;
    int status;
} processes[THREADS];

static size_t first_process, faults;

struct elf_header {
    uint32_t magic, unused[5];
    uint64_t entry, segments_at, unused_too[2];
    uint16_t segments;
};

struct elf_segment {
    uint32_t type, flags;
    uint64_t offset, address, physical, file_bytes, bytes, alignment;
};

// It reads only the headers. Each segment must be wholly in the file, or wholly zeros, as user.ld has it.
static bool load(struct vm *vm, size_t *entry) {
    enum { MAGIC = 0x464c457f, LOADED = 1, EXECUTABLE = 1, WRITABLE = 2 };
    struct elf_header header;
    struct elf_segment segment;
    if (!vm_read_file(PROGRAM_FILE, 0, &header, sizeof header) || header.magic != MAGIC)
        return false;
    for (size_t i = 0; i < header.segments; i++) {
        if (!vm_read_file(PROGRAM_FILE, header.segments_at + i * sizeof segment, &segment, sizeof segment))
            return false;
        pageclock_region region = {segment.address, segment.address + segment.bytes, PROGRAM_FILE, segment.offset / PAGE};
        region.kind = segment.file_bytes ? PAGECLOCK_PRIVATE : PAGECLOCK_ANONYMOUS;
        region.rights = (segment.flags & WRITABLE ? READ_WRITE : PAGECLOCK_READ) | (segment.flags & EXECUTABLE ? PAGECLOCK_EXECUTE : 0);
        if (segment.type == LOADED && !vm_map(vm, region))
            return false;
    }
    *entry = header.entry;
    return vm_map(vm, (pageclock_region){STACK_END - STACK_BYTES, STACK_END, .kind = PAGECLOCK_ANONYMOUS, .rights = READ_WRITE});
}

void start_first_process(void) {
    static struct trap_frame frame = {.x[SP] = STACK_END};
    struct vm *vm = &processes[first_process = free_thread()].vm;
    if (!vm_create(vm) || !load(vm, &frame.pc))
        panic("the disk does not start with a program");
    start_thread(first_process, &frame, vm->root);
}

static _Noreturn void end_process(int status) {
    struct process *process = &processes[this_thread()];
    vm_destroy(&process->vm);
    if (this_thread() == first_process) {
        report("page faults", faults), vm_report(), disk_report(), threads_report(), report("exit status", status);
        power_off(status == 0);
    }
    process->status = status, process->has_ended = true;
    wakeup((size_t)process);
    end_thread();
}

// Only the first process may, so two cannot choose one thread while vm_fork sleeps.
static size_t fork_process(struct trap_frame *frame) {
    size_t child = free_thread();
    if (this_thread() != first_process || !child || !vm_fork(&processes[first_process].vm, &processes[child].vm))
        return -1;
    processes[child].has_ended = false, frame->x[A0] = 0;
    start_thread(child, frame, processes[child].vm.root);
    return child;
}

static bool wait_for(struct vm *vm, size_t child, size_t status_at) {
    if (child >= THREADS || child == this_thread() || !processes[child].vm.root)
        return false;
    size_t saved = mask_interrupts();
    while (!processes[child].has_ended)
        sleep((size_t)&processes[child]);
    restore_interrupts(saved);
    return vm_copy_out(vm, status_at, &processes[child].status, sizeof(int));
}

static bool print_from(struct vm *vm, size_t address, size_t len) {
    char text[80];
    if (len > sizeof text || !vm_copy_in(vm, address, text, len))
        return false;
    for (size_t i = 0; i < len; i++)
        print(text[i]);
    return true;
}

static size_t system_call(struct vm *vm, struct trap_frame *frame) {
    size_t a = frame->x[A0], b = frame->x[A1];
    bool has_worked = false;
    switch (frame->x[A7]) {
    case EXIT: end_process(a);
    case FORK: return fork_process(frame);
    case WAIT: has_worked = wait_for(vm, a, b); break;
    case PRINT: has_worked = print_from(vm, a, b); break;
    case MAP_DATA: has_worked = vm_map(vm, (pageclock_region){a, a + b, DATA_FILE, 0, PAGECLOCK_SHARED, READ_WRITE}); break;
    case SYNC: has_worked = vm_sync(); break;
    }
    return has_worked ? 0 : -1;
}

void user_trap(struct trap_frame *frame, size_t cause, size_t address) {
    struct vm *vm = &processes[this_thread()].vm;
    if (cause == SYSTEM_CALL) {
        frame->pc += 4;
        frame->x[A0] = system_call(vm, frame);
        return;
    }
    uint32_t access = cause == FETCH_FAULT ? PAGECLOCK_EXECUTE : cause == LOAD_FAULT ? PAGECLOCK_READ : cause == STORE_FAULT ? PAGECLOCK_WRITE : 0;
    faults += access != 0;
    if (!access || !vm_fault(vm, address, access))
        end_process(KILLED);
}
