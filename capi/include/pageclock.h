/* pageclock: a concurrent page cache that needs no C library and never allocates.
 *
 * Fill in a pageclock_config, ask pageclock_memory_size, and give that much to pageclock_init.
 * Any number of CPUs may then use the cache at once. Dirty pages reach the device when they are
 * evicted, but only pageclock_sync promises it. To end a cache, sync it and reuse its memory.
 *
 * A null or misaligned pointer is an error. Any other must be valid for what it points to.
 * Only pageclock_options and pageclock_all_stats will gain fields, and they carry their own size.
 *
 * An interrupt handler may call pageclock_lookup, release its guard, and call pageclock_complete.
 * Other calls may wait. The device runs on the thread of any caller, and not only for that caller's
 * own page, so it must not take a lock that a caller of the cache may hold.
 */

#ifndef PAGECLOCK_H
#define PAGECLOCK_H

/* Generated. To update it: PAGECLOCK_BLESS=1 tests/run capi */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// At least what `pageclock_memory_size_with` gives, as a constant expression, for a static array.
// `page_size` is the real one, not 0. It holds for each policy's default parameters, except that
// "adaptive" needs 96 KiB more, and "acme" is not covered. It allows for 60 `disks`, but not for
// `spare_frames` or a pager.
#define PAGECLOCK_MEMORY_BOUND(frames, page_size, cpus, private_words) (((size_t)(frames) + 1) * ((page_size) + 192 + (private_words) * sizeof(size_t)) + (size_t)(cpus) * 2560 + 20480)

// The same for one policy with its default parameters, and no `disks`. Name it in
// capitals, with _ for -, as in PAGECLOCK_MEMORY_FOR(CLOCK_PRO, 64, 4096, 1, 0). On a 64-bit target,
// with 8 frames or more, it is within a tenth of the truth. It holds for this header's own library.
#define PAGECLOCK_MEMORY_FOR(policy, frames, page_size, cpus, private_words) (PAGECLOCK_POLICY_##policy((size_t)(frames)) + ((size_t)(frames) + 1) * ((page_size) + 120 + (private_words) * sizeof(size_t)) + PAGECLOCK_CPU_LINES(cpus) * ((cpus) > 1 && (size_t)(frames) >= 16 * PAGECLOCK_CPU_LINES(cpus) ? 1024 : 576) + 2560)

// The parts of that.
#define PAGECLOCK_CPU_LINES(n) ((size_t)1 << (((n) > 1) + ((n) > 2) + ((n) > 4) + ((n) > 8) + ((n) > 16) + ((n) > 32) + ((n) > 64) + ((n) > 128) + ((n) > 256) + ((n) > 512)))
#define PAGECLOCK_POLICY_ADAPTIVE(frames) ((frames) * 72 + 7040)
#define PAGECLOCK_POLICY_CLOCK(frames) ((frames) * 8 + 128)
#define PAGECLOCK_POLICY_GCLOCK(frames) ((frames) * 8 + 128)
#define PAGECLOCK_POLICY_ECLOCK(frames) ((frames) * 20 + 128)
#define PAGECLOCK_POLICY_WSCLOCK(frames) ((frames) * 20 + 128)
#define PAGECLOCK_POLICY_FIFO_SECOND_CHANCE(frames) ((frames) * 12 + 128)
#define PAGECLOCK_POLICY_ELRU(frames) ((frames) * 12 + 128)
#define PAGECLOCK_POLICY_LRU(frames) ((frames) * 12 + 128)
#define PAGECLOCK_POLICY_FIFO(frames) ((frames) * 12 + 128)
#define PAGECLOCK_POLICY_LIFO(frames) ((frames) * 12 + 128)
#define PAGECLOCK_POLICY_MRU(frames) ((frames) * 12 + 128)
#define PAGECLOCK_POLICY_RANDOM(frames) ((frames) * 8 + 128)
#define PAGECLOCK_POLICY_SFIFO(frames) ((frames) * 12 + 128)
#define PAGECLOCK_POLICY_W2R(frames) ((frames) * 12 + 128)
#define PAGECLOCK_POLICY_SIEVE(frames) ((frames) * 12 + 128)
#define PAGECLOCK_POLICY_LFU(frames) ((frames) * 32 + 128)
#define PAGECLOCK_POLICY_LFUDA(frames) ((frames) * 32 + 128)
#define PAGECLOCK_POLICY_MFU(frames) ((frames) * 32 + 128)
#define PAGECLOCK_POLICY_LRU_2(frames) ((frames) * 80 + 128)
#define PAGECLOCK_POLICY_LRFU(frames) ((frames) * 44 + 128)
#define PAGECLOCK_POLICY_FBR(frames) ((frames) * 24 + 128)
#define PAGECLOCK_POLICY_2Q(frames) ((frames) * 24 + 128)
#define PAGECLOCK_POLICY_2Q_SIMPLE(frames) ((frames) * 12 + 128)
#define PAGECLOCK_POLICY_S3_FIFO(frames) ((frames) * 36 + 128)
#define PAGECLOCK_POLICY_LIRS(frames) ((frames) * 56 + 128)
#define PAGECLOCK_POLICY_CLOCK_PRO(frames) ((frames) * 56 + 128)
#define PAGECLOCK_POLICY_ARC(frames) ((frames) * 40 + 128)
#define PAGECLOCK_POLICY_CAR(frames) ((frames) * 40 + 128)
#define PAGECLOCK_POLICY_CART(frames) ((frames) * 40 + 128)
#define PAGECLOCK_POLICY_ACME(frames) ((frames) * 1280 + 13440)

// The most pages in one call of `read` or `write`.
#define PAGECLOCK_MAX_PAGES 32

// A hint: the following pages come next, so read ahead at once, with the largest window.
#define PAGECLOCK_SEQUENTIAL 1

