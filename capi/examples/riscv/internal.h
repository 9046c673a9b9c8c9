// What the kernel's own files share.

#include "kernel.h"

// start.S saves this on the thread's stack.
struct trap_frame {
    size_t x[32], pc, status;
};

enum { SP = 2, A0 = 10, A1 = 11, A7 = 17 };

_Noreturn void power_off(bool has_passed);
void print(char letter);

void threads_init(void);
size_t free_thread(void); // 0 if there is none
void start_thread(size_t thread, const struct trap_frame *frame, size_t root);
_Noreturn void end_thread(void);
void threads_report(void);

void disk_init(void), disk_interrupt(void), disk_report(void);

void start_first_process(void);
void user_trap(struct trap_frame *frame, size_t cause, size_t address);
