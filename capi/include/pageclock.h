/* pageclock: a concurrent page cache that needs no C library and never allocates.
 *
 * Fill in a pageclock_config, ask pageclock_memory_size, and give that much to pageclock_init.
 * Any number of CPUs may then use the cache at once. Dirty pages reach the device when they are
 * evicted, but only pageclock_sync promises it. To end a cache, sync it and reuse its memory.
 *
 * A null or misaligned pointer is an error. Any other must be valid for what it points to.
 * Only pageclock_options will gain fields, and it carries its own size.
 */

#ifndef PAGECLOCK_H
#define PAGECLOCK_H

/* Generated. To update it: PAGECLOCK_BLESS=1 tests/run capi */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// At least what `pageclock_memory_size_with` gives, as a constant expression, for a static array.
// `page_size` is the real one, not 0. It holds for each policy's default parameters, except that
// "adaptive" needs 96 KiB more, and "acme" is not covered.
#define PAGECLOCK_MEMORY_BOUND(frames, page_size, cpus, private_words) (((size_t)(frames) + 1) * ((page_size) + 192 + (private_words) * sizeof(size_t)) + (size_t)(cpus) * 2560 + 8192)

// The most pages in one call of `read` or `write`.
#define PAGECLOCK_MAX_PAGES 32

// A hint: the following pages come next.
#define PAGECLOCK_SEQUENTIAL 1

// A hint: do not read ahead.
#define PAGECLOCK_RANDOM 2

// A hint: the page will not be needed again.
#define PAGECLOCK_USE_ONCE 4

// Fail with `PAGECLOCK_BUSY` rather than wait for a guard, a frame or another caller's I/O.
#define PAGECLOCK_NO_WAIT 8

// The call comes from the cache's own device, for a page that the device reads and writes without
// calling the cache again. It starts no I/O on any other kind of page, and every sync of the same
// disk covers what it changes.
#define PAGECLOCK_NESTED 16

// The alignment of a cache's memory.
#define PAGECLOCK_ALIGN 64

// A cache. It lives at the start of its memory, which must not move.
typedef struct pageclock pageclock;

// `PAGECLOCK_OK`, or one of the negative codes.
typedef int pageclock_status;

// Counts since the cache was built.
typedef struct pageclock_stats {
    // Requests that found their page.
    uint64_t hits;
    // Requests that did not.
    uint64_t misses;
    // Pages evicted.
    uint64_t evictions;
    // Read requests to the device.
    uint64_t reads;
    // Write requests to the device.
    uint64_t writes;
    // Pages that are dirty now.
    uint64_t dirty;
} pageclock_stats;

// Access to one page, until `pageclock_release`. It may be moved, but must be released only once.
// Guards follow the rules of a reader-writer lock: their holder must not ask for the page again,
// nor sync its object.
typedef struct pageclock_guard {
    // The page's bytes, or null if the guard is not held.
    uint8_t *data;
    // The cache's own.
    size_t opaque[8];
} pageclock_guard;

// Keeps a page in its frame until `pageclock_unpin`. It may be moved, but must be ended only once.
// It is no guard: others, and its holder, can still take the page.
typedef struct pageclock_pin {
    // The frame's memory, for DMA, or null if the pin is not held.
    uint8_t *data;
    // The cache's own.
    size_t opaque[3];
} pageclock_pin;

// The store behind the cache. It is called with no lock held, from many CPUs at once, and may
// sleep. Those callbacks that return an `int` return 0 for success.
typedef struct pageclock_device {
    // Passed to each callback.
    void *context;
    // Required. The object's length in bytes. It is asked on every miss. `UINT64_MAX` means
    // unknown. Bytes that an object regains after it has shrunk must read as zeros.
    uint64_t (*size)(void *context, uint64_t object);
    // Required. Fills `count` pages from index `first` on. Each buffer is a whole page, aligned
    // to its size, that holds stale bytes. Only the part before the object's end must be filled.
    int (*read)(void *context, uint64_t object, uint64_t first, uint8_t *const *pages, size_t count);
    // Stores `count` pages from index `first` on. If it is null, every object is read-only.
    int (*write)(void *context,
                 uint64_t object,
                 uint64_t first,
                 const uint8_t *const *pages,
                 size_t count);
    // Makes every finished write durable. Null means that they already are.
    int (*flush)(void *context);
    // The most bytes in one read or write, though a page is always allowed. 0 means 65536.
    size_t max_transfer;
} pageclock_device;