// A hint: do not read ahead.
#define PAGECLOCK_RANDOM 2

// A hint: the page will not be needed again. It is the next to go, and the policy never sees it.
#define PAGECLOCK_USE_ONCE 4

// Fail with `PAGECLOCK_BUSY` rather than wait for a guard, a frame or another caller's I/O. A miss
// writes a dirty victim only if there is no clean one. A writer still pays at the dirty limit.
#define PAGECLOCK_NO_WAIT 8

// The call comes from the cache's own device, for a page that the device reads and writes without
// calling the cache again. It starts no I/O on any other kind of page, and every sync of the same
// disk covers what it changes.
#define PAGECLOCK_NESTED 16

// The object that is a pager's swap space. Its `size` may be anything, 0 included. A swap whose
// writes fail counts as full. A write that succeeded is trusted, so a failed flush must not lose it.
#define PAGECLOCK_SWAP UINT64_MAX

// From `unmap`: the mapping's accessed bit was set.
#define PAGECLOCK_ACCESSED 1

// From `unmap`: something was written through the mapping.
#define PAGECLOCK_DIRTY 2

// A right, or an access: to load.
#define PAGECLOCK_READ 1

// To store. A mapping that allows this allows loads too.
#define PAGECLOCK_WRITE 2

// To fetch instructions.
#define PAGECLOCK_EXECUTE 4

// A kind of region: an object's pages. Writes change the object.
#define PAGECLOCK_SHARED 1

// An object's pages, each until it is written. It is then copied to a private page, which later
// changes to the object, truncation included, leave alone.
#define PAGECLOCK_PRIVATE 2

// Private pages of zeros. Each takes memory when it is first written.
#define PAGECLOCK_ANONYMOUS 3

// The alignment of a cache's memory.
#define PAGECLOCK_ALIGN 64

// A cache, which may be a pager. It lives at the start of its memory, which must not move. Its
// first `frames` frames lie side by side in that memory.
typedef struct pageclock pageclock;

// `PAGECLOCK_OK`, or one of the negative codes.
typedef int pageclock_status;

// Access to one page, until `pageclock_release`. It may be moved, but must be released only once.
// A copy of a released guard is refused with `PAGECLOCK_BAD_POINTER`, but only until its frame is held again.
// Guards follow the rules of a reader-writer lock: their holder must not ask for the page again,
// nor sync its object, nor fault on it. Take several in one agreed order, and fewer in all than there
// are frames: a miss waits while every frame is under a guard or a pin.
typedef struct pageclock_guard {
    // The page's bytes, at a multiple of the page size, or null if the guard is not held.
    uint8_t *data;
    // The cache's own.
    size_t opaque[8];
} pageclock_guard;

// The store behind the cache. It is called with no lock held, from many CPUs at once, and may
// sleep. It is never called twice at once for one page, except that a read may outlast its page's
// discarding. Those callbacks that return an `int` return 0 for success.
typedef struct pageclock_device {
    // Passed to each callback.
    void *context;
    // Required. The object's length in bytes. It is asked on every miss, so it should not do I/O.
    // `UINT64_MAX` means unknown, and nothing is then read ahead on a guess.
    // Bytes that an object regains after it has shrunk must read as zeros.
    uint64_t (*size)(void *context, uint64_t object);
    // Required. Fills `count` pages from index `first` on. Each buffer is a whole page, aligned
    // to its size, that holds stale bytes, so fill a hole with zeros.
    // Only the part before the object's end must be filled.
    int (*read)(void *context, uint64_t object, uint64_t first, uint8_t *const *pages, size_t count);
    // Stores `count` pages from index `first` on. If it is null, every object is read-only.
    int (*write)(void *context,
                 uint64_t object,
                 uint64_t first,
                 const uint8_t *const *pages,
                 size_t count);
    // Makes every finished write durable. Null means that they already are. After an error, the cache
    // assumes that any write since the last flush may be lost.
    int (*flush)(void *context);
    // The most bytes in one read or write, though a page is always allowed. 0 means 65536. No write
    // straddles a multiple of this, so for flash it can be the erase block.
    size_t max_transfer;
} pageclock_device;

