//! What the host and the kernel agree on.
//!
//! The host loads a *plan* into memory: a [`Header`], a trace, and a script for the kernel's shell.
//! The kernel answers on its serial port, in lines that start with one of the tags below.

pub const PLAN_ADDRESS: usize = 16 << 20;
pub const PAGE_SIZE: usize = 4096;
pub const MAX_CPUS: usize = 4;
pub const MAX_PROCESSES: usize = 16;
/// Each mapping gets this much address space: 1 TiB.
pub const MAX_MAPPING_PAGES: u64 = 1 << 28;
/// The memory for stacks and virtio queues.
pub const KERNEL_HEAP: usize = 8 << 20;

/// Set in a word of the trace if it is a write. The other bits are the page.
pub const WRITE: u64 = 1 << 63;

/// The requests done so far. It shows that the kernel is alive.
pub const PROGRESS: &str = "@progress ";
/// `name=value` pairs.
pub const REPORT: &str = "@report ";
/// A process's sync has returned: its number, and its requests so far.
pub const SYNCED: &str = "@synced ";
/// Something that makes the run a failure.
pub const ERROR: &str = "error: ";

/// Ctrl-D. It ends the line that is being typed, or the shell if there is none.
pub const END_OF_INPUT: u8 = 0x04;

/// The port of QEMU's `isa-debug-exit`. QEMU's status is twice the value written, plus one.
pub const EXIT_PORT: u16 = 0xf4;
pub const EXIT_DONE: u32 = 0x10;
pub const EXIT_PANIC: u32 = 0x11;

/// The word that the demo's disk holds at this place. A page's first word counts its writes.
pub const fn pattern(page: u64, word: usize) -> u64 {
    if word == 0 { page } else { (page << 9 | word as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) }
}

#[derive(Clone, Copy, Debug)]
pub struct Header {
    pub cpus: u64,
    pub memory_bytes: u64,
    /// The pages set aside for page tables.
    pub table_pages: u64,
    /// Each process's share of the swap disk.
    pub swap_pages: u64,
    pub trace_len: u64,
    pub script_len: u64,
}

impl Header {
    pub const WORDS: usize = 6;

    pub const fn to_words(self) -> [u64; Self::WORDS] {
        [
            self.cpus,
            self.memory_bytes,
            self.table_pages,
            self.swap_pages,
            self.trace_len,
            self.script_len,
        ]
    }

    pub const fn from_words(words: [u64; Self::WORDS]) -> Self {
        let [cpus, memory_bytes, table_pages, swap_pages, trace_len, script_len] = words;
        Self { cpus, memory_bytes, table_pages, swap_pages, trace_len, script_len }
    }

    /// Where the kernel's own memory starts: the first 2 MiB page after the plan.
    pub const fn plan_end(self) -> usize {
        let len =
            (Self::WORDS + self.trace_len as usize) * size_of::<u64>() + self.script_len as usize;
        (PLAN_ADDRESS + len).next_multiple_of(2 << 20)
    }

    /// Where the cache's memory starts. It runs to the end.
    pub const fn cache_start(self) -> usize {
        let swap_bitmaps = MAX_PROCESSES * self.swap_pages.div_ceil(64) as usize * size_of::<u64>();
        self.plan_end() + KERNEL_HEAP + swap_bitmaps + self.table_pages as usize * PAGE_SIZE
    }
}
