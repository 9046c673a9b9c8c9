// A queue whose transfers end when the test says so, and then one whose interrupts are threads.

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>

#include "volume.h"

enum { FILE_ = 0, DEPTH = 4 };

static char queue_memory[1 << 14];
static const pageclock_transfer *waiting[DEPTH];
static size_t count, kicks;
static uint64_t last_ticket;
static bool refuses, fails, is_slow;

static size_t depth(void *context, size_t disk) { return disk == 0 ? DEPTH : 0; }
static size_t two_pages(void *context, size_t disk) { return 2 * PAGE; }
static void kick(void *context) { kicks++; }

static bool enqueue(void *context, const pageclock_transfer *transfer) {
    CHECK(context == waiting && transfer->disk == 0 && count < DEPTH);
    last_ticket = transfer->ticket;
    if (!refuses)
        waiting[count++] = transfer;
    return !refuses;
}

static void carry_out(const pageclock_transfer *transfer) {
    for (size_t i = 0; i < transfer->count && !fails; i++) {
        uint8_t *block = stored[transfer->object][transfer->first + i], *page = transfer->pages[i];
        memcpy(transfer->is_write ? block : page, transfer->is_write ? page : block, PAGE);
    }
}

// The newest ends first.
static void finish(void *context) {
    while (count > 0 && !is_slow) {
        carry_out(waiting[--count]);
        uint64_t ticket = waiting[count]->ticket;
        IS(OK, pageclock_complete(cache, ticket, fails));
        IS(STALE, pageclock_complete(cache, ticket, 0));
    }
}

static const pageclock_queue polled = {waiting, depth, enqueue, kick, finish};

static void start_with(const pageclock_queue *queue) {
    size_t bytes;
    start((pageclock_options){.max_transfer_of = two_pages});
    IS(OK, pageclock_queue_bytes(DEPTH, &bytes));
    CHECK(bytes < sizeof queue_memory);
    IS(NO_MEMORY, pageclock_use_queue(cache, queue, queue_memory + 1, bytes - 1));
    IS(OK, pageclock_use_queue(cache, queue, queue_memory + 1, bytes));
}

static uint8_t first_byte(uint64_t index) {
    uint8_t byte;
    size_t copied;
    IS(OK, pageclock_read_at(cache, FILE_, index * PAGE, &byte, 1, PAGECLOCK_RANDOM, &copied));
    return byte;
}

static void mistakes(void) {
    size_t bytes;
    pageclock_queue lacking = polled;
    lacking.start = NULL;
    start((pageclock_options){0});
    IS(BAD_VALUE, pageclock_queue_bytes(SIZE_MAX, &bytes));
    IS(BAD_POINTER, pageclock_queue_bytes(1, NULL));
    IS(BAD_POINTER, pageclock_use_queue(NULL, &polled, queue_memory, sizeof queue_memory));
    IS(BAD_POINTER, pageclock_use_queue(cache, NULL, queue_memory, sizeof queue_memory));
    IS(BAD_POINTER, pageclock_use_queue(cache, &lacking, queue_memory, sizeof queue_memory));
    IS(BAD_POINTER, pageclock_use_queue(cache, &polled, NULL, sizeof queue_memory));
    IS(BAD_POINTER, pageclock_complete(NULL, 1, 0));
    IS(STALE, pageclock_complete(cache, 1 << 20, 0));
}

static void reads_stay_in_flight_and_old_tickets_are_stale(void) {
    uint64_t reached, old[DEPTH] = {0};
    for (int round = 0; round < 6; round++) {
        // Some tickets are those of an earlier cache in the same memory.
        if (round % 2 == 0)
            start_with(&polled);
        IS(OK, pageclock_discard(cache, FILE_, 0, UINT64_MAX));
        stored[FILE_][5][0] = round + 1;
        kicks = 0, is_slow = true;
        IS(OK, pageclock_will_need(cache, FILE_, 0, 2 * DEPTH - 1, &reached));
        CHECK(reached == 2 * DEPTH && count == DEPTH && kicks > 0);
        IS(BAD_VALUE, pageclock_use_queue(cache, &polled, queue_memory + 1, sizeof queue_memory - 1));
        for (int i = 0; i < DEPTH; i++) {
            IS(STALE, pageclock_complete(cache, old[i], 0));
            IS(STALE, pageclock_complete(cache, i, 0));
            IS(STALE, pageclock_complete(cache, UINT64_MAX - i, 0));
            old[i] = waiting[i]->ticket;
        }
        is_slow = false;
        CHECK(first_byte(5) == round + 1 && count == 0 && reads == 0);
    }
}

static void the_device_makes_up_for_the_queue(bool *trouble) {
    uint64_t reached;
    start_with(&polled);
    *trouble = true;
    stored[FILE_][20][0] = 8;
    IS(OK, pageclock_will_need(cache, FILE_, 20, 21, &reached));
    CHECK(first_byte(20) == 8 && reads > 0);
    for (int index = 0; index < 12; index++)
        IS(OK, put(FILE_, index, 2, 0));
    // A failure may be reported once, though the retry has succeeded.
    CHECK(!pageclock_sync(cache, FILE_) || (fails && !pageclock_sync(cache, FILE_)));
    CHECK(writes == 12 && stored[FILE_][11][0] == 2);
    IS(STALE, pageclock_complete(cache, last_ticket, 0));
    *trouble = false;
}

// Two handlers race to complete every ticket.
static _Atomic uint64_t tickets[DEPTH];
static atomic_size_t started, completed;
static atomic_bool is_over;

static bool post(void *context, const pageclock_transfer *transfer) {
    carry_out(transfer);
    started++;
    for (int i = 0;; i = (i + 1) % DEPTH, sched_yield())
        if (atomic_compare_exchange_strong(&tickets[i], &(uint64_t){0}, transfer->ticket))
            return true;
}

static void *handle(void *unused) {
    for (int i = 0; !is_over; i = (i + 1) % DEPTH, sched_yield()) {
        uint64_t ticket = tickets[i];
        sched_yield();
        completed += pageclock_complete(cache, ticket, 0) == PAGECLOCK_OK;
        atomic_compare_exchange_strong(&tickets[i], &ticket, 0);
    }
    return NULL;
}

static void give_way(void *context) { sched_yield(); }

static void each_ticket_is_taken_once(void) {
    pthread_t handlers[2];
    start_with(&(pageclock_queue){.depth = depth, .start = post, .poll = give_way});
    for (int i = 0; i < 2; i++)
        CHECK(!pthread_create(&handlers[i], NULL, handle, NULL));
    for (int index = 0; index < 64; index++) {
        IS(OK, put(FILE_, index, index, 0));
        if (index % 16 == 15)
            IS(OK, pageclock_sync(cache, FILE_));
    }
    is_over = true;
    for (int i = 0; i < 2; i++)
        CHECK(!pthread_join(handlers[i], NULL));
    CHECK(started > 2 * DEPTH && completed == started);
    for (int index = 0; index < 64; index++)
        CHECK(stored[FILE_][index][0] == index);
}

int main(int argc, char **argv) {
    CHECK(argc == 2);
    policy = argv[1];
    mistakes();
    reads_stay_in_flight_and_old_tickets_are_stale();
    the_device_makes_up_for_the_queue(&refuses);
    the_device_makes_up_for_the_queue(&fails);
    each_ticket_is_taken_once();
}