// Interrupts, sleeping and the CPU's number. Each may be null: the cache then masks nothing, and
// waits by spinning. `mask` comes with `unmask`, and `wait` with `wake`.
typedef struct pageclock_platform {
    // Passed to each callback.
    void *context;
    // Masks interrupts or preemption while the cache holds its spin lock, so that the holder keeps running.
    size_t (*mask)(void *context);
    // Undoes `mask`, and is given what that returned.
    void (*unmask)(void *context, size_t saved);
    // Yields, or sleeps briefly, so that other threads can release their guards. That wakes nobody.
    void (*pause)(void *context);
    // Sleeps until `wake(channel)`, unless `is_over(argument)`, which it must ask under the lock
    // that `wake` takes. Returning early is allowed.
    void (*wait)(void *context,
                 size_t channel,
                 bool (*is_over)(const void *argument),
                 const void *argument);
    // Wakes all who wait on `channel`. Waking others too is allowed.
    void (*wake)(void *context, size_t channel);
    // The current CPU's number. It is only a hint, which keeps CPUs off each other's cache lines.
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
    // Whether each change is written at once. That is before a copy or a truncation returns, or as an
    // exclusive guard is released, whose error the next sync returns. Flushing, and writes through
    // mappings, still wait for `pageclock_sync`. A page that is held back is not written.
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
    // It is given the device's context, and should not do I/O. The answer must not change while the
    // object has pages in the cache.
    size_t (*disk_of)(void *context, uint64_t object);
    // The device's `flush`, for one disk.
    int (*flush_disk)(void *context, size_t disk);
    // The time, in any unit, which never goes back. It is given the platform's context, under the cache's lock.
    uint64_t (*now)(void *context);
    // `pageclock_clean` writes and flushes each change once it is this old, or up to an eighth younger.
    // It needs `now`.
    uint64_t dirty_age;
    // The percentage of the frames that may be dirty. A writer that would pass it writes other
    // pages first, and gets the error if they fail. The default is 70, and 100 is no limit. It allows
    // two pages at least, and any number that are under guards or held back.
    uint64_t dirty_limit;
    // Keys the page table's hash. Give it entropy if untrusted programs can choose pages.
    uint64_t seed;
    // Room for this many more frames, whose memory `pageclock_give_frame` can bring later.
    size_t spare_frames;
    // The device's `max_transfer`, for one disk. It is given the device's context.
    size_t (*max_transfer_of)(void *context, size_t disk);
    // For a pager: room for this many private pages, in memory or in swap. A page that several spaces
    // share since a fork counts for each. To use all of both, make it the frames plus the pages of swap.
    size_t private_pages;
    // For a pager: how many pages may be locked, as long as two frames are left. A page that several
    // spaces lock counts for each.
    size_t locked_pages;
    // For a pager: room for this many mappings for each frame, on average, up to 15. The default is 2.
    // When they run out, old mappings are dropped, and fault again if they are used.
    size_t mappings_per_frame;
    // For a pager with `private_pages`: whether the object lives only in memory and swap, as a file of
    // tmpfs does. Its pages begin as zeros and count as private ones, and the device is asked only for
    // its size. The answer must not change until it is discarded. It is given the device's context.
    bool (*is_in_memory)(void *context, uint64_t object);
    // For a pager: these pages of `PAGECLOCK_SWAP` will not be read until they are written again, so
    // zram may free them, or a disk trim them. It is given the device's context.
    void (*free_swap)(void *context, uint64_t first, uint64_t count);
    // Leave it zero. It takes the place of padding on 32-bit targets, so that `size` tells versions apart.
    size_t reserved;
} pageclock_options;

// A place where a page is mapped.
typedef struct pageclock_mapping {
    // The address space, by whatever number the kernel gives the pager: its root table's address, say.
    size_t space;
    // The virtual address, a multiple of 4096.
    size_t address;
} pageclock_mapping;

// A machine's page tables and TLBs. All but the last callback are required. All but the last two
// run under the cache's lock, so they must not wait or call the cache, and they need flush no TLB.
//
// The cache reuses a frame on their word. So once `unmap` or `protect` has been followed by
// `shoot_down`, no CPU may access, or write, through that mapping, and what it wrote before must be
// visible to the caller. Where spaces share a page table, its addresses belong to one of them: name
// that one in every call, and have `shoot_down` flush them in all.
typedef struct pageclock_mmu {
    // Passed to each callback.
    void *context;
    // Maps `page` with these rights, and returns 0, or changes nothing. The same page may be there
    // already, and must then lose no right and no bit. Where hardware faults rather than set the bits
    // itself, this sets the accessed bit, and for a writable mapping the dirty bit.
    int (*map)(void *context, size_t space, size_t address, uint8_t *page, uint32_t rights);
    // Removes a mapping, and returns `PAGECLOCK_ACCESSED` and `PAGECLOCK_DIRTY` as it had them, in
    // one atomic step.
    uint32_t (*unmap)(void *context, size_t space, size_t address);
    // Makes a mapping read-only and clean, and says whether it was dirty, in one atomic step.
    // Hardware without a dirty bit answers true.
    bool (*protect)(void *context, size_t space, size_t address);
    // Clears a mapping's accessed bit, and says whether it was set, without losing a dirty bit that
    // hardware sets meanwhile.
    bool (*take_accessed)(void *context, size_t space, size_t address);
    // Flushes the `stale` entries from every TLB, or all of the user's if that is null, and returns
    // when they are gone. It may spin for other CPUs, but must not sleep. A space that it names may
    // have been destroyed. Unless it `revokes_access`, only accessed bits were cleared, and a TLB
    // that is left alone merely hides the next reference from the policy.
    void (*shoot_down)(void *context,
                       const struct pageclock_mapping *stale,
                       size_t count,
                       bool revokes_access);
    // Makes every CPU's instruction fetches see the bytes now in `page`, which is about to be mapped
    // for execution. It may spin for other CPUs, but must not sleep.
    void (*sync_instructions)(void *context, uint8_t *page);
} pageclock_mmu;

// A range of addresses, what they show, and what a program may do there. It is plain data, which
// the kernel keeps as it likes. To cut pages off its front, add to both `start` and `first`.
//
// Once it has been shown to the pager, its addresses are for it alone until `pageclock_pager_unmap`
// covers them. That must happen before the space is destroyed or the pager's memory is reused.
typedef struct pageclock_region {
    // The first address, a multiple of 4096.
    size_t start;
    // The address after the last.
    size_t end;
    // The object, unless it is anonymous.
    uint64_t object;
    // The index of the page at `start`.
    uint64_t first;
    // `PAGECLOCK_SHARED`, `PAGECLOCK_PRIVATE` or `PAGECLOCK_ANONYMOUS`.
    uint32_t kind;
    // The rights that later faults give. `pageclock_pager_protect` takes away those that earlier ones gave.
    uint32_t rights;
    // The hints of its faults.
    uint32_t hints;
    // The task that its faults are for, for "wsclock".
    uint16_t owner;
    // How much more than usual its faults count, for "elru", "eclock" and "gclock".
    uint8_t priority;
    // Each fault but a write maps all the cached pages in its aligned block of this many. That
    // reads nothing, and is no use of them.
    uint8_t fault_around;
} pageclock_region;

