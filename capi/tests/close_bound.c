// PAGECLOCK_MEMORY_FOR is enough, and within a tenth. POLICIES is a TRY for each policy that is linked.

#include "check.h"

static void try(const char *policy, size_t frames, size_t page_size, size_t cpus, size_t words, size_t bound) {
    pageclock_config config = {.frames = frames, .page_size = page_size, .cpus = cpus, .policy = policy};
    pageclock_options options = {.size = sizeof options, .private_words = words};
    size_t bytes;
    IS(OK, pageclock_memory_size_with(&config, &options, &bytes));
    if (bound < bytes || (frames >= 8 && sizeof(size_t) == 8 && bound > bytes + bytes / 10))
        report(policy, frames), report("CPUs", cpus), report("bytes", bytes), report("bound", bound), abort();
}

#define TRY(name, NAME) try(name, frames, page_size, cpus, words, PAGECLOCK_MEMORY_FOR(NAME, frames, page_size, cpus, words))

#ifndef POLICIES
#define POLICIES TRY("clock", CLOCK);
#endif

int main(void) {
    for (size_t frames = 1; frames <= 1 << 22; frames += 1 + frames / 8)
        for (size_t page_size = 512; page_size <= 65536; page_size *= 128)
            for (size_t cpus = 0; cpus <= 1024; cpus += 1 + cpus / 3)
                for (size_t words = 0; words <= 64; words += 64) {
                    POLICIES
                }
    return 0;
}