// Interrupts, sleeping and the CPU's number. Each may be null: the cache then masks nothing, and
// waits by spinning. `mask` comes with `unmask`, and `wait` with `wake`.
typedef struct pageclock_platform {
    // Passed to each callback.
    void *context;
    // Masks interrupts or preemption while the cache holds its spin lock.
    size_t (*mask)(void *context);
    // Undoes `mask`, and is given what that returned.
    void (*unmask)(void *context, size_t saved);
    // Yields, so that other threads can release their guards.
    void (*pause)(void *context);
    // Sleeps until `wake(channel)`, unless `is_over(argument)`, which it must ask under the lock
    // that `wake` takes. Returning early is allowed.
    void (*wait)(void *context,
                 size_t channel,
                 bool (*is_over)(const void *argument),
                 const void *argument);
    // Wakes all who wait on `channel`. Waking others too is allowed.
    void (*wake)(void *context, size_t channel);
    // The current CPU's number, as a hint.
    size_t (*cpu)(void *context);
} pageclock_platform;

// The choices for a cache. Start from zeros, which select the defaults. It is copied.
typedef struct pageclock_config {
    // Required. How many pages the cache holds, up to 268435456.
    size_t frames;
    // A power of two from 512. The default is 4096.
    size_t page_size;
    // The CPUs that get cache lines of their own, up to 1024. The default is 1.
    size_t cpus;
    // A policy and its parameters, such as "clock" or "elru:lists=8". The default is "eclock",
    // or in a library built without it, one that it has.
    const char *policy;
    // Whether each change is written at once. Flushing still waits for `pageclock_sync`.
    bool write_through;
    // The store behind the cache.
    struct pageclock_device device;
    // The system around it.
    struct pageclock_platform platform;
} pageclock_config;

// More choices, for `pageclock_init_with`. Start from zeros, which select the defaults, and name
// the fields that you set: later versions add more at the end. It is copied.
typedef struct pageclock_options {
    // Required. `sizeof(pageclock_options)`.
    size_t size;
    // The `size_t`s of your own beside each page, up to 64. See `pageclock_private_words`.
    size_t private_words;
    // The disks, up to 60, that are flushed, and fail, on their own. It needs the next two fields.
    size_t disks;
    // The number of the object's disk. A disk numbered `disks` or more uses the plain `flush`.
    // It is given the device's context, and should not do I/O.
    size_t (*disk_of)(void *context, uint64_t object);
    // The device's `flush`, for one disk.
    int (*flush_disk)(void *context, size_t disk);
    // The time, in any unit. It is given the platform's context, under the cache's lock.
    uint64_t (*now)(void *context);
    // `pageclock_clean` writes and flushes each change once it is this old. It needs `now`.
    uint64_t dirty_age;
    // The percentage of the frames that may be dirty. A writer that would pass it writes other
    // pages first. The default is 70, and 100 is no limit.
    uint64_t dirty_limit;
    // Keys the page table's hash. Give it entropy if untrusted programs can choose pages.
    uint64_t seed;
} pageclock_options;

// Some pages of one object.
typedef struct pageclock_span {
    // The object.
    uint64_t object;
    // The first index.
    uint64_t first;
    // The last, which is included.
    uint64_t last;
} pageclock_span;

// Success.
#define PAGECLOCK_OK 0

// A pointer or a required callback is null or misaligned, or is no cache, held pin or held guard
// of the kind that the call needs.
#define PAGECLOCK_BAD_POINTER -1

// A size, a count or a flag is out of range.
#define PAGECLOCK_BAD_VALUE -2