// Keeps a page in its frame until `pageclock_unpin`. It may be moved, but must be ended only once.
// A copy of an ended pin is refused with `PAGECLOCK_BAD_POINTER`, but only until its frame is pinned again.
// It is no guard: others, and its holder, can still take the page, so keeping them away from a
// transfer is up to you. A discard or a truncation takes the page away: the frame is not reused while
// the pin lives, but is no longer the page's. A page that has 65535 pins at once, or 32767 that hold
// it back, stays so pinned for good.
typedef struct pageclock_pin {
    // The frame's memory, for DMA, or null if the pin is not held.
    uint8_t *data;
    // The cache's own.
    size_t opaque[3];
} pageclock_pin;

// Counts of a space's private pages.
typedef struct pageclock_private_usage {
    // All of them. Memory that has only been read has none.
    size_t pages;
    // Those that are in swap, and not in memory.
    size_t swapped;
    // Those that another space has too, since a fork. Ending this one would not free them.
    size_t shared;
} pageclock_private_usage;

// What ready-made page tables need from the kernel. A space is the physical address of its root
// table. Tables are added as they are needed. The kernel frees them, once it has unmapped the space.
typedef struct pageclock_machine {
    // Passed to each callback.
    void *context;
    // The physical address of one of the cache's pages. Null means that it is the page's own.
    uint64_t (*physical_address)(void *context, uint8_t *page);
    // Where the kernel sees the page table that has this physical address. Null means just there.
    void *(*table_address)(void *context, uint64_t table);
    // Required. The physical address of a zeroed page for a new table, or 0 if there is none. It is
    // called under the cache's lock, so it must not wait or call the cache.
    uint64_t (*allocate_table)(void *context);
    // Required. As in `pageclock_mmu`.
    void (*shoot_down)(void *context,
                       const struct pageclock_mapping *stale,
                       size_t count,
                       bool revokes_access);
    // As in `pageclock_mmu`. RISC-V requires it: have every hart execute `fence.i`.
    void (*sync_instructions)(void *context, uint8_t *page);
} pageclock_machine;

// A read or write of consecutive pages. It and its pages stay valid until it is completed or refused,
// whatever happens to the caller that started it.
typedef struct pageclock_transfer {
    // Names this transfer to `pageclock_complete`. It is never 0.
    uint64_t ticket;
    // The object.
    uint64_t object;
    // The index of the first page.
    uint64_t first;
    // Its disk, as `depth` numbers them.
    size_t disk;
    // Whether the pages go to the disk, and so must only be read. If not, they hold stale bytes:
    // fill each one whole, with zeros in a hole or past the object's end.
    bool is_write;
    // How many pages there are.
    size_t count;
    // Each page's memory, for DMA.
    uint8_t *pages[PAGECLOCK_MAX_PAGES];
} pageclock_transfer;

// A way to start a transfer without waiting for it, beside the device. No cache lock is held in
// these calls.
//
// The cache queues what nobody waits for: read-ahead, the daemon's writes, victims, and the bulk of
// a sync. A miss's own page, flushes, retries and `PAGECLOCK_NESTED` requests still go to the device.
typedef struct pageclock_queue {
    // Passed to each callback.
    void *context;
    // Required. The transfers that a disk can have in flight, of which the cache uses up to 1024, or
    // 0 if it has no queue. It is asked once for each disk from 0 to `disks`: that last one stands
    // for all that have no number of their own. So by default there is only disk 0.
    size_t (*depth)(void *context, size_t disk);
    // Required. Starts a transfer, which must later be completed, or returns false for the device to
    // carry it out. It must not wait for room. A file system finds or allocates its blocks here.
    bool (*start)(void *context, const struct pageclock_transfer *transfer);
    // Tells the hardware of all that has been started. The cache calls it before it waits or returns.
    void (*kick)(void *context);
    // For a queue without interrupts: completes the transfers that have ended. The cache then calls
    // this where it would sleep.
    void (*poll)(void *context);
} pageclock_queue;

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

// Every count. Set `size` before the call: later versions add more at the end.
typedef struct pageclock_all_stats {
    // `sizeof(pageclock_all_stats)`. It becomes the number of bytes that were stored.
    size_t size;
    // Requests that found their page. On 32-bit targets each reader slot's share wraps at 2^32.
    uint64_t hits;
    // Requests that did not.
    uint64_t misses;
    // Hits that a policy which wants them in order was not told of, because of contention.
    uint64_t dropped_hits;
    // Pages evicted.
    uint64_t evictions;
    // Frames looked at, over all searches for a victim.
    uint64_t examined;
    // The most frames that one miss looked at, in all its searches, those for its read-ahead included.
    uint64_t examined_max;
    // Times that the policy found the working sets too large for the cache.
    uint64_t overcommits;
    // Read requests to the device.
    uint64_t reads;
    // Pages that they brought.
    uint64_t pages_read;
    // Read requests that failed.
    uint64_t read_errors;
    // Pages read before they were asked for.
    uint64_t read_ahead;
    // Those of them that were evicted unused.
    uint64_t read_ahead_wasted;
    // Write requests to the device.
    uint64_t writes;
    // Pages that they stored.
    uint64_t pages_written;
    // Times that a page could not be written.
    uint64_t write_errors;
    // Flushes of the device.
    uint64_t flushes;
    // Flushes that failed.
    uint64_t flush_errors;
    // Pages that a pager copied, because a program wrote one that was not its own.
    uint64_t pages_copied;
    // Pages that a pager wrote to swap. They count in `pages_written` too.
    uint64_t pages_swapped_out;
    // Mappings that a pager dropped to make room for others. If this keeps rising, raise
    // `mappings_per_frame`.
    uint64_t mappings_dropped;
    // Frames that have memory now.
    uint64_t capacity;
    // Frames that hold a page now.
    uint64_t resident;
    // Pages of files that are dirty now, or mapped for writing.
    uint64_t dirty;
    // Frames whose bytes are nowhere else now: private pages, and those of objects in memory.
    uint64_t unbacked;
} pageclock_all_stats;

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

// A pointer or a required callback is null or misaligned, or is no cache, pager, held pin or held guard
// of the kind that the call needs.
#define PAGECLOCK_BAD_POINTER -1

