// The program on the disk. Its memory is several times the kernel's 64 frames, and it checks every word.
// A check that fails ends it, with the line's number for its status.

#include <stddef.h>

#include "calls.h"

#define CHECK(condition) ((condition) ? 0 : call(EXIT, __LINE__, 0))
#define SAY(text) CHECK(call(PRINT, (size_t)text, sizeof text - 1) == 0)
#define WORDS(pages) ((pages) * 4096 / sizeof(size_t))

enum { HEAP = WORDS(192), TABLE = WORDS(96), DATA = WORDS(128) };

static volatile size_t heap[HEAP], table[TABLE] = {[0 ... TABLE - 1] = 7};
static volatile size_t *const data = (size_t *)0x20000000;

static size_t call(size_t number, size_t a, size_t b) {
    register size_t a0 __asm__("a0") = a, a1 __asm__("a1") = b, a7 __asm__("a7") = number;
    __asm__ volatile("ecall" : "+r"(a0) : "r"(a1), "r"(a7) : "memory");
    return a0;
}

// Each word of the heap is its index times a factor.
static void rewrite_heap(size_t old_factor, size_t factor) {
    for (size_t i = 0; i < HEAP; i++) {
        CHECK(heap[i] == i * old_factor);
        heap[i] = i * factor;
    }
}

static int status_of(size_t child) {
    int status = -1;
    CHECK(call(WAIT, child, (size_t)&status) == 0);
    return status;
}

static void be_the_child(void) {
    rewrite_heap(3, 5);
    for (size_t i = 0; i < TABLE; i++)
        CHECK(table[i]++ == 7);
    for (size_t i = 0; i < DATA; i++)
        data[i] = 0x0a2e646c69686320; // " child.\n"
    rewrite_heap(5, 0);
    SAY("the child's pages are its own\n");
    call(EXIT, 0, 0);
}

void start(void) {
    SAY("a program is running from the disk\n");
    CHECK(call(MAP_DATA, (size_t)data, DATA * sizeof *data) == 0);
    rewrite_heap(0, 3);
    size_t child = call(FORK, 0, 0);
    if (child == 0)
        be_the_child();
    rewrite_heap(3, 11);
    CHECK(status_of(child) == 0);
    rewrite_heap(11, 0);
    for (size_t i = 0; i < TABLE; i++)
        CHECK(table[i] == 7);
    for (size_t i = 0; i < DATA; i++)
        CHECK(data[i] == data[0] && data[i] != 0);
    data[0] = 0x0a2e746e65726170; // "parent.\n"
    CHECK(call(SYNC, 0, 0) == 0);
    SAY("the parent's pages are its own, and the file has the child's stores\n");

    CHECK(call(PRINT, 0, 1) == (size_t)-1);
    if ((child = call(FORK, 0, 0)) == 0)
        *(volatile char *)start = 0, call(EXIT, 0, 0);
    CHECK(status_of(child) == KILLED);
    if ((child = call(FORK, 0, 0)) == 0) {
        __asm__ volatile("fmv.d.x ft0, zero");
        call(EXIT, 0, 0);
    }
    CHECK(status_of(child) == KILLED);
    SAY("a store to the text kills, and so does the FPU\n");
    call(EXIT, 0, 0);
}