// The library was built with no such policy, or it does not take these parameters.
#define PAGECLOCK_BAD_POLICY -3

// The memory is smaller than `pageclock_memory_size` said.
#define PAGECLOCK_NO_MEMORY -4

// The device could not read the page. A retry may succeed.
#define PAGECLOCK_READ_FAILED -5

// The device could not write or flush, now or since the last sync. The pages are still dirty.
#define PAGECLOCK_WRITE_FAILED -6

// A flush failed after pages had been evicted. Every sync of their object fails until they are
// discarded. `pageclock_find_loss` names them.
#define PAGECLOCK_LOST -7

// The page or the bytes lie past the object's end.
#define PAGECLOCK_OUT_OF_RANGE -8

// The device does not allow writes to the object.
#define PAGECLOCK_READ_ONLY -9

// The call has `PAGECLOCK_NO_WAIT`, and would have had to wait. Or it has `PAGECLOCK_NESTED`, and
// every frame needs the device first.
#define PAGECLOCK_BUSY -10

// A page was not written, because `pageclock_hold_back` keeps it off the device. The others were.
#define PAGECLOCK_HELD_BACK -11

// The page is not in the cache.
#define PAGECLOCK_NOT_CACHED -12

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// Copies up to `len` bytes out of an object, and stores how many. That is fewer only at its end,
// and the rest of the buffer is then zeroed.
pageclock_status pageclock_read_at(const struct pageclock *cache,
                                   uint64_t object,
                                   uint64_t offset,
                                   void *buffer,
                                   size_t len,
                                   uint32_t hints,
                                   size_t *copied);

// Copies `len` bytes into an object. Pages that they cover whole are not read. A range past the
// object's end is refused untouched.
pageclock_status pageclock_write_at(const struct pageclock *cache,
                                    uint64_t object,
                                    uint64_t offset,
                                    const void *bytes,
                                    size_t len,
                                    uint32_t hints);

// Drops the pages from `first` to `last`, inclusive, with their changes and their errors.
pageclock_status pageclock_discard(const struct pageclock *cache,
                                   uint64_t object,
                                   uint64_t first,
                                   uint64_t last);

// Drops those of the pages that are clean and not under a guard or a pin, and stores how many stayed.
pageclock_status pageclock_invalidate(const struct pageclock *cache,
                                      uint64_t object,
                                      uint64_t first,
                                      uint64_t last,
                                      size_t *kept);

// Discards all after the first `len` bytes, and zeroes the last page's tail. Make the device's
// `size` report the new length first, and free the object's blocks afterwards.
pageclock_status pageclock_truncate(const struct pageclock *cache, uint64_t object, uint64_t len);

// Stores the counts so far.
pageclock_status pageclock_get_stats(const struct pageclock *cache, struct pageclock_stats *stats);

// Takes a shared guard, whose bytes must not be changed. A hit takes no lock.
pageclock_status pageclock_read(const struct pageclock *cache,
                                uint64_t object,
                                uint64_t index,
                                uint32_t hints,
                                struct pageclock_guard *guard);

// Takes an exclusive guard, which dirties the page.
pageclock_status pageclock_write(const struct pageclock *cache,
                                 uint64_t object,
                                 uint64_t index,
                                 uint32_t hints,
                                 struct pageclock_guard *guard);

// Takes an exclusive guard, and leaves the page as clean as it was. Without `pageclock_mark_dirty`,
// a change lasts only while the page is cached.
pageclock_status pageclock_lock(const struct pageclock *cache,
                                uint64_t object,
                                uint64_t index,
                                uint32_t hints,
                                struct pageclock_guard *guard);

// Dirties the page under an exclusive guard.
pageclock_status pageclock_mark_dirty(struct pageclock_guard *guard);

// Takes a shared guard if the page is cached, and otherwise fails with `PAGECLOCK_NOT_CACHED`.
// It is not a use and starts no I/O, but it waits for a writer or a read in flight.
pageclock_status pageclock_peek(const struct pageclock *cache,
                                uint64_t object,
                                uint64_t index,
                                struct pageclock_guard *guard);