// A size, a count or a flag is out of range.
#define PAGECLOCK_BAD_VALUE -2

// The library was built with no such policy, or it does not take these parameters.
#define PAGECLOCK_BAD_POLICY -3

// The memory is smaller than `pageclock_memory_size` said.
#define PAGECLOCK_NO_MEMORY -4

// The device could not read the page. Nothing was cached, and a retry may succeed.
#define PAGECLOCK_READ_FAILED -5

// The device could not write or flush, now or since the last sync. The pages are still dirty.
#define PAGECLOCK_WRITE_FAILED -6

// A flush failed after pages had been evicted. Every sync of their object fails until they are
// discarded. `pageclock_find_loss` names them. If they were changed under `PAGECLOCK_NESTED`, every
// sync on their disk fails.
#define PAGECLOCK_LOST -7

// The page or the bytes lie past the object's end.
#define PAGECLOCK_OUT_OF_RANGE -8

// The device does not allow writes to the object.
#define PAGECLOCK_READ_ONLY -9

// The call has `PAGECLOCK_NO_WAIT`, and would have had to wait. Or it has `PAGECLOCK_NESTED`, and
// every frame needs the device first. Or `pageclock_take_frame` found none to take.
#define PAGECLOCK_BUSY -10

// A page was not written, because `pageclock_hold_back` keeps it off the device. The others were.
#define PAGECLOCK_HELD_BACK -11

// The page is not in the cache.
#define PAGECLOCK_NOT_CACHED -12

// Private pages, locks or objects in memory have taken all that they may of the options' sizes, the
// frames and swap. Unix says `ENOMEM`. Or the cache has room for no more frames.
#define PAGECLOCK_NO_ROOM -13

// The region lacks the address, or the right.
#define PAGECLOCK_FORBIDDEN -14

// The MMU could not map the page: it has no memory for a table, say.
#define PAGECLOCK_MAP_FAILED -15

// The ticket names no transfer that this cache has in flight.
#define PAGECLOCK_STALE -16

// The `fill` of `pageclock_overwrite` failed.
#define PAGECLOCK_NOT_FILLED -17

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// Copies up to `len` bytes out of an object, and stores how many. That is fewer only at its end, and the
// rest of the buffer is then zeroed. Each page is copied atomically; the range is not. Neighbouring pages
// that are missing are read in one request.
pageclock_status pageclock_read_at(const struct pageclock *cache,
                                   uint64_t object,
                                   uint64_t offset,
                                   void *buffer,
                                   size_t len,
                                   uint32_t hints,
                                   size_t *copied);

// Copies `len` bytes into an object. Pages that they cover whole are not read. A range past the
// object's end is refused untouched: grow the object first. After any other error, or if the object
// shrinks meanwhile, a first part of the range may have changed.
pageclock_status pageclock_write_at(const struct pageclock *cache,
                                    uint64_t object,
                                    uint64_t offset,
                                    const void *bytes,
                                    size_t len,
                                    uint32_t hints);

// Drops the pages from `first` to `last`, inclusive, with their changes, their mappings and the
// errors that they caused. Call it for a deleted object, before its number is used again.
//
// It waits for writes and queued reads in flight, so that none reaches the device afterwards. It does
// not wait for guards or pins: they keep their bytes, which are no longer the page's. It costs about a
// step for each index up to the highest that is cached, or for each of the object's cached pages,
// whichever is fewer.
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

// `pageclock_discard` for all after the first `len` bytes, so pins and guards there lose their pages.
// It zeroes the last page's tail. Make the device's `size` report the new length first, and free the
// object's blocks afterwards.
pageclock_status pageclock_truncate(const struct pageclock *cache,
                                    uint64_t object,
                                    uint64_t len);

// Reads the pages from `first` to `last`, inclusive, which will soon be needed, and stores how many
// from the start it got to. They count as referenced only once they are used.
//
// It stops at the object's end, when it would have to wait, and after the free frames or a quarter of
// the cache, whichever is more. With a queue it only starts the reads, and stops when that is full.
pageclock_status pageclock_will_need(const struct pageclock *cache,
                                     uint64_t object,
                                     uint64_t first,
                                     uint64_t last,
                                     uint64_t *reached);

// Takes one frame's memory out of the cache, and stores its address, or else null. It writes a
// page only if no clean one can be evicted. The memory still holds that page's bytes.
//
// It fails with `PAGECLOCK_BUSY` if every frame is under a guard or a pin, or only one is left, or
// two beside a pager's locked pages, or if its private pages would no longer fit.
pageclock_status pageclock_take_frame(const struct pageclock *cache, void **page);

// `pageclock_take_frame` for a caller that cannot sleep. It evicts only a clean page, and gives up
// if the cache's lock stays taken.
pageclock_status pageclock_try_take_frame(const struct pageclock *cache, void **page);

// Gives the cache one more frame: a page's worth of memory, aligned to its size, that nobody else
// uses and the cache does not have already. It never sleeps.
//
// With `PAGECLOCK_NO_ROOM` the cache has all its `frames` and `spare_frames`, and the memory stays yours.
pageclock_status pageclock_give_frame(const struct pageclock *cache,
                                      void *page);

// Takes a shared guard, whose bytes must not be changed. The page is read from the device unless it
// is cached. A hit takes no lock.
pageclock_status pageclock_read(const struct pageclock *cache,
                                uint64_t object,
                                uint64_t index,
                                uint32_t hints,
                                struct pageclock_guard *guard);

// Takes an exclusive guard, which dirties the page. At the `dirty_limit` it first writes other pages,
// and fails if they do.
pageclock_status pageclock_write(const struct pageclock *cache,
                                 uint64_t object,
                                 uint64_t index,
                                 uint32_t hints,
                                 struct pageclock_guard *guard);

