//! What the host and its guest agree on.
//!
//! The host loads a *plan* into memory: a [`Header`], a trace, a script for the shell, and the
//! programs. The guest answers on its serial port, in lines that start with one of the tags below.

use core::fmt;

pub const PLAN_ADDRESS: usize = 16 << 20;
pub const PAGE_SIZE: usize = 4096;
pub const MAX_CPUS: usize = 4;
pub const MAX_PROCESSES: usize = 16;
/// No program forks into more processes than this at a time.
pub const MAX_FAMILY: usize = 4;
pub const MAX_POLICY_BYTES: usize = 1024;
/// Each mapping gets this much address space: 1 TiB.
pub const MAX_MAPPING_PAGES: u64 = 1 << 28;
/// The memory for programs, their stacks and virtio queues.
pub const KERNEL_HEAP: usize = 8 << 20;

/// Set in a word of the trace if it is a write. The other bits are the page.
pub const WRITE: u64 = 1 << 63;

/// The requests done so far. It shows that the kernel is alive.
pub const PROGRESS: &str = "@progress ";
/// The run's [`Figures`].
pub const REPORT: &str = "@report ";
/// A process's sync has returned: its number, and its requests so far.
pub const SYNCED: &str = "@synced ";
/// The first of these starts the part of a run that is reported, and the last ends it.
pub const MARK: &str = "@mark";
/// Something that makes the run a failure.
pub const ERROR: &str = "error: ";

/// Ctrl-D. It ends the line that is being typed, or the shell if there is none.
pub const END_OF_INPUT: u8 = 0x04;

/// The port of QEMU's `isa-debug-exit`. QEMU's status is twice the value written, plus one.
pub const EXIT_PORT: u16 = 0xf4;
pub const EXIT_DONE: u32 = 0x10;
pub const EXIT_PANIC: u32 = 0x11;

/// The most private pages that a program has in each process, unless it is the hog.
pub const fn private_share(frames: u64) -> u64 {
    4 * frames + 16
}

/// The word that the demo's disk holds at this place. A page's first word counts its writes.
pub const fn pattern(page: u64, word: usize) -> u64 {
    if word == 0 { page } else { (page << 9 | word as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) }
}

numbered! {
    /// The ELF files that ring 3 can run, in their order in the plan.
    Image {
        Init,
        DiskServer,
        Shell,
        Workload,
    }
}

/// Each [`Image`]'s binary in `qemu/programs`.
pub const PROGRAMS: [&str; 4] = ["init", "disk_server", "shell", "workload"];

/// Splits the first file off an archive, in which each follows its length as a little-endian `u64`.
pub fn split_archive(archive: &[u8]) -> Option<(&[u8], &[u8])> {
    let (len, rest) = archive.split_first_chunk()?;
    rest.split_at_checked(u64::from_le_bytes(*len) as usize)
}

record! {
    Header {
        cpus,
        memory_bytes,
        /// The pages set aside for page tables.
        table_pages,
        /// The size of the swap disk. With 0 there is none.
        swap_pages,
        /// The request during which each disk server faults. With 0, none.
        fatal_request,
        trace_len,
        script_len,
        programs_len,
    }
}

impl Header {
    pub const fn script_offset(self) -> usize {
        (Self::WORDS + self.trace_len as usize) * size_of::<u64>()
    }

    pub const fn programs_offset(self) -> usize {
        self.script_offset() + self.script_len as usize
    }

    /// Where the kernel's own memory starts: the first 2 MiB page after the plan.
    pub const fn plan_end(self) -> usize {
        (PLAN_ADDRESS + self.programs_offset() + self.programs_len as usize)
            .next_multiple_of(2 << 20)
    }

    /// Where the cache's memory starts. It runs to the end.
    pub const fn cache_start(self) -> usize {
        self.plan_end() + KERNEL_HEAP + self.table_pages as usize * PAGE_SIZE
    }
}

record! {
    /// What a run counted. Times are in cycles, which under `-icount` are instructions.
    Figures {
        requests,
        checksum,
        cycles,
        /// Added up over the CPUs.
        idle_cycles,
        major_faults,
        minor_faults,
        pages_read,
        pages_written,
        pages_copied,
        pages_swapped_out,
        /// The most private pages of a process that was killed for memory.
        largest_killed,
        driver_restarts,
        /// The most frames that one choice of a victim looked at.
        examined_max,
        /// How many victims were chosen, the time for all those choices, and for the longest.
        choices,
        choosing,
        longest_choice,
        /// The time for placing new pages in the victims' frames.
        placing,
        /// The longest time for a choice and its placing together.
        longest_eviction,
        /// All time in the policy, in harvesting accessed bits, and in flushing TLBs.
        replacing,
        awaiting_lock,
    }
}

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_words().iter().try_for_each(|word| write!(f, "{word} "))
    }
}

impl Figures {
    /// Reads what `Display` wrote. It gives `None` if a figure is missing, spare or garbled.
    pub fn parse(line: &str) -> Option<Self> {
        let (mut words, mut texts) = ([0; Self::WORDS], line.split_whitespace());
        for word in &mut words {
            *word = texts.next()?.parse().ok()?;
        }
        texts.next().is_none().then(|| Self::from_words(words))
    }
}

#[cfg(test)]
mod tests {
    extern crate std;

    use std::format;

    use super::*;

    #[test]
    fn figures_are_read_whole_or_not_at_all() {
        let figures = Figures::from_words(core::array::from_fn(|index| 1 << index));
        let line = format!("{figures}");
        assert_eq!(Figures::parse(&line), Some(figures));
        for damaged in [&line[2..], &format!("{line}7"), &format!("x{line}"), ""] {
            assert_eq!(Figures::parse(damaged), None, "{damaged}");
        }
    }
}