// `PAGECLOCK_OK` if the page is cached or being read, else `PAGECLOCK_NOT_CACHED`. It is not a use.
pageclock_status pageclock_contains(const struct pageclock *cache, uint64_t object, uint64_t index);

// Stores the address of a cached page's `private_words`, which are 0 when it comes in. They are
// the page's only while it is under a guard or a pin, or during a device call for it.
pageclock_status pageclock_private_words(const struct pageclock *cache,
                                         uint64_t object,
                                         uint64_t index,
                                         void **words);

// Gives a page back, and makes the guard's `data` null.
pageclock_status pageclock_release(struct pageclock_guard *guard);

// Pins a page, loading it if need be. It is still written back. The caller may hold its guard.
pageclock_status pageclock_pin_page(const struct pageclock *cache,
                                    uint64_t object,
                                    uint64_t index,
                                    uint32_t hints,
                                    struct pageclock_pin *pin);

// Pins the page under an exclusive guard, and keeps it off the device, as a journal must until its
// commit. Only `pageclock_write_out` writes it meanwhile. This takes no lock.
pageclock_status pageclock_hold_back(struct pageclock_guard *guard, struct pageclock_pin *pin);

// Ends a pin, and makes its `data` null. This takes no lock.
pageclock_status pageclock_unpin(struct pageclock_pin *pin);

// Stores how many bytes `pageclock_init` needs, pages included. That is a multiple of
// `PAGECLOCK_ALIGN`. The callbacks are not looked at.
pageclock_status pageclock_memory_size(const struct pageclock_config *config, size_t *bytes);

// `pageclock_memory_size`, for `pageclock_init_with`.
pageclock_status pageclock_memory_size_with(const struct pageclock_config *config,
                                            const struct pageclock_options *options,
                                            size_t *bytes);

// Builds a cache in `memory`, which is aligned to `PAGECLOCK_ALIGN` and need not be zeroed.
// On failure `*cache` is null.
pageclock_status pageclock_init(const struct pageclock_config *config,
                                void *memory,
                                size_t bytes,
                                struct pageclock **cache);

// `pageclock_init`, with more choices.
pageclock_status pageclock_init_with(const struct pageclock_config *config,
                                     const struct pageclock_options *options,
                                     void *memory,
                                     size_t bytes,
                                     struct pageclock **cache);

// A status in words. The string is static.
const char *pageclock_strerror(pageclock_status status);

// Writes the object's dirty pages and flushes. After success, every change that was finished
// before the call is durable.
pageclock_status pageclock_sync(const struct pageclock *cache, uint64_t object);

// `pageclock_sync` for the pages from `first` to `last`, inclusive. It vouches only for those.
pageclock_status pageclock_sync_range(const struct pageclock *cache,
                                      uint64_t object,
                                      uint64_t first,
                                      uint64_t last);

// `pageclock_sync_range` without the flush.
pageclock_status pageclock_write_back(const struct pageclock *cache,
                                      uint64_t object,
                                      uint64_t first,
                                      uint64_t last);

// Writes the page under an exclusive guard if it is dirty, even if it is held back, and does not
// flush. The page is then clean until the next `pageclock_mark_dirty`.
pageclock_status pageclock_write_out(const struct pageclock *cache, struct pageclock_guard *guard);

// `pageclock_sync` for every object.
pageclock_status pageclock_sync_all(const struct pageclock *cache);

// `pageclock_sync_all`, which with `PAGECLOCK_LOST` also stores a span that holds one object's lost
// pages. Keep writers out of it, pass it to `pageclock_discard`, and ask again for other objects.
pageclock_status pageclock_find_loss(const struct pageclock *cache, struct pageclock_span *lost);

// Stores whether `pageclock_clean` has work that should be done now.
pageclock_status pageclock_needs_cleaning(const struct pageclock *cache, bool *needs);

// One step of a page daemon: writes at most `budget` pages, and stores how many.
pageclock_status pageclock_clean(const struct pageclock *cache, size_t budget, size_t *written);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* PAGECLOCK_H */