// `pageclock_write`, except that it leaves the page as clean as it was. Without
// `pageclock_mark_dirty`, a change lasts only while the page is cached.
pageclock_status pageclock_lock(const struct pageclock *cache,
                                uint64_t object,
                                uint64_t index,
                                uint32_t hints,
                                struct pageclock_guard *guard);

// Dirties the page under an exclusive guard.
pageclock_status pageclock_mark_dirty(struct pageclock_guard *guard);

// Takes a shared guard if the page is cached and nobody is writing it, and otherwise fails with
// `PAGECLOCK_NOT_CACHED`. It takes no lock, never waits and does no I/O, so an interrupt handler may
// call it. While frames are being reused it can miss a page that is there.
pageclock_status pageclock_lookup(const struct pageclock *cache,
                                  uint64_t object,
                                  uint64_t index,
                                  uint32_t hints,
                                  struct pageclock_guard *guard);

// Replaces a page whole, without reading it. `fill` runs under an exclusive guard, on the cached
// bytes if there are any, and else on zeros. It returns 0 for success.
//
// Otherwise the call fails with `PAGECLOCK_NOT_FILLED`. A page that was not cached is then as the
// device has it. One that was keeps what `fill` wrote, as after a short write.
pageclock_status pageclock_overwrite(const struct pageclock *cache,
                                     uint64_t object,
                                     uint64_t index,
                                     uint32_t hints,
                                     int (*fill)(void *context, uint8_t *page),
                                     void *context);

// Takes a shared guard if the page is cached, and otherwise fails with `PAGECLOCK_NOT_CACHED`.
// It is not a use and starts no I/O, but it waits for a writer or a read in flight.
pageclock_status pageclock_peek(const struct pageclock *cache,
                                uint64_t object,
                                uint64_t index,
                                struct pageclock_guard *guard);

// `PAGECLOCK_OK` if the page is cached or being read, else `PAGECLOCK_NOT_CACHED`. It takes the
// cache's lock, and is not a use.
pageclock_status pageclock_contains(const struct pageclock *cache, uint64_t object, uint64_t index);

// Stores the address of a cached page's `private_words`, which are 0 when it comes in. It takes the
// cache's lock, and is not a use. The words belong to the frame. So they are the page's only during a
// device call for it, or under a guard or a pin while nobody can discard it.
pageclock_status pageclock_private_words(const struct pageclock *cache,
                                         uint64_t object,
                                         uint64_t index,
                                         void **words);

// Gives a page back, and makes the guard's `data` null.
pageclock_status pageclock_release(struct pageclock_guard *guard);

// `pageclock_memory_size_with`, for `pageclock_pager_init`. It needs the `pager` feature, as do all
// the calls that are so named.
pageclock_status pageclock_pager_memory_size(const struct pageclock_config *config,
                                             const struct pageclock_options *options,
                                             size_t *bytes);

// `pageclock_init_with`, for a cache whose pages can also be mapped. Its `page_size` must be 4096,
// and `mmu` is copied.
//
// A pager takes every call that a cache does. Mappings, guards and byte ranges all see the same
// frames, and a sync covers writes through shared mappings. The kernel keeps each space's regions,
// and the pager keeps the mappings, the private pages and who shares them, and the locks.
pageclock_status pageclock_pager_init(const struct pageclock_config *config,
                                      const struct pageclock_options *options,
                                      const struct pageclock_mmu *mmu,
                                      void *memory,
                                      size_t bytes,
                                      struct pageclock **pager);

// Serves a fault at `address` in one of the space's regions, reading, zeroing or copying the page if
// need be. It may sleep. `access` is what the program tried to do. `is_major`, unless it is null,
// hears whether a read was started.
//
// Only a write gets the right to write, so that a page's first write faults too and is seen. The
// page may be unmapped again at any time, even before the access is retried.
//
// Faults may race with each other. Keep them from racing with the unmapping, protecting, moving or
// forking of their region, as a lock around the list of regions does.
//
// For `PAGECLOCK_FORBIDDEN` Unix sends `SIGSEGV`. For `PAGECLOCK_OUT_OF_RANGE`, and the device's
// errors, it sends `SIGBUS`. `PAGECLOCK_NO_ROOM` and `PAGECLOCK_MAP_FAILED` mean that memory has run out.
pageclock_status pageclock_pager_handle_fault(const struct pageclock *pager,
                                              size_t space,
                                              const struct pageclock_region *region,
                                              size_t address,
                                              uint32_t access,
                                              bool *is_major);

// Fills `buffer` from a program's memory at `address`, as `copyin` does. The space need not be the
// one that is running. It fails as loads there would, perhaps after a first part, and the rest of the
// buffer is then zeroed. It disturbs no mapping, so other threads may be storing meanwhile.
pageclock_status pageclock_pager_copy_in(const struct pageclock *pager,
                                         size_t space,
                                         const struct pageclock_region *region,
                                         size_t address,
                                         void *buffer,
                                         size_t len);

// The same, to a program's memory, as `copyout` does. Hold no guard on a page that the region may
// show, so let `read` go through a buffer of the kernel's. Never store to a frame through the kernel's
// own mapping of it: the pager would not see that the page is dirty, or shared.
pageclock_status pageclock_pager_copy_out(const struct pageclock *pager,
                                          size_t space,
                                          const struct pageclock_region *region,
                                          size_t address,
                                          const void *bytes,
                                          size_t len);

// `pageclock_read` of the whole page that `address` shows, which then holds still. It fails as a load
// there would. If the page is mapped for writing, that costs a shootdown, and a fault afterwards.
pageclock_status pageclock_pager_read_mapped(const struct pageclock *pager,
                                             size_t space,
                                             const struct pageclock_region *region,
                                             size_t address,
                                             struct pageclock_guard *guard);

// `pageclock_lock` of the whole page that `address` shows, so call `pageclock_mark_dirty` for a change.
// It fails, or copies the page first, as a store there would.
pageclock_status pageclock_pager_write_mapped(const struct pageclock *pager,
                                              size_t space,
                                              const struct pageclock_region *region,
                                              size_t address,
                                              struct pageclock_guard *guard);

// Pins the page that `address` shows, for DMA. `access` is what the device does to the memory:
// `PAGECLOCK_READ` or `PAGECLOCK_WRITE`. It fails, or copies the page first, as that access would, and
// leaves the mappings as they are.
//
// The frame is not evicted or swapped, and stays this space's after a fork. For a write, the page
// becomes dirty at `pageclock_unpin`, so no write-back meanwhile can lose the transfer.
pageclock_status pageclock_pager_pin_mapped(const struct pageclock *pager,
                                            size_t space,
                                            const struct pageclock_region *region,
                                            size_t address,
                                            uint32_t access,
                                            struct pageclock_pin *pin);

// Zeroes what programs have stored past the object's end, in its last page. Call it just before `size`
// reports more: afterwards, those bytes cannot be told from new ones. It does no I/O, and waits for
// an exclusive guard on that page.
pageclock_status pageclock_pager_prepare_to_grow(const struct pageclock *pager,
                                                 uint64_t object);

// Removes the space's mappings, locks and private pages from `start` to just before `end`. What was
// written through a shared mapping is kept. From 0 to `SIZE_MAX`, it ends a process.
//
// Here and in the other calls on a range, a page is in the range if its first address is, and each
// page that the pager has a record of costs O(log n). It sleeps only for a private page that is on
// its way to or from swap, and in `free_swap`.
pageclock_status pageclock_pager_unmap(const struct pageclock *pager,
                                       size_t space,
                                       size_t start,
                                       size_t end);

// Takes from the space's mappings in the range every right but `rights`, on every CPU. Give the
// region its new rights first. A right that is added needs only that.
pageclock_status pageclock_pager_protect(const struct pageclock *pager,
                                         size_t space,
                                         size_t start,
                                         size_t end,
                                         uint32_t rights);

// Gives `child` the private pages that `parent` has in the range, in place of whatever it had there.
// The two share each page until one of them writes it. Locks are not passed on. Of a page that is
// pinned, or under an exclusive guard, the child gets a copy at once, for which this may sleep.
//
// The kernel copies the regions, and unmaps the child in the end, even if that never ran. Keep the
// parent's faults out meanwhile, so that the child sees one moment of it.
//
// Every shared page counts for both against `private_pages`, and against memory and swap, so a later
// copy has room. After `PAGECLOCK_NO_ROOM` the child has nothing in the range.
pageclock_status pageclock_pager_fork(const struct pageclock *pager,
                                      size_t parent,
                                      size_t child,
                                      size_t start,
                                      size_t end);

// Moves the space's private pages and locks in the range to the addresses from `to` on, as `mremap`
// does, in place of whatever was there. Nothing is copied or read, and the next access to each page is
// a minor fault.
//
// The kernel changes the region's `start` and `end`, and keeps faults on both ranges out meanwhile.
// It changes nothing, and fails with `PAGECLOCK_BAD_VALUE` unless both ranges start on a page boundary,
// or with `PAGECLOCK_FORBIDDEN` if they overlap or the new one wraps.
pageclock_status pageclock_pager_remap(const struct pageclock *pager,
                                       size_t space,
                                       size_t start,
                                       size_t end,
                                       size_t to);

// Brings in a region's pages, and keeps them in their frames until they are unlocked or unmapped, as
// `mlock` does. It needs `locked_pages`. Locks do not nest.
//
// A lock follows its address from a page to its copy. Writable private pages are copied now, and
// never reach swap. A file's pages are still written back, so the first store to one after that can
// wait for the device. After an error, the pages before the one that failed stay locked.
pageclock_status pageclock_pager_lock_region(const struct pageclock *pager,
                                             size_t space,
                                             const struct pageclock_region *region);

// Lets the pages that are locked in the range be evicted again.
pageclock_status pageclock_pager_unlock(const struct pageclock *pager,
                                        size_t space,
                                        size_t start,
                                        size_t end);

// `pageclock_will_need` for the pages that a region shows, from its file or from swap. It maps
// nothing, and stops where that would.
pageclock_status pageclock_pager_page_in(const struct pageclock *pager,
                                         size_t space,
                                         const struct pageclock_region *region);

// Unmaps the space's pages in the range, and makes them the next to go, unless they are pinned or
// another space has them mapped. Private ones are written to swap and evicted now, as far as that has room.
pageclock_status pageclock_pager_page_out(const struct pageclock *pager,
                                          size_t space,
                                          size_t start,
                                          size_t end);

// Counts the space's private pages in the range, one by one, to choose whom to kill.
pageclock_status pageclock_pager_private_usage(const struct pageclock *pager,
                                               size_t space,
                                               size_t start,
                                               size_t end,
                                               struct pageclock_private_usage *usage);

// Fills in `mmu` for RISC-V's Sv39, with pages for user mode. `machine` is not copied, and must
// outlive the pager. It needs the `pager` feature and a 64-bit target.
//
// It serves harts that set the accessed and dirty bits, and those that fault instead. So pass on every
// page fault, even one on a page that is mapped or locked. It fences this hart after each mapping.
pageclock_status pageclock_sv39_mmu(const struct pageclock_machine *machine,
                                    struct pageclock_mmu *mmu);

// The same, for Sv48.
pageclock_status pageclock_sv48_mmu(const struct pageclock_machine *machine,
                                    struct pageclock_mmu *mmu);

// The same, for x86_64's four levels, on that target alone. Set `EFER.NXE`: pages that may not be
// executed have the no-execute bit.
pageclock_status pageclock_x86_64_mmu(const struct pageclock_machine *machine,
                                      struct pageclock_mmu *mmu);

// Pins a page, loading it if need be. It is still written back. The caller may hold its guard.
pageclock_status pageclock_pin_page(const struct pageclock *cache,
                                    uint64_t object,
                                    uint64_t index,
                                    uint32_t hints,
                                    struct pageclock_pin *pin);

// Pins the very frame that is under an exclusive guard, for a device to write once the guard has gone.
// The page becomes dirty at `pageclock_unpin`, so no write-back meanwhile can lose the transfer.
pageclock_status pageclock_pin_guarded(struct pageclock_guard *guard,
                                       struct pageclock_pin *pin);

// Pins the page under an exclusive guard, and keeps it off the device, as a journal must until its
// commit. Only `pageclock_write_out` writes it meanwhile. This takes no lock.
pageclock_status pageclock_hold_back(struct pageclock_guard *guard, struct pageclock_pin *pin);

// Ends a pin, and makes its `data` null. This takes no lock.
pageclock_status pageclock_unpin(struct pageclock_pin *pin);

// Stores the bytes that `pageclock_use_queue` needs, if the disks' depths add up to `transfers`.
// It needs the `queue` feature, as do the next two calls.
pageclock_status pageclock_queue_bytes(size_t transfers, size_t *bytes);

// Lets the cache start transfers through `queue`, which is copied, without waiting for them.
// `memory` need not be aligned or zeroed, and is the cache's from now on.
//
// A cache takes one queue, at any time. A second is `PAGECLOCK_BAD_VALUE`. Before you end such a
// cache, see that every transfer's `pageclock_complete` has returned.
pageclock_status pageclock_use_queue(const struct pageclock *cache,
                                     const struct pageclock_queue *queue,
                                     void *memory,
                                     size_t bytes);

// Ends a transfer, with an `error` of 0 for success. After any other, whoever needs the pages tries
// the device. A ticket that has been completed or refused, or is not this cache's, is `PAGECLOCK_STALE`.
//
// It takes no lock, and calls only the platform's `wake`. So any thread or an interrupt handler may
// call it, even during `start`. A transfer that is never completed is a disk that hangs: reset a
// stuck device, and then fail its transfers.
pageclock_status pageclock_complete(const struct pageclock *cache,
                                    uint64_t ticket,
                                    int error);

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

// Stores the counts so far.
pageclock_status pageclock_get_stats(const struct pageclock *cache, struct pageclock_stats *stats);

// `pageclock_get_stats`, with every count.
pageclock_status pageclock_get_all_stats(const struct pageclock *cache,
                                         struct pageclock_all_stats *stats);

// A status in words. The string is static.
const char *pageclock_strerror(pageclock_status status);

// Writes the object's dirty pages in index order, merging neighbours, and flushes its disk. One bad page
// does not stop the others from being written. It waits for exclusive guards on those that it must write.
//
// After success, every change that was finished before the call is durable. So is all that the device
// has changed on that disk under `PAGECLOCK_NESTED`, unless a pin holds it back.
pageclock_status pageclock_sync(const struct pageclock *cache,
                                uint64_t object);

// `pageclock_sync` for the pages from `first` to `last`, inclusive. It flushes their whole disk, but
// vouches only for them. So name the pages that `pageclock_write_out` or `pageclock_write_back` wrote: a
// flush that failed since has made them dirty again.
pageclock_status pageclock_sync_range(const struct pageclock *cache,
                                      uint64_t object,
                                      uint64_t first,
                                      uint64_t last);

// `pageclock_sync_range` without the flush. Only a sync of the pages says that they are safe.
pageclock_status pageclock_write_back(const struct pageclock *cache,
                                      uint64_t object,
                                      uint64_t first,
                                      uint64_t last);

// Writes the page under an exclusive guard if it is dirty, even if it is held back, and does not
// flush. The page is then clean until the next `pageclock_mark_dirty`. Another cache's guard is
// `PAGECLOCK_OUT_OF_RANGE`.
pageclock_status pageclock_write_out(const struct pageclock *cache, struct pageclock_guard *guard);

// `pageclock_sync` for every object. No sync writes private pages, or objects in memory.
pageclock_status pageclock_sync_all(const struct pageclock *cache);

// `pageclock_sync_all`, which with `PAGECLOCK_LOST` also stores a span that holds one object's lost
// pages. Keep writers out of it, pass it to `pageclock_discard`, and ask again for other objects.
// Some pages in the span may be sound, but the discard drops their unsynced changes too.
pageclock_status pageclock_find_loss(const struct pageclock *cache, struct pageclock_span *lost);

// Stores whether `pageclock_clean` has work that should be done now. That is so when more than a
// quarter of the frames are dirty, and for each other kind of page that it takes.
pageclock_status pageclock_needs_cleaning(const struct pageclock *cache, bool *needs);

// One step of a page daemon: writes at most `budget` pages, and stores how many. It takes pages that
// have failed, victims, pages past `dirty_age`, and then others until a tenth of the frames are dirty. It
// passes over busy pages, and flushes only for age. With a queue it only starts its writes, and waits
// for room if it has just one disk to serve.
//
// It stops at the first error. Failed pages are then left alone for 1, 2, 4 and up to 64 calls of this
// or of `pageclock_needs_cleaning`, until one of them is written.
//
// It serves several `disks` in turn, and those that have failed of late last. It leaves a disk alone
// while a write to it is in flight and none has ended, so a hung disk keeps only one daemon.
pageclock_status pageclock_clean(const struct pageclock *cache,
                                 size_t budget,
                                 size_t *written);

// `pageclock_clean` for one disk of `disk_of`, for a kernel that gives each a daemon of its own. Any
// number from `disks` on stands for all such.
pageclock_status pageclock_clean_disk(const struct pageclock *cache,
                                      size_t disk,
                                      size_t budget,
                                      size_t *written);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* PAGECLOCK_H */
